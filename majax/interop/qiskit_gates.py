"""Qiskit's standard gates as rotations about Pauli strings, up to a global phase."""

from collections.abc import Callable
from math import pi
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from qiskit.circuit import ParameterExpression

QiskitAngle: TypeAlias = "float | ParameterExpression"
# Each (P, angle) is exp(−i angle P / 2), in circuit order. Letter k of P is on the gate's qubit k.
Rotations = list[tuple[str, QiskitAngle]]


def _controlled_phase(pauli: str, angle: QiskitAngle) -> Rotations:
    return [("ZI", angle / 2), ("I" + pauli, angle / 2), ("Z" + pauli, -angle / 2)]


def _controlled_rotation(pauli: str, angle: QiskitAngle) -> Rotations:
    return [("I" + pauli, angle / 2), ("Z" + pauli, -angle / 2)]


# Any other gate is taken apart by Qiskit's own definition of it.
STANDARD_GATES: dict[str, Callable[..., Rotations]] = {
    "id": list,
    "global_phase": lambda angle: [],
    "x": lambda: [("X", pi)],
    "y": lambda: [("Y", pi)],
    "z": lambda: [("Z", pi)],
    "h": lambda: [("Z", pi), ("Y", pi / 2)],
    "sx": lambda: [("X", pi / 2)],
    "sxdg": lambda: [("X", -pi / 2)],
    "p": lambda angle: [("Z", angle)],
    "rx": lambda angle: [("X", angle)],
    "ry": lambda angle: [("Y", angle)],
    "rz": lambda angle: [("Z", angle)],
    "u": lambda theta, phi, lam: [("Z", lam), ("Y", theta), ("Z", phi)],
    "rxx": lambda angle: [("XX", angle)],
    "ryy": lambda angle: [("YY", angle)],
    "rzz": lambda angle: [("ZZ", angle)],
    "rzx": lambda angle: [("ZX", angle)],
    "cx": lambda: _controlled_phase("X", pi),
    "cy": lambda: _controlled_phase("Y", pi),
    "cz": lambda: _controlled_phase("Z", pi),
    "cs": lambda: _controlled_phase("Z", pi / 2),
    "csdg": lambda: _controlled_phase("Z", -pi / 2),
    "cp": lambda angle: _controlled_phase("Z", angle),
    "cu1": lambda angle: _controlled_phase("Z", angle),
    "crx": lambda angle: _controlled_rotation("X", angle),
    "cry": lambda angle: _controlled_rotation("Y", angle),
    "crz": lambda angle: _controlled_rotation("Z", angle),
    "swap": lambda: [("XX", pi / 2), ("YY", pi / 2), ("ZZ", pi / 2)],
    "iswap": lambda: [("XX", -pi / 2), ("YY", -pi / 2)],
    "xx_plus_yy": lambda theta, beta: [("ZI", beta), ("XX", theta / 2), ("YY", theta / 2), ("ZI", -beta)],
    "xx_minus_yy": lambda theta, beta: [("IZ", -beta), ("XX", theta / 2), ("YY", -theta / 2), ("IZ", beta)],
}
