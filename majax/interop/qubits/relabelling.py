"""A circuit together with its observables, which take over its swaps, or all its Clifford gates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from majax.algebra import Circuit, MajoranaOperator
from majax.algebra.jordan_wigner import to_paulis
from majax.algebra.monomials import lengths
from majax.interop.frame.choice import SHORT, evident_turns, is_slight, nearest_turns
from majax.interop.frame.clifford_frame import Split, Tableau, split
from majax.interop.frame.fermionic_circuit import best_plan, planned_circuit, regrouped_gates, warn_if_long
from majax.interop.pauli_rotations import QUARTER_TURN, ROUNDING, PauliRotation, unfused
from majax.interop.qubits.in_place import in_place_circuit
from majax.interop.qubits.mode_order import shortest_order
from majax.interop.qubits.program import Program
from majax.interop.qubits.standard_gates import SWAP_LABELS
from majax.interop.qubits.strings import String, monomials_of, require_rows

_LETTERS = np.array(["I", "X", "Z", "Y"])  # by x + 2z


class ImportedProblem(NamedTuple):
    """What `from_qubits` gives: the first three arguments of `expectation`, `build` and `estimate_error`.

    They only fit each other. Mode j need not be qubit j.

    Attributes:
        observable: a `MajoranaOperator`, or a list with one for each that was given.
        circuit: on as many modes as there are qubits.
        state: the modes that are occupied at the start.

    Example:
        >>> import majax
        >>> problem = majax.interop.from_qubits("OPENQASM 3; qubit[2] q; x q[0]; swap q[0], q[1];", "Z1")
        >>> len(problem.circuit.gates), problem.state, float(majax.expectation(*problem))
        (0, (0,), -1.0)
    """

    observable: MajoranaOperator | list[MajoranaOperator]
    circuit: Circuit
    state: tuple[int, ...]


class _Reading(NamedTuple):
    """A circuit's rotations before all its Clifford gates, in the order of modes that suits them."""

    parts: Split
    order: np.ndarray
    excess: int


def relabelled_problem(
    program: Program,
    observables: Sequence[MajoranaOperator],
    ends: Sequence[int],
    *,
    clifford_frame: bool = True,
    warns: bool = True,
) -> ImportedProblem:
    """Import the program with observables whose qubit `k` is its qubit `ends[k]` at the end."""
    size = program.num_qubits
    require_rows(len(program.rotations), size)
    if clifford_frame:
        reading = _shortest_reading(program)
        if not reading.excess:
            return _without_frame(reading, program, observables, ends)

    rotations, starts = _without_swaps(program)
    modes = list(range(size))
    circuit = None
    if clifford_frame:
        ordered = np.argsort(reading.order).tolist()
        plan, is_worthwhile = best_plan(
            size, [each._replace(qubits=[ordered[k] for k in each.qubits]) for each in rotations]
        )
        if warns:
            warn_if_long(plan)
        if is_worthwhile and reading.excess < plan.excess:
            return _without_frame(reading, program, observables, ends)
        if is_worthwhile:
            modes = ordered
            circuit = planned_circuit(plan, size, program.num_parameters)
    if circuit is None:
        circuit = in_place_circuit(size, rotations, program.num_parameters)
    frame = Tableau(size)
    places = [modes[starts[end]] for end in ends]
    return ImportedProblem([_operator(each, places, frame, 0, np.arange(size)) for each in observables], circuit, ())


def _shortest_reading(program: Program) -> _Reading:
    rotations = list(unfused(program.rotations))
    readings = []
    for quarter_turns in (evident_turns, nearest_turns):
        parts = split(program.num_qubits, rotations, quarter_turns)
        strings = [string for string, angle in zip(parts.strings, parts.angles, strict=True) if not is_slight(angle)]
        order = shortest_order(strings, program.num_qubits)
        rows, _ = monomials_of(strings, program.num_qubits, order)
        readings.append(_Reading(parts, order, int(np.maximum(lengths(rows) - SHORT, 0).sum())))
        if not readings[-1].excess:
            break
    return min(readings, key=lambda reading: reading.excess)


def _without_frame(
    reading: _Reading, program: Program, observables: Sequence[MajoranaOperator], ends: Sequence[int]
) -> ImportedProblem:
    """Let the observables take the frame. Its flips of single qubits make the state, so that hops stay hops."""
    (strings, angles, frame), order, _ = reading
    size = program.num_qubits
    images = (frame.image("Z", [qubit]) for qubit in range(size))
    flips = sum(image.z for image in images if image.sign < 0 and not image.x and image.z.bit_count() == 1)
    rows, signs = monomials_of([_flipped(string, flips) for string in strings], size, order)
    circuit = Circuit(size, regrouped_gates(rows, signs, angles), program.num_parameters)
    occupied = tuple(mode for mode, qubit in enumerate(order.tolist()) if flips >> qubit & 1)
    return ImportedProblem([_operator(each, ends, frame, flips, order) for each in observables], circuit, occupied)


def _flipped(string: String, flips: int) -> String:
    """Conjugate the string by an X on each qubit of the mask."""
    return string._replace(power=(string.power + 2 * (string.z & flips).bit_count()) % 4)


def _operator(
    observable: MajoranaOperator, places: Sequence[int], frame: Tableau, flips: int, order: np.ndarray
) -> MajoranaOperator:
    """Put each qubit `k` on `places[k]`, conjugate by the frame and the flips, and number the modes by `order`."""
    x, z, signs = to_paulis(observable.rows, observable.num_modes)
    strings = []
    for codes in x + np.uint8(2) * z:
        qubits = np.flatnonzero(codes)
        image = frame.image("".join(_LETTERS[codes[qubits]]), [places[qubit] for qubit in qubits.tolist()])
        strings.append(_flipped(image, flips))
    rows, new_signs = monomials_of(strings, len(order), order)
    return MajoranaOperator.from_rows(len(order), rows, observable.coefficients * signs * new_signs, distinct=True)


def _without_swaps(program: Program) -> tuple[list[PauliRotation], list[int]]:
    """Return the other rotations on the qubits' first places, and the first place of what each qubit ends with."""
    starts = list(range(program.num_qubits))
    kept = []
    position = 0
    while position < len(program.rotations):
        rotation = program.rotations[position]
        if _is_swap(program.rotations[position : position + len(SWAP_LABELS)]):
            first, second = rotation.qubits
            starts[first], starts[second] = starts[second], starts[first]
            position += len(SWAP_LABELS)
        else:
            kept.append(rotation._replace(qubits=[starts[qubit] for qubit in rotation.qubits]))
            position += 1
    return kept, starts


def _is_swap(rotations: list[PauliRotation]) -> bool:
    if sorted(rotation.letters for rotation in rotations) != list(SWAP_LABELS):
        return False
    first = rotations[0]
    is_alike = all(each.qubits == first.qubits and each.angle == first.angle for each in rotations)
    return is_alike and abs(abs(first.angle.offset) - QUARTER_TURN) <= ROUNDING
