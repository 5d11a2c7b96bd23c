"""A circuit of Pauli rotations as a circuit that a length cutoff suits."""

from collections.abc import Iterable, Iterator
from math import pi
from typing import NamedTuple

import numpy as np

from majax.algebra import Circuit, Rotation
from majax.algebra.angles import Angle
from majax.algebra.gates import rotation_by
from majax.algebra.monomials import anticommutes, index_tuples, lengths, mode_operators, pack, patterns, product_sign
from majax.algebra.steps import NO_PARAMETER
from majax.interop.frame.choice import SHORT, readings, rotation_lengths, unframed
from majax.interop.frame.clifford_frame import Framed, conjugate
from majax.interop.frame.regrouping import regrouped
from majax.interop.frame.synthesis import synthesised
from majax.interop.jordan_wigner import from_paulis, to_paulis
from majax.interop.pauli_rotations import QUARTER_TURN, PauliRotation, is_clifford, unfused
from majax.support.errors import warn

# Rotations of this length keep the length of every monomial.
_GAUSSIAN = 2
# Warnings point past this module and the bridge's two functions.


class _Plan(NamedTuple):
    """The monomial `pauli`, and then rotations about `rows`, each by its sign times its angle.

    `long_lengths` are those of the long rotations, and `clifford_lengths` those of non-Gaussian quarter turns.
    """

    pauli: np.ndarray
    rows: np.ndarray
    signs: np.ndarray
    angles: list[Angle]
    long_lengths: np.ndarray
    clifford_lengths: np.ndarray

    @property
    def excess(self) -> int:
        return int((self.long_lengths - SHORT).sum() + np.abs(self.clifford_lengths - _GAUSSIAN).sum())


def fermionic_circuit(
    num_qubits: int, rotations: Iterable[PauliRotation], num_parameters: int, num_ancillas: int = 0
) -> Circuit:
    """Return the same unitary up to a phase.

    The last `num_ancillas` qubits start empty, and are left out if they stay so.
    """
    if not num_qubits:
        return Circuit(0, [], num_parameters)
    listed = list(unfused(rotations))
    plan = min(map(_plan, readings(num_qubits, listed)), key=lambda plan: plan.excess)
    if plan.excess:
        # Clifford gates such as cz can be true interactions, which are best left where they are.
        in_place = _plan(unframed(num_qubits, listed))
        if in_place.excess < plan.excess and not len(in_place.long_lengths) and _is_even(in_place.rows):
            plan = in_place
    _warn_if_long(plan)
    num_modes = num_qubits - num_ancillas
    ancillas = np.bitwise_or.reduce(pack(np.arange(2 * num_modes, 2 * num_qubits)[:, None], num_qubits), axis=0)
    if patterns(np.vstack([plan.rows, plan.pauli]) & ancillas).any():
        num_modes = num_qubits
    gates = [*_pauli_gates(plan.pauli, num_qubits, num_modes), *regrouped(_rotations(plan, num_qubits, num_modes))]
    return Circuit(num_modes, gates, num_parameters)


def _is_even(rows: np.ndarray) -> bool:
    return not (lengths(rows) % 2).any()


def _plan(circuit: Framed) -> _Plan:
    """Put the frame where the rotations come out shortest: last, unless it prepares a state, for example."""
    count = circuit.count
    rows, images = np.split(circuit.rows, [count])
    signs, image_signs = np.split(circuit.signs, [count])
    frame = synthesised(images, image_signs)
    rows_after = rows.copy()
    signs_after = signs.copy()
    for generator, direction in zip(frame.rows, frame.directions, strict=True):
        conjugate(rows_after, signs_after, generator, -direction)
    lengths_before = rotation_lengths(circuit)
    lengths_after = lengths(rows_after) * (lengths_before > 0)
    savings = np.cumsum(np.append(0, (lengths_before - lengths_after)[::-1]))
    cut = count - int(savings.argmax())

    angles = [
        Angle(None if parameter == NO_PARAMETER else parameter, scale, offset)
        for parameter, scale, offset in zip(circuit.parameters.tolist(), circuit.scales, circuit.offsets, strict=True)
    ]
    angles[cut:cut] = [Angle.fixed(QUARTER_TURN)] * len(frame.rows)
    rows = np.concatenate([rows[:cut], frame.rows, rows_after[cut:]])
    signs = np.concatenate([signs[:cut], frame.directions, signs_after[cut:]])
    # The Pauli gate goes first, where it fills the modes, so that the gates after it conserve the particle number.
    signs[anticommutes(rows, frame.pauli)] *= -1
    final_lengths = np.concatenate([lengths_before[:cut], lengths_after[cut:]])
    is_quarter_turn = np.array([angle.parameter is None and is_clifford(angle.offset) for angle in angles], bool)
    clifford_lengths = lengths(rows[is_quarter_turn])
    long_lengths = final_lengths[final_lengths > SHORT]
    return _Plan(frame.pauli, rows, signs, angles, long_lengths, clifford_lengths[clifford_lengths != _GAUSSIAN])


def _warn_if_long(plan: _Plan) -> None:
    causes = []
    if len(plan.long_lengths):
        causes.append(
            f"{len(plan.long_lengths):,} of its rotations are long, with up to {plan.long_lengths.max()} "
            "Majorana operators"
        )
    if len(plan.clifford_lengths):
        causes.append("its Clifford gates leave a part that is not Gaussian, which makes short monomials long")
    if causes:
        warn(
            f"a cutoff on length or support may be far off for this qubit circuit: {'; '.join(causes)}. "
            "Results without truncation are exact, and min_coefficient alone does not depend on lengths. For "
            "max_pauli_weight, import with clifford_frame=False"
        )


def _pauli_gates(pauli: np.ndarray, num_qubits: int, num_modes: int) -> Iterator[Rotation]:
    """Yield a half turn for each X and Z on the first `num_modes` qubits. Half turns change only signs."""
    (x,), (z,), _ = to_paulis(pauli[None], num_qubits)
    for mode in np.flatnonzero(z[:num_modes]).tolist():
        yield rotation_by(mode_operators(mode), Angle.fixed(pi))
    flips = np.flatnonzero(x)[:, None] == np.arange(num_qubits)
    for indices in index_tuples(from_paulis(flips, np.zeros_like(flips))[0]):
        yield rotation_by(indices, Angle.fixed(pi))


def _rotations(plan: _Plan, num_qubits: int, num_modes: int) -> Iterator[Rotation]:
    """Yield the plan's rotations, where the modes from `num_modes` on are empty, so that each one's pair is −1."""
    rows = plan.rows.copy()
    signs = plan.signs.copy()
    for mode in range(num_modes, num_qubits):
        pair = pack(np.array([mode_operators(mode)]), num_qubits)
        has_pair = (rows & pair).any(axis=1)
        signs[has_pair] *= -product_sign(rows[has_pair], pair)
        rows[has_pair] ^= pair
    for indices, sign, angle in zip(index_tuples(rows), signs, plan.angles, strict=True):
        if indices:
            yield rotation_by(indices, angle.times(sign))
