"""A circuit's gates, gathered into few layers. Each rotation costs O(n⁵), however many hops it is made of."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.steps import NO_PARAMETER
from majax.cumulants.gate_reading import Hop, Phase
from majax.cumulants.propagation import Layers
from majax.cumulants.species import Species

_NO_STEP = -1  # its angle is zero


class _Angles(NamedTuple):
    """`scales · θ[parameters] + offsets`."""

    parameters: np.ndarray
    scales: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of_steps(cls, circuit: Circuit, chosen: np.ndarray) -> "_Angles":
        steps = circuit.steps
        columns = (steps.parameters, NO_PARAMETER), (steps.scales, 0.0), (steps.offsets, 0.0)
        return cls(*(np.append(column, of_no_step)[chosen] for column, of_no_step in columns))

    def at(self, theta: jax.Array) -> jax.Array:
        return self.scales * jnp.append(theta, 0.0)[self.parameters] + self.offsets


class GateSchedule(NamedTuple):
    """The hops `[rotation, hop]` and the phases `[layer, gate]`, filled up with gates of angle zero."""

    identity: np.ndarray  # [species, q, p]
    hop_modes: np.ndarray
    hop_directions: np.ndarray
    hop_angles: _Angles
    pairs: np.ndarray
    half_phase_angles: _Angles

    @classmethod
    def of(cls, circuit: Circuit, gates: Iterable[Hop | Phase], species: Species) -> "GateSchedule":
        rotations, runs = _gathered(gates)
        hop_modes, hop_steps, directions = _columns(rotations, Hop((0, 0), _NO_STEP, 1))
        pairs, phase_steps = _columns(runs, Phase((0, 1), _NO_STEP))
        return cls(
            identity=species.blocks(np.eye(circuit.num_modes, dtype=complex)),
            hop_modes=species.places[hop_modes],
            hop_directions=directions.astype(complex),
            hop_angles=_Angles.of_steps(circuit, hop_steps),
            pairs=species.places[pairs],
            half_phase_angles=_Angles.of_steps(circuit, phase_steps),
        )

    def layers(self, theta: jax.Array) -> Layers:
        def after_hop(rows: jax.Array, hop: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
            modes, cosine, coupling = hop
            old = rows[modes]
            new = cosine * old - 1j * jnp.stack([coupling * old[1], coupling.conj() * old[0]])
            return rows.at[modes[0]].set(new[0]).at[modes[1]].set(new[1]), None

        def rotation(hops: tuple[jax.Array, ...]) -> jax.Array:
            rows, _ = jax.lax.scan(after_hop, jnp.concatenate(self.identity), hops)
            return rows.reshape(self.identity.shape)

        angles = self.hop_angles.at(theta)
        rotations = jax.lax.map(rotation, (self.hop_modes, jnp.cos(angles), jnp.sin(angles) * self.hop_directions))
        return Layers(rotations, jnp.asarray(self.pairs), 2 * self.half_phase_angles.at(theta))


def _gathered(gates: Iterable[Hop | Phase]) -> tuple[list[list[Hop]], list[list[Phase]]]:
    """Give the hops of each rotation, and the runs of phases between them.

    The phases keep their order. A hop passes only phases that it commutes with, which changes no result.
    """
    rotations: list[list[Hop]] = [[]]
    runs: list[list[Phase]] = []
    first_run: dict[int, int] = {}  # for each mode, the first run that follows all its hops so far
    first_rotation: dict[int, int] = {}  # and the first rotation that follows all its gates
    for gate in gates:
        if isinstance(gate, Phase):
            layer = max(len(runs) - 1, *(first_run.get(mode, 0) for mode in gate.modes))
            if layer == len(runs):
                runs.append([])
                rotations.append([])
            runs[layer].append(gate)
            first_rotation |= dict.fromkeys(gate.modes, layer + 1)
        elif gate.modes[0] == gate.modes[1]:
            rotations[first_run.get(gate.modes[0], 0)].append(gate)
        else:
            layer = max(first_rotation.get(mode, 0) for mode in gate.modes)
            rotations[layer].append(gate)
            first_run |= dict.fromkeys(gate.modes, layer)
            first_rotation |= dict.fromkeys(gate.modes, layer)
    return rotations, runs


def _columns(groups: Sequence[Sequence[Hop | Phase]], filler: Hop | Phase) -> list[np.ndarray]:
    """Give an array `[group, gate, ...]` for each of the gates' fields."""
    width = max([1, *map(len, groups)])
    gates = [gate for group in groups for gate in (*group, *[filler] * (width - len(group)))]
    return [
        np.array([gate[field] for gate in gates], None if gates else int).reshape(
            len(groups), width, *np.array(value).shape
        )
        for field, value in enumerate(filler)
    ]
