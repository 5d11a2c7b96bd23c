"""The change of orbitals that ends a circuit, as rotations between neighbouring modes of each spin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from majax.algebra.exponentials import number_phase
from majax.algebra.gates import CompositeGate, Excitation, UnitaryGate, excitation
from majax.algebra.givens import givens_decomposition

_NEGLIGIBLE = 1e-12  # radians: the rounding errors of a decomposition

Spins = Sequence[np.ndarray]  # the modes of each spin, orbital by orbital; or all modes as one set


@dataclass(frozen=True, eq=False)
class OrbitalLayer:
    """Single excitations, and number phases if the orbitals are complex. Their parameters count from 0."""

    gates: tuple[UnitaryGate, ...] = ()
    angles: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, unitary: np.ndarray, spins: Spins, *, up_to_phases: bool = False) -> "OrbitalLayer":
        """The layer that takes a particle in mode `j` to column `j`. Spins with equal orbitals share their angles.

        Args:
            up_to_phases: whether each column may take any phase, which saves gates.
        """
        blocks = spin_blocks(unitary, spins)
        if blocks is None:
            blocks, spins = unitary[None], [np.arange(len(unitary))]
        sharing = [list(spins)] if len(blocks) == 1 else [[modes] for modes in spins]
        gates: list[UnitaryGate] = []
        angles: list[float] = []
        for block, own_spins in zip(blocks, sharing, strict=True):
            for gate, angle in _decomposed(block, up_to_phases):
                gates += [
                    cast(UnitaryGate, replace(gate, parameter=len(angles)).relabelled(each)) for each in own_spins
                ]
                angles.append(angle)
        return cls(tuple(gates), np.array(angles))

    @classmethod
    def between(cls, pairs: Sequence[Sequence[int]], angles: np.ndarray, spins: Spins) -> "OrbitalLayer":
        """A rotation between each pair of orbitals, the same for all spins."""
        gates = [
            excitation((int(modes[p]),), (int(modes[q]),), parameter=index)
            for index, (p, q) in enumerate(pairs)
            for modes in spins
        ]
        return cls(tuple(gates), angles)

    def unitary(self, num_modes: int) -> np.ndarray:
        """Column `j` is what the layer makes of a particle in mode `j`."""
        is_real = all(isinstance(gate, Excitation) for gate in self.gates)
        matrix = np.eye(num_modes, dtype=float if is_real else complex)
        for gate in self.gates:
            angle = self.angles[cast(int, gate.parameter)]
            if isinstance(gate, Excitation):
                modes = [*gate.sources, *gate.targets]
                cos, sin = np.cos(angle), np.sin(angle)
                matrix[modes] = np.array([[cos, -sin], [sin, cos]]) @ matrix[modes]
            else:
                matrix[_phased_mode(gate)] *= np.exp(-1j * angle)
        return matrix


def is_layer_gate(gate: object) -> bool:
    """Whether a layer may hold this gate."""
    if isinstance(gate, Excitation):
        return len(gate.sources) == 1 and (gate.scale, gate.offset) == (1.0, 0.0)
    return isinstance(gate, CompositeGate) and gate == number_phase(_phased_mode(gate), parameter=gate.parameter)


def spin_blocks(unitary: np.ndarray, spins: Spins) -> np.ndarray | None:
    """The orbitals `[set, old, new]`, with one set if the spins share them; None if the unitary mixes the spins."""
    blocks = np.array([unitary[np.ix_(modes, modes)] for modes in spins])
    if np.count_nonzero(blocks) != np.count_nonzero(unitary):
        return None
    return blocks[:1] if np.allclose(blocks[0], blocks[-1], rtol=0, atol=_NEGLIGIBLE) else blocks


def on_modes(orbitals: np.ndarray, spins: Spins) -> np.ndarray:
    """The unitary on all modes, from the orbitals `[set, old, new]`."""
    unitary = np.zeros((sum(map(len, spins)),) * 2, orbitals.dtype)
    for modes, block in zip(spins, orbitals[[0, -1]], strict=False):
        unitary[np.ix_(modes, modes)] = block
    return unitary


def _phased_mode(gate: UnitaryGate) -> int:
    return int(gate.expansion()[0].max(initial=0)) // 2


def _decomposed(unitary: np.ndarray, up_to_phases: bool) -> Iterator[tuple[UnitaryGate, float]]:
    """Yield gates on the unitary's own rows, each with its angle, in the order of a circuit."""
    rotations, phases = givens_decomposition(unitary, _NEGLIGIBLE, phaseless=_NEGLIGIBLE)
    steps: list[tuple[UnitaryGate, float]] = []
    if not up_to_phases and np.iscomplexobj(unitary):
        steps += [(number_phase(row, parameter=0), -phase) for row, phase in enumerate(phases)]
    elif not up_to_phases:
        # A half turn negates two neighbours. A rotation has an even number of minus signs, so none is left over.
        is_turned = np.cumsum(np.cos(phases) < 0)[:-1] % 2
        steps += [(excitation((row,), (row + 1,), parameter=0), np.pi) for row in np.flatnonzero(is_turned).tolist()]
    for row, phase, angle in reversed(rotations):
        steps += [(excitation((row - 1,), (row,), parameter=0), angle), (number_phase(row, parameter=0), phase)]
    return ((gate, angle) for gate, angle in steps if abs(angle) > _NEGLIGIBLE)
