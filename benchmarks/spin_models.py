"""Trotter circuits of spin models as Pauli strings, for majax and for monoprop. The tests use them too."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import majax

if TYPE_CHECKING:
    import monoprop

Edge = tuple[int, int]

# The heavy-hexagon lattice of 127 qubits has so many rows and columns, and a bridge at every fourth column.
_ROWS = 7
_COLUMNS = 15
_BRIDGE_SPACING = 4


class Pauli(NamedTuple):
    letters: str
    qubits: tuple[int, ...]

    @property
    def factors(self) -> tuple[tuple[int, str], ...]:
        return tuple(zip(self.qubits, self.letters, strict=True))


class SpinModel(NamedTuple):
    """Each rotation is `exp(−i θ[parameter] P / 2)`. The qubits in `flipped` start as 1, and the others as 0."""

    num_qubits: int
    observable: dict[Pauli, float]
    rotations: list[tuple[Pauli, int]]
    flipped: list[int]
    angles: np.ndarray

    def with_angles_shared(self, period: int) -> "SpinModel":
        """Every step has the `period` parameters of the first."""
        rotations = [(pauli, parameter % period) for pauli, parameter in self.rotations]
        return self._replace(rotations=rotations, angles=self.angles[:period])

    def for_majax(self) -> tuple[majax.MajoranaOperator, majax.Circuit]:
        terms = {pauli.factors: coefficient for pauli, coefficient in self.observable.items()}
        gates = [majax.pauli_rotation(pauli.factors, parameter) for pauli, parameter in self.rotations]
        return majax.pauli_operator(self.num_qubits, terms), majax.Circuit(self.num_qubits, gates)

    def for_monoprop(self) -> tuple["monoprop.PauliOperator", "monoprop.Circuit"]:
        import monoprop

        def operator(terms: dict[Pauli, float]) -> monoprop.PauliOperator:
            return monoprop.PauliOperator({monoprop.Pauli(*each): terms[each] for each in terms}, self.num_qubits)

        gates = [monoprop.ExpGate(operator({pauli: -0.5}), index=parameter) for pauli, parameter in self.rotations]
        circuit = monoprop.Circuit(gates=gates, system_size=self.num_qubits, parameters=self.angles.tolist())
        return operator(self.observable), circuit


def heavy_hexagons() -> list[Edge]:
    """The 144 edges among 127 qubits. They are numbered along each row, and then along the bridges below it."""
    number: dict[tuple[int, int], int] = {}  # by line and column; the odd lines hold the bridges
    last_line = 2 * (_ROWS - 1)
    missing_corners = {(0, _COLUMNS - 1), (last_line, 0)}
    for line in range(last_line + 1):
        bridges = range((line - 1) % _BRIDGE_SPACING, _COLUMNS, _BRIDGE_SPACING)
        for column in bridges if line % 2 else range(_COLUMNS):
            if (line, column) not in missing_corners:
                number[line, column] = len(number)
    return _between_neighbours(number)


def square_lattice(width: int, height: int) -> list[Edge]:
    return _between_neighbours({divmod(qubit, width): qubit for qubit in range(width * height)})


def _between_neighbours(number: dict[tuple[int, int], int]) -> list[Edge]:
    return [
        (qubit, number[neighbour])
        for (line, column), qubit in number.items()
        for neighbour in ((line, column + 1), (line + 1, column))
        if neighbour in number
    ]


def kicked_ising(edges: Sequence[Edge], steps: int, kick: float, coupling: float, measured: Sequence[int]) -> SpinModel:
    """Each step is RX on every qubit, then RZZ on every edge, with an angle each. It measures the mean of some Z."""
    num_qubits = 1 + max(map(max, edges))
    rotations = []
    for step in range(steps):
        rotations += [(Pauli("X", (qubit,)), 2 * step) for qubit in range(num_qubits)]
        rotations += [(Pauli("ZZ", edge), 2 * step + 1) for edge in edges]
    observable = {Pauli("Z", (qubit,)): 1 / len(measured) for qubit in measured}
    return SpinModel(num_qubits, observable, rotations, [], np.tile([kick, coupling], steps))


def heisenberg(width: int, height: int, steps: int, angle: float) -> SpinModel:
    """Each step is RXX, RYY and RZZ on every edge, with an angle each. It measures the Néel state's order."""
    edges = square_lattice(width, height)
    rotations = [
        (Pauli(letters, edge), 3 * step + axis)
        for step in range(steps)
        for edge in edges
        for axis, letters in enumerate(("XX", "YY", "ZZ"))
    ]
    num_qubits = width * height
    is_flipped = [sum(divmod(qubit, width)) % 2 for qubit in range(num_qubits)]
    observable = {Pauli("Z", (qubit,)): (-1) ** is_flipped[qubit] / num_qubits for qubit in range(num_qubits)}
    flipped = np.flatnonzero(is_flipped).tolist()
    return SpinModel(num_qubits, observable, rotations, flipped, np.full(3 * steps, angle))
