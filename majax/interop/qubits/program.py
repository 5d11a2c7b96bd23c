"""A qubit circuit that starts from |0…0⟩, as a reader collects it."""

from collections.abc import Iterator, Sequence
from math import isfinite
from typing import NamedTuple

from majax.algebra.angles import Angle
from majax.algebra.arguments import MAX_MODES
from majax.interop.pauli_rotations import PauliRotation
from majax.interop.qubits.linear import Linear, Value
from majax.interop.qubits.standard_gates import STANDARD_GATES
from majax.interop.qubits.turns import Gates, require_size
from majax.support.errors import InputError


class Bit(NamedTuple):
    """A classical bit, by its register's number and its place there."""

    register: int
    place: int


class Program:
    """Rotations, and then measurements.

    Attributes:
        measured: the qubit that each bit reads at the end.
        touched: the qubits that a gate has acted on.
        num_ancillas: so many of the last qubits are not the user's, and are left out if they stay empty.
    """

    def __init__(self, num_qubits: int = 0, num_parameters: int = 0) -> None:
        self.num_qubits = 0
        self.num_parameters = num_parameters
        self.num_ancillas = 0
        self.rotations: list[PauliRotation] = []
        self.measured: dict[Bit, int] = {}
        self.touched: set[int] = set()
        self._finished: set[int] = set()
        self._num_gates = 0
        self.widen(num_qubits)

    def widen(self, num_qubits: int) -> None:
        if num_qubits > MAX_MODES:
            raise InputError(f"the circuit has {num_qubits:,} qubits, but the limit is {MAX_MODES:,}")
        self.num_qubits = max(self.num_qubits, num_qubits)

    def apply(self, gates: Gates, qubits: Sequence[int]) -> None:
        """Append the gates, with their qubit `k` on `qubits[k]`."""
        if not self._finished.isdisjoint(qubits) and any(gates):
            qubit = min(self._finished.intersection(qubits))
            raise InputError(f"qubit {qubit} has a 'measure' before its end, so the circuit is not unitary")
        for gate in gates:
            self._num_gates += 1
            for letters, own, value, shared in gate:
                if letters:
                    wires = [qubits[k] for k in own]
                    self.touched.update(wires)
                    for angle in _angles(value):
                        self.rotations.append(PauliRotation(letters, wires, angle, shared, self._num_gates))
        require_size(len(self.rotations))

    def permute(self, pattern: Sequence[int]) -> None:
        """Append swaps that take the state of qubit `pattern[k]` to qubit `k`, whether or not they were measured."""
        self._finished.clear()
        self.apply(permutation(pattern), range(len(pattern)))

    def rename(self, names: Sequence[int]) -> None:
        """Give each qubit `k` the number `names[k]`, from the start."""
        self.rotations = [each._replace(qubits=[names[k] for k in each.qubits]) for each in self.rotations]
        self.touched = {names[qubit] for qubit in self.touched}

    def measure(self, qubit: int, bit: Bit | None) -> None:
        self._finished.add(qubit)
        if bit is not None:
            self.measured[bit] = qubit

    def reset(self, qubit: int, within: str = "") -> None:
        """Accept a reset that does nothing, because the qubit is still in |0⟩."""
        if qubit in self.touched:
            raise InputError(f"'reset'{within} on qubit {qubit} comes after a gate, so the circuit is not unitary")


def permutation(pattern: Sequence[int]) -> Gates:
    """Return swaps that take the state of qubit `pattern[k]` to qubit `k`."""
    (swap,) = STANDARD_GATES["swap"].at()
    held = list(range(len(pattern)))
    places = held.copy()
    gates = []
    for place, wanted in enumerate(pattern):
        other = places[wanted]
        if other != place:
            held[other] = held[place]
            places[held[other]] = other
            gates.append([each._replace(qubits=(place, other)) if each.letters else each for each in swap])
    return gates


def _angles(value: Value) -> Iterator[Angle]:
    """Yield each term of an angle, for a rotation of its own."""
    offset, terms = (value.offset, value.terms) if isinstance(value, Linear) else (value, ())
    if not isfinite(offset) or (terms and not all(isfinite(scale) for _, scale in terms)):
        raise InputError("an angle is not finite")
    if offset:
        yield Angle(None, 0.0, float(offset))
    for position, scale in terms:
        if scale:
            yield Angle(position, scale, 0.0)
