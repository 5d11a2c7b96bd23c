"""A list of gates that leaves out what it can: it merges one-qubit Cliffords, and follows qubits in known states."""

from functools import cache

import numpy as np

from majax.interop.qubit_gates import QubitGate, StepAngle

_MATRICES = {
    "h": np.array([[1, 1], [1, -1]]) / np.sqrt(2),
    "s": np.diag([1, 1j]),
    "sdg": np.diag([1, -1j]),
    "x": np.array([[0, 1], [1, 0]]),
}

Word = tuple[str, ...]


@cache
def _products() -> dict[tuple[Word, str], Word]:
    """Return, for the shortest word of each one-qubit Clifford and a gate after it, the shortest word of the two."""
    cliffords: list[tuple[Word, np.ndarray]] = [((), np.eye(2))]
    products = {}
    for word, matrix in cliffords:  # breadth first, as the list grows
        for name, gate in _MATRICES.items():
            product = gate @ matrix
            equal = [known for known, other in cliffords if np.isclose(abs(np.vdot(other, product)), 2)]
            products[word, name] = equal[0] if equal else (*word, name)
            if not equal:
                cliffords.append(((*word, name), product))
    return products


class Writer:
    """Takes gates that act on a Fock state. Which CNOTs it keeps does not depend on which Fock state that is."""

    def __init__(self, num_qubits: int, occupied: int) -> None:
        self._gates: list[QubitGate] = []
        self._known = {qubit: bool(occupied >> qubit & 1) for qubit in range(num_qubits)}
        self._waiting: list[Word] = [()] * num_qubits

    def cliffords(self, qubit: int, *names: str) -> None:
        for name in names:
            if qubit in self._known and name != "h":
                self._known[qubit] ^= name == "x"
                continue
            self._forget(qubit)
            self._waiting[qubit] = _products()[self._waiting[qubit], name]

    def rz(self, qubit: int, angle: StepAngle) -> None:
        if qubit not in self._known:
            self._flush(qubit)
            self._gates.append(QubitGate("rz", (qubit,), angle))

    def cx(self, control: int, target: int) -> None:
        if control in self._known:
            self.cliffords(target, *["x"] * self._known[control])
            return
        self._forget(target)
        self._flush(control)
        self._flush(target)
        self._gates.append(QubitGate("cx", (control, target)))

    def cz(self, first: int, second: int) -> None:
        control, target = (second, first) if second in self._known else (first, second)
        if control in self._known:
            self.cliffords(target, *["s", "s"] * self._known[control])
            return
        self.cliffords(target, "h")
        self.cx(control, target)
        self.cliffords(target, "h")

    def finished(self) -> list[QubitGate]:
        for qubit in range(len(self._waiting)):
            self._forget(qubit)
            self._flush(qubit)
        return self._gates

    def _forget(self, qubit: int) -> None:
        """Stop following a qubit's value, and prepare that value."""
        if self._known.pop(qubit, False):
            self._waiting[qubit] = ("x",)

    def _flush(self, qubit: int) -> None:
        for name in self._waiting[qubit]:
            self._gates.append(QubitGate(name, (qubit,)))
        self._waiting[qubit] = ()
