"""A circuit of Pauli rotations as a circuit that a length cutoff suits."""

from collections.abc import Iterator, Sequence
from math import pi
from typing import NamedTuple

import numpy as np

from majax.algebra import Circuit, Rotation
from majax.algebra.angles import Angle
from majax.algebra.gates import UnitaryGate, rotation_by
from majax.algebra.monomials import anticommutes, lengths, mode_operators, pack, patterns, product_sign
from majax.algebra.steps import NO_PARAMETER
from majax.interop.frame.choice import SHORT, is_fermionic, least_mean_excess, readings, rotation_lengths, unframed
from majax.interop.frame.clifford_frame import Framed, conjugate
from majax.interop.frame.regrouping import regrouped
from majax.interop.frame.synthesis import Synthesis, synthesised
from majax.interop.jordan_wigner import to_paulis
from majax.interop.pauli_rotations import QUARTER_TURN, PauliRotation, is_clifford, unfused
from majax.interop.qubits.in_place import in_place_circuit
from majax.interop.qubits.program import Program
from majax.interop.qubits.strings import require_operators, require_rows, shared_index_tuples
from majax.support.errors import warn

# Rotations of this length keep the length of every monomial.
_GAUSSIAN = 2
# A frame that leaves long rotations is worth its changes to every string's weight if it leaves less of the excess.
_WORTHWHILE_FRACTION = 0.5


class Plan(NamedTuple):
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

    @property
    def mean_excess(self) -> float:
        return self.excess / max(len(self.rows), 1)


def imported_circuit(program: Program, *, clifford_frame: bool) -> Circuit:
    """Return the same unitary up to a phase, with its Clifford gates moved if that is asked for and worthwhile."""
    size = program.num_qubits
    require_rows(len(program.rotations), size)
    if clifford_frame and size:
        plan, is_worthwhile = best_plan(size, program.rotations)
        warn_if_long(plan)
        if is_worthwhile:
            return planned_circuit(plan, size, program.num_parameters, program.num_ancillas)
    return in_place_circuit(size, program.rotations, program.num_parameters, program.num_ancillas)


def best_plan(num_qubits: int, rotations: Sequence[PauliRotation]) -> tuple[Plan, bool]:
    """Return the shortest plan and True; or, if the gates are better left alone, a plan of them and False."""
    listed = list(unfused(rotations))
    tried = readings(num_qubits, listed)
    if tried and is_fermionic(tried[0]) and not (first := _plan(tried[0])).excess:
        return first, True
    in_place = _plan(unframed(num_qubits, listed))
    most_excess = _WORTHWHILE_FRACTION * in_place.mean_excess
    plans = (_plan(reading) for reading in tried if least_mean_excess(reading) <= most_excess)
    plan = min(plans, key=lambda plan: plan.excess, default=None)
    if plan is not None and not plan.excess:
        return plan, True
    # Clifford gates such as cz can be true interactions, which are best left where they are.
    if not len(in_place.long_lengths) and _is_even(in_place.rows) and (plan is None or in_place.excess < plan.excess):
        return in_place, True
    if plan is None or not any(map(_is_quarter_turn, in_place.angles)):
        return in_place, False
    if len(plan.long_lengths) and plan.mean_excess > most_excess:
        return in_place, False
    return plan, True


def planned_circuit(plan: Plan, num_qubits: int, num_parameters: int, num_ancillas: int = 0) -> Circuit:
    """Make the plan's gates. The last `num_ancillas` qubits start empty, and are left out if they stay so."""
    num_modes = num_qubits - num_ancillas
    ancillas = np.bitwise_or.reduce(pack(np.arange(2 * num_modes, 2 * num_qubits)[:, None], num_qubits), axis=0)
    if patterns(np.vstack([plan.rows, plan.pauli]) & ancillas).any():
        num_modes = num_qubits
    gates = [*_pauli_gates(plan.pauli, num_qubits, num_modes), *_gates(plan, num_qubits, num_modes)]
    return Circuit(num_modes, gates, num_parameters)


def regrouped_gates(rows: np.ndarray, signs: np.ndarray, angles: Sequence[Angle]) -> Iterator[UnitaryGate]:
    """Yield the gates that rotate about the signed monomials by the angles."""
    steps = zip(shared_index_tuples(rows), signs.tolist(), angles, strict=True)
    return regrouped(Rotation(indices, **angle.times(sign)._asdict()) for indices, sign, angle in steps if indices)


def _is_quarter_turn(angle: Angle) -> bool:
    return angle.parameter is None and is_clifford(angle.offset)


def _is_even(rows: np.ndarray) -> bool:
    return not (lengths(rows) % 2).any()


def _plan(circuit: Framed) -> Plan:
    """Put the frame where the rotations come out shortest: last, unless it prepares a state, for example."""
    count = circuit.count
    rows, images = np.split(circuit.rows, [count])
    signs, image_signs = np.split(circuit.signs, [count])
    frame = synthesised(images, image_signs) if circuit.pauli is None else Synthesis(images, image_signs, circuit.pauli)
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
        for parameter, scale, offset in zip(
            circuit.parameters.tolist(), circuit.scales.tolist(), circuit.offsets.tolist(), strict=True
        )
    ]
    angles[cut:cut] = [Angle.fixed(QUARTER_TURN)] * len(frame.rows)
    rows = np.concatenate([rows[:cut], frame.rows, rows_after[cut:]])
    signs = np.concatenate([signs[:cut], frame.directions, signs_after[cut:]])
    # The Pauli gate goes first, where it fills the modes, so that the gates after it conserve the particle number.
    signs[anticommutes(rows, frame.pauli)] *= -1
    final_lengths = np.concatenate([lengths_before[:cut], lengths_after[cut:]])
    is_quarter_turn = np.array([_is_quarter_turn(angle) for angle in angles], bool)
    clifford_lengths = lengths(rows[is_quarter_turn])
    long_lengths = final_lengths[final_lengths > SHORT]
    return Plan(frame.pauli, rows, signs, angles, long_lengths, clifford_lengths[clifford_lengths != _GAUSSIAN])


def warn_if_long(plan: Plan) -> None:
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
            "max_pauli_weight, import with clifford_frame=False. If swaps route it, import it with from_qubits"
        )


def _pauli_gates(pauli: np.ndarray, num_qubits: int, num_modes: int) -> Iterator[Rotation]:
    """Yield a half turn for each X and Z on the first `num_modes` qubits. Half turns change only signs."""
    (x,), (z,), _ = to_paulis(pauli[None], num_qubits)
    for mode in np.flatnonzero(z[:num_modes]).tolist():
        yield rotation_by(mode_operators(mode), Angle.fixed(pi))
    flip_lengths = 2 * np.flatnonzero(x) + 1  # X[j] has all the operators up to m[2j].
    require_operators(int(flip_lengths.sum()))
    operators = tuple(range(2 * num_qubits))
    for length in flip_lengths.tolist():
        yield Rotation(operators[:length], **Angle.fixed(pi)._asdict())


def _gates(plan: Plan, num_qubits: int, num_modes: int) -> Iterator[UnitaryGate]:
    """Yield the plan's gates, where the modes from `num_modes` on are empty, so that each one's pair is −1."""
    rows = plan.rows.copy()
    signs = plan.signs.copy()
    for mode in range(num_modes, num_qubits):
        pair = pack(np.array([mode_operators(mode)]), num_qubits)
        has_pair = (rows & pair).any(axis=1)
        signs[has_pair] *= -product_sign(rows[has_pair], pair)
        rows[has_pair] ^= pair
    return regrouped_gates(rows, signs, plan.angles)
