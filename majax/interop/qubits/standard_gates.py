"""The standard gates, with Qiskit's names and phases. A phase matters once a gate is controlled."""

from collections.abc import Callable
from functools import cache, lru_cache
from math import pi
from typing import NamedTuple

from majax.interop.qubits.linear import Value
from majax.interop.qubits.turns import Gates, Turn, as_gate, controlled_turns, phase, turn


class StandardGate(NamedTuple):
    num_angles: int
    num_qubits: int
    turns: Callable[..., list[Turn]]

    @property
    def size(self) -> int:
        return _num_rotations(self)

    def at(self, *angles: Value) -> Gates:
        """Return the gate at these angles. The lists are shared, and must not be changed."""
        return _at(self, angles)

    def controlled(self, count: int = 1) -> "StandardGate":
        def turns(*angles: Value) -> list[Turn]:
            return controlled_turns(self.turns(*angles), [1] * count)

        return StandardGate(self.num_angles, self.num_qubits + count, turns)


@lru_cache(maxsize=1024)
def _at(gate: StandardGate, angles: tuple[Value, ...]) -> Gates:
    return as_gate(gate.turns(*angles), gate.num_qubits)


@cache
def _num_rotations(gate: StandardGate) -> int:
    return max(1, sum(bool(each.letters) for each in gate.turns(*[1.0] * gate.num_angles)))


def _rotation(label: str) -> StandardGate:
    return StandardGate(1, len(label), lambda angle: [turn(label, angle)])


def _fixed(num_qubits: int, *turns: Turn) -> StandardGate:
    return StandardGate(0, num_qubits, lambda: list(turns))


def _shift(letter: str, angle: Value) -> list[Turn]:
    """Give the phase exp(i angle) to the letter's eigenvalue −1."""
    return [phase(angle / 2), turn(letter, angle)]


def _euler(theta: Value, phi: Value, lam: Value) -> list[Turn]:
    return [turn("Z", lam), turn("Y", theta), turn("Z", phi)]


def _u(theta: Value, phi: Value, lam: Value) -> list[Turn]:
    return [phase((phi + lam) / 2), *_euler(theta, phi, lam)]


def _r(theta: Value, phi: Value) -> list[Turn]:
    return _euler(theta, phi - pi / 2, pi / 2 - phi)


def _relative_toffoli(num_controls: int, extra_phase: float) -> StandardGate:
    """Make the gate that applies Z with a phase under all controls but the last, and then iX under all."""
    first = controlled_turns([phase(pi / 2 + extra_phase), turn("IZ", pi)], [1] * (num_controls - 1))
    return _fixed(num_controls + 1, *first, *controlled_turns([turn("X", -pi)], [1] * num_controls))


SWAP_LABELS = ("XX", "YY", "ZZ")

# Any other gate of Qiskit's is taken apart by Qiskit's own definition of it.
STANDARD_GATES: dict[str, StandardGate] = {
    "id": _fixed(1),
    "global_phase": StandardGate(1, 0, lambda angle: [phase(angle)]),
    "x": _fixed(1, *_shift("X", pi)),
    "y": _fixed(1, *_shift("Y", pi)),
    "z": _fixed(1, *_shift("Z", pi)),
    "h": _fixed(1, *_shift("Z", pi), turn("Y", pi / 2)),
    "s": _fixed(1, *_shift("Z", pi / 2)),
    "sdg": _fixed(1, *_shift("Z", -pi / 2)),
    "t": _fixed(1, *_shift("Z", pi / 4)),
    "tdg": _fixed(1, *_shift("Z", -pi / 4)),
    "sx": _fixed(1, *_shift("X", pi / 2)),
    "sxdg": _fixed(1, *_shift("X", -pi / 2)),
    "p": StandardGate(1, 1, lambda angle: _shift("Z", angle)),
    "r": StandardGate(2, 1, _r),
    "u": StandardGate(3, 1, _u),
    "u2": StandardGate(2, 1, lambda phi, lam: _u(pi / 2, phi, lam)),
    **{"r" + label.lower(): _rotation(label) for label in ("X", "Y", "Z", "XX", "YY", "ZZ", "ZX")},
    "swap": _fixed(2, phase(pi / 4), *(turn(label, pi / 2) for label in SWAP_LABELS)),
    "iswap": _fixed(2, turn("XX", -pi / 2), turn("YY", -pi / 2)),
    "xx_plus_yy": StandardGate(
        2, 2, lambda theta, beta: [turn("Z", beta), turn("XX", theta / 2), turn("YY", theta / 2), turn("Z", -beta)]
    ),
    "xx_minus_yy": StandardGate(
        2, 2, lambda theta, beta: [turn("IZ", -beta), turn("XX", theta / 2), turn("YY", -theta / 2), turn("IZ", beta)]
    ),
    "cu": StandardGate(4, 2, lambda theta, phi, lam, gamma: controlled_turns([phase(gamma), *_u(theta, phi, lam)])),
    "rccx": _relative_toffoli(2, 0.0),
    "rcccx": _relative_toffoli(3, pi / 2),
}
STANDARD_GATES |= {"u1": STANDARD_GATES["p"], "u3": STANDARD_GATES["u"]}
STANDARD_GATES |= {
    "c" + name: STANDARD_GATES[name].controlled()
    for name in ("x", "y", "z", "h", "s", "sdg", "sx", "p", "u1", "u3", "rx", "ry", "rz", "swap")
}
STANDARD_GATES |= {
    "ccx": STANDARD_GATES["x"].controlled(2),
    "ccz": STANDARD_GATES["z"].controlled(2),
    "c3sx": STANDARD_GATES["sx"].controlled(3),
}

# Writers of both versions use these without defining them, whichever file they include.
_QASM_GATES = {name: gate for name, gate in STANDARD_GATES.items() if name not in ("global_phase", "r")} | {
    "CX": STANDARD_GATES["cx"],
    "phase": STANDARD_GATES["p"],
    "cphase": STANDARD_GATES["cp"],
    "gphase": STANDARD_GATES["global_phase"],
    "u0": StandardGate(1, 1, lambda duration: []),
    "rc3x": STANDARD_GATES["rcccx"],
    "c3x": STANDARD_GATES["x"].controlled(3),
    "c4x": STANDARD_GATES["x"].controlled(4),
    "c3sqrtx": STANDARD_GATES["c3sx"],
}
QASM_GATES = {
    2: _QASM_GATES | {"U": STANDARD_GATES["u"], "delay": _QASM_GATES["u0"]},
    # These three have the phases that stdgates.inc is written for, which are not Qiskit's.
    3: _QASM_GATES
    | {
        "U": StandardGate(3, 1, lambda theta, phi, lam: [phase(theta / 2), *_u(theta, phi, lam)]),
        "u3": StandardGate(3, 1, _euler),
        "u2": StandardGate(2, 1, lambda phi, lam: _euler(pi / 2, phi, lam)),
    },
}

_QUANTINUUM_GATES = {
    "Rz": STANDARD_GATES["rz"],
    "U1q": STANDARD_GATES["r"],
    "ZZ": _fixed(2, turn("ZZ", pi / 2)),
    "RZZ": STANDARD_GATES["rzz"],
    "Rxxyyzz": StandardGate(3, 2, lambda *angles: list(map(turn, SWAP_LABELS, angles))),
}
# The files that a program may include, and the gates that each adds.
LIBRARIES: dict[str, dict[str, StandardGate]] = {
    "qelib1.inc": {},
    "stdgates.inc": {},
    "hqslib1.inc": _QUANTINUUM_GATES,
    "hqslib1_dev.inc": _QUANTINUUM_GATES,
}
