"""Moving the Clifford gates of a qubit circuit to its end, as one frame `F`.

A rotation about `P` that comes after `F` is the same as a rotation about `F† P F` before it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from majax.algebra.angles import Angle
from majax.algebra.monomials import anticommutes, product_sign
from majax.algebra.steps import NO_PARAMETER
from majax.interop.jordan_wigner import from_paulis
from majax.interop.pauli_rotations import QUARTER_TURN, ROUNDING, PauliRotation

# A rotation moves back past at most so many others, to join one that it belongs with.
LOOKBACK = 1024


@dataclass
class Framed:
    """Rotations about `signs * M(rows)` by `scales * θ[parameters] + offsets`, and then a frame `F`.

    `rows` and `signs` go on past the rotations, with `F† m[k] F` for each Majorana operator.
    """

    num_modes: int
    rows: np.ndarray
    signs: np.ndarray
    parameters: np.ndarray
    scales: np.ndarray
    offsets: np.ndarray

    @property
    def count(self) -> int:
        return len(self.offsets)


def conjugate(rows: np.ndarray, signs: np.ndarray, generator: np.ndarray, direction: float) -> None:
    """Replace each signed monomial `M` by `C† M C`, where `C` rotates about `generator` by `direction · π/2`."""
    moved = np.flatnonzero(anticommutes(rows, generator))
    signs[moved] *= direction * product_sign(generator, rows[moved])
    rows[moved] ^= generator


class _String(NamedTuple):
    """`i^power X^x Z^z`, with a bit of `x` and `z` for each qubit."""

    x: int
    z: int
    power: int

    def times(self, other: "_String", power: int = 0) -> "_String":
        """Return `i^power · self · other`."""
        power += self.power + other.power + 2 * (self.z & other.x).bit_count()
        return _String(self.x ^ other.x, self.z ^ other.z, power % 4)

    def anticommutes(self, other: "_String") -> bool:
        return ((self.x & other.z) ^ (self.z & other.x)).bit_count() % 2 == 1

    @property
    def sign(self) -> int:
        """Return the sign of a Hermitian string, when it is written with Y = iXZ."""
        return 1 - (self.power - (self.x & self.z).bit_count()) % 4


_IDENTITY = _String(0, 0, 0)


class _Tableau:
    """A frame `F`, as `F† X F` and `F† Z F` for each qubit."""

    def __init__(self, num_qubits: int) -> None:
        self._x = [_String(1 << qubit, 0, 0) for qubit in range(num_qubits)]
        self._z = [_String(0, 1 << qubit, 0) for qubit in range(num_qubits)]

    def image(self, letters: str, qubits: Sequence[int]) -> _String:
        image = _IDENTITY
        for letter, qubit in zip(letters, qubits, strict=True):
            if letter in "XY":
                image = image.times(self._x[qubit])
            if letter in "YZ":
                image = image.times(self._z[qubit], letter == "Y")
        return image

    def absorb(self, rotation: PauliRotation, image: _String, quarter_turns: int) -> None:
        """Follow `F` by so many quarter turns about the rotation's string, whose `image` is given."""
        if quarter_turns % 4 == 0:
            return
        factor = image if quarter_turns % 2 else _IDENTITY
        for letter, qubit in zip(rotation.letters, rotation.qubits, strict=True):
            if letter in "YZ":
                self._x[qubit] = factor.times(self._x[qubit], quarter_turns)
            if letter in "XY":
                self._z[qubit] = factor.times(self._z[qubit], quarter_turns)

    def majorana_images(self) -> Iterator[_String]:
        below = _IDENTITY
        for qubit, z in enumerate(self._z):
            yield below.times(self.image("X", [qubit]))
            yield below.times(self.image("Y", [qubit]))
            below = below.times(z)


class _Rotations:
    """The rotations that stay out of the frame."""

    def __init__(self) -> None:
        self._kept: list[tuple[_String, Angle] | None] = []
        self._loose: dict[tuple[int, int], list[int]] = {}

    def __iter__(self) -> Iterator[tuple[_String, Angle]]:
        return filter(None, self._kept)

    def append(self, string: _String, angle: Angle, *, loose: bool) -> None:
        """Append a rotation. A later one may take it over if it is `loose`."""
        if loose:
            self._loose.setdefault((string.x, string.z), []).append(len(self._kept))
        self._kept.append((string, angle))

    def take_angle(self, string: _String) -> float:
        """Remove the last loose rotation about this string, if it commutes with all since, and give its angle."""
        positions = self._loose.get((string.x, string.z))
        if not positions or len(self._kept) - positions[-1] > LOOKBACK:
            return 0.0
        (earlier, angle), *since = filter(None, self._kept[positions[-1] :])
        if any(string.anticommutes(other) for other, _ in since):
            return 0.0
        self._kept[positions.pop()] = None
        return angle.offset * earlier.sign * string.sign


def framed(num_qubits: int, rotations: Iterable[PauliRotation], quarter_turns: Callable[[float], int]) -> Framed:
    """Split the circuit into rotations and a frame.

    `quarter_turns` says how much of a fixed angle goes into the frame.
    """
    tableau = _Tableau(num_qubits)
    kept = _Rotations()
    for rotation in rotations:
        image = tableau.image(rotation.letters, rotation.qubits)
        if image == _IDENTITY:  # a global phase
            continue
        if rotation.angle.parameter is not None:
            kept.append(image, rotation.angle, loose=False)
            continue
        angle = rotation.angle.offset
        if not rotation.shared and abs(angle - quarter_turns(angle) * QUARTER_TURN) > ROUNDING:
            # A transpiler splits rotations, and leaves pairs that cancel on the two sides of a gate.
            angle += kept.take_angle(image)
        turns = quarter_turns(angle)
        tableau.absorb(rotation, image, turns)
        rest = angle - turns * QUARTER_TURN
        if abs(rest) > ROUNDING:
            kept.append(image, Angle.fixed(rest), loose=not rotation.shared)

    strings = [string for string, _ in kept] + list(tableau.majorana_images())
    x = _bits([string.x for string in strings], num_qubits)
    z = _bits([string.z for string in strings], num_qubits)
    rows, signs = from_paulis(x, z)
    return Framed(
        num_qubits,
        rows,
        signs * [string.sign for string in strings],
        np.array([NO_PARAMETER if angle.parameter is None else angle.parameter for _, angle in kept], np.int64),
        np.array([angle.scale for _, angle in kept], float),
        np.array([angle.offset for _, angle in kept], float),
    )


def _bits(masks: list[int], width: int) -> np.ndarray:
    size = -(-width // 8)
    as_bytes = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks), np.uint8)
    return np.unpackbits(as_bytes.reshape(len(masks), size), axis=1, count=width, bitorder="little").view(bool)
