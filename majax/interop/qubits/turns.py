"""Gates as exact products of rotations about Pauli strings, and their inverses, controls and powers."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations, product
from math import pi
from typing import NamedTuple

import numpy as np
import scipy.linalg

from majax.interop.pauli_rotations import ROUNDING
from majax.interop.qubits.linear import Linear, Value
from majax.support.errors import InputError

MAX_ROTATIONS = 10**7
# A defined gate on more qubits is cut between its parts: inside a whole gate, one string can become 4ⁿ.
_MAX_WHOLE_QUBITS = 3
# Each control doubles the rotations. With more, Qiskit's longer but polynomial construction is the shorter one.
MAX_PLAIN_CONTROLS = 8
# A fractional power is worked out on the gate's matrix.
_MAX_MATRIX_QUBITS = 5
_MATRICES = {"I": np.eye(2), "X": np.eye(2)[::-1], "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


class Turn(NamedTuple):
    """exp(−i angle P / 2), where P has `letters`, none of them I, on `qubits`. With no letters it is a global phase.

    It is `shared` if it is one of several in a standard gate on several qubits.
    """

    letters: str
    qubits: tuple[int, ...]
    angle: Value
    shared: bool = False


# A circuit's gates, each with its turns, first to last. No truncation should fall inside a gate.
Gates = list[list[Turn]]


def turn(label: str, angle: Value) -> Turn:
    """Make the turn about the string that has letter `k` of the label on qubit `k`."""
    qubits = tuple(qubit for qubit, letter in enumerate(label) if letter != "I")
    return Turn(label.replace("I", ""), qubits, angle)


def phase(angle: Value) -> Turn:
    """Make the factor exp(i angle)."""
    return Turn("", (), -2 * angle)


def as_gate(turns: Sequence[Turn], num_qubits: int) -> Gates:
    shared = num_qubits > 1 and sum(bool(each.letters) for each in turns) > 1
    return [[Turn(letters, qubits, angle, shared) for letters, qubits, angle, _ in turns]]


def placed(gates: Gates, qubits: Sequence[int]) -> Gates:
    """Move each qubit `k` to `qubits[k]`."""
    return [
        [Turn(letters, tuple([qubits[k] for k in own]), angle, shared) for letters, own, angle, shared in gate]
        for gate in gates
    ]


def defined(parts: Gates, num_qubits: int) -> Gates:
    """Return the gate that these parts define."""
    return [[each for part in parts for each in part]] if num_qubits <= _MAX_WHOLE_QUBITS else parts


def require_size(num_rotations: float) -> None:
    if num_rotations > MAX_ROTATIONS:
        raise InputError(
            f"with its loops and definitions written out, the circuit passes the limit of {MAX_ROTATIONS:,} rotations"
        )


def _size(gates: Gates) -> int:
    return sum(map(len, gates))


def inverse(gates: Gates) -> Gates:
    return [[each._replace(angle=-each.angle) for each in reversed(gate)] for gate in reversed(gates)]


def controlled_turns(turns: Sequence[Turn], states: Sequence[int] = (1,)) -> list[Turn]:
    """Put a control qubit for each of `states` before the others. Its projector is (1 ± Z) / 2."""
    result = [each._replace(qubits=tuple(qubit + len(states) for qubit in each.qubits)) for each in turns]
    for control in reversed(range(len(states))):
        sign = -1 if states[control] else 1
        halves = [each._replace(angle=each.angle / 2) for each in result]
        result = []
        for half in halves:
            result += [half, Turn("Z" + half.letters, (control, *half.qubits), sign * half.angle)]
    return result


def controlled(gates: Gates, num_qubits: int, states: Sequence[int]) -> Gates:
    """Return the gates on `num_qubits` qubits, controlled by as many more before those being in `states`."""
    if len(states) > MAX_PLAIN_CONTROLS:
        from majax.interop.qubits.qiskit_circuits import controlled_by_qiskit

        return controlled_by_qiskit(gates, num_qubits, states)
    require_size(_size(gates) << len(states))
    width = num_qubits + len(states)
    return [whole for gate in gates for whole in as_gate(controlled_turns(gate, states), width)]


def power(gates: Gates, num_qubits: int, exponent: float) -> Gates:
    """Return a power of the gates. A fractional one takes each eigenvalue's phase from above −π up to π."""
    turns = [each for gate in gates for each in gate]
    is_whole = float(exponent).is_integer()
    has_parameters = any(isinstance(each.angle, Linear) for each in turns)
    if (is_whole or has_parameters) and len(gates) == 1 and commute(turns):
        return [[each._replace(angle=exponent * each.angle) for each in turns]]
    if is_whole:
        require_size(_size(gates) * abs(exponent))
        return defined((inverse(gates) if exponent < 0 else gates) * abs(int(exponent)), num_qubits)
    if has_parameters or num_qubits > _MAX_MATRIX_QUBITS:
        raise InputError(f"a fractional power needs a gate with fixed angles, on up to {_MAX_MATRIX_QUBITS} qubits")
    diagonal, vectors = scipy.linalg.schur(_matrix(turns, num_qubits), output="complex")
    phases = np.angle(np.diag(diagonal))
    phases[phases < ROUNDING - pi] = pi
    return _exponential(vectors * (exponent * phases) @ vectors.conj().T, num_qubits)


def commute(turns: Sequence[Turn]) -> bool:
    strings = [dict(zip(qubits, letters, strict=True)) for letters, qubits in {each[:2] for each in turns}]
    clashes = (
        sum(second.get(qubit, letter) != letter for qubit, letter in first.items())
        for first, second in combinations(strings, 2)
    )
    return not any(count % 2 for count in clashes)


def _pauli_matrix(label: Sequence[str]) -> np.ndarray:
    """Return the string's matrix, in which qubit 0 is the lowest bit."""
    return reduce(np.kron, [_MATRICES[letter] for letter in reversed(label)], np.eye(1))


def _matrix(turns: Sequence[Turn], num_qubits: int) -> np.ndarray:
    matrix = np.eye(2**num_qubits, dtype=complex)
    for each in turns:
        letters = dict(zip(each.qubits, each.letters, strict=True))
        string = _pauli_matrix([letters.get(qubit, "I") for qubit in range(num_qubits)])
        half = float(each.angle) / 2
        matrix = np.cos(half) * matrix - 1j * np.sin(half) * string @ matrix
    return matrix


def _exponential(generator: np.ndarray, num_qubits: int) -> Gates:
    """Return exp(i generator): a turn for each of its strings if they commute, and else Qiskit's synthesis."""
    turns = []
    for label in product(_MATRICES, repeat=num_qubits):
        angle = -2 * float(np.vdot(_pauli_matrix(label), generator).real) / len(generator)
        if abs(angle) > ROUNDING:
            turns.append(turn("".join(label), angle))
    if commute(turns):
        return as_gate(turns, num_qubits)
    from majax.interop.qubits.qiskit_circuits import synthesised_by_qiskit

    return synthesised_by_qiskit(scipy.linalg.expm(1j * generator))
