"""Moving the Clifford gates of a qubit circuit to its end, as one frame `F`.

A rotation about `P` that comes after `F` is the same as a rotation about `F† P F` before it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from majax.algebra.angles import Angle
from majax.algebra.monomials import anticommutes, num_words, product_sign
from majax.algebra.steps import NO_PARAMETER
from majax.interop.pauli_rotations import QUARTER_TURN, ROUNDING, PauliRotation
from majax.interop.qubits.strings import IDENTITY, String, monomials_of

# A rotation moves back past at most so many others, to join one that it belongs with.
LOOKBACK = 1024
_BLOCK = 16  # rotations, which are passed at once if none acts on the same qubits
# Turning a frame that moves all of n qubits into gates takes about n³ operations. At this width that is seconds.
MAX_DENSE_QUBITS = 512


@dataclass
class Framed:
    """Rotations about `signs * M(rows)` by `scales * θ[parameters] + offsets`, and then a frame `F`.

    `rows` and `signs` go on past the rotations, with `F† m[k] F` for each Majorana operator. On many qubits, a frame
    that is only a Pauli gate has the monomial `pauli` instead.
    """

    num_modes: int
    rows: np.ndarray
    signs: np.ndarray
    parameters: np.ndarray
    scales: np.ndarray
    offsets: np.ndarray
    pauli: np.ndarray | None = None

    @property
    def count(self) -> int:
        return len(self.offsets)


def conjugate(rows: np.ndarray, signs: np.ndarray, generator: np.ndarray, direction: float) -> None:
    """Replace each signed monomial `M` by `C† M C`, where `C` rotates about `generator` by `direction · π/2`."""
    moved = np.flatnonzero(anticommutes(rows, generator))
    signs[moved] *= direction * product_sign(generator, rows[moved])
    rows[moved] ^= generator


class Tableau:
    """A frame `F`, as `F† X F` and `F† Z F` for each qubit."""

    def __init__(self, num_qubits: int) -> None:
        self._x = [String(1 << qubit, 0, 0) for qubit in range(num_qubits)]
        self._z = [String(0, 1 << qubit, 0) for qubit in range(num_qubits)]

    def image(self, letters: str, qubits: Sequence[int]) -> String:
        if letters in ("X", "Z"):
            return (self._x if letters == "X" else self._z)[qubits[0]]
        image = IDENTITY
        for letter, qubit in zip(letters, qubits, strict=True):
            if letter in "XY":
                image = image.times(self._x[qubit])
            if letter in "YZ":
                image = image.times(self._z[qubit], letter == "Y")
        return image

    def absorb(self, rotation: PauliRotation, image: String, quarter_turns: int) -> None:
        """Follow `F` by so many quarter turns about the rotation's string, whose `image` is given."""
        if quarter_turns % 4 == 0:
            return
        factor = image if quarter_turns % 2 else IDENTITY
        for letter, qubit in zip(rotation.letters, rotation.qubits, strict=True):
            if letter in "YZ":
                self._x[qubit] = factor.times(self._x[qubit], quarter_turns)
            if letter in "XY":
                self._z[qubit] = factor.times(self._z[qubit], quarter_turns)

    def num_moved(self) -> int:
        """Count the qubits whose X or Z the frame changes by more than a sign."""
        pairs = enumerate(zip(self._x, self._z, strict=True))
        return sum(x[:2] != (1 << qubit, 0) or z[:2] != (0, 1 << qubit) for qubit, (x, z) in pairs)

    def pauli(self) -> String:
        """Return the gate that a frame is, up to its phase, if it moves no qubit."""
        x = sum(image.z for image in self._z if image.power)
        z = sum(image.x for image in self._x if image.power)
        return String(x, z, (x & z).bit_count() % 4)

    def majorana_images(self) -> Iterator[String]:
        below = IDENTITY
        for qubit, z in enumerate(self._z):
            yield below.times(self.image("X", [qubit]))
            yield below.times(self.image("Y", [qubit]))
            below = below.times(z)


class _Rotations:
    """The rotations that stay out of the frame."""

    def __init__(self) -> None:
        self._kept: list[tuple[String, Angle] | None] = []
        self._block_supports: list[int] = []
        self._loose: dict[tuple[int, int], list[int]] = {}

    def __iter__(self) -> Iterator[tuple[String, Angle]]:
        return filter(None, self._kept)

    def append(self, string: String, angle: Angle, *, loose: bool) -> None:
        """Append a rotation. A later one may take it over if it is `loose`."""
        if loose:
            self._loose.setdefault((string.x, string.z), []).append(len(self._kept))
        if len(self._kept) % _BLOCK == 0:
            self._block_supports.append(0)
        self._block_supports[-1] |= string.x | string.z
        self._kept.append((string, angle))

    def take_angle(self, string: String) -> float:
        """Remove the last loose rotation about this string, if it commutes with all since, and give its angle."""
        positions = self._loose.get((string.x, string.z))
        if not positions or len(self._kept) - positions[-1] > LOOKBACK:
            return 0.0
        if not self._commutes_since(string, positions[-1]):
            return 0.0
        position = positions.pop()
        ((earlier, angle),) = filter(None, self._kept[position : position + 1])
        self._kept[position] = None
        return angle.offset * earlier.sign * string.sign

    def _commutes_since(self, string: String, position: int) -> bool:
        x, z, _ = string
        support = x | z
        first = position // _BLOCK
        for block, block_support in enumerate(self._block_supports[first:], first):
            if block_support & support:
                members = self._kept[max(position, block * _BLOCK) : (block + 1) * _BLOCK]
                for (other_x, other_z, _), _ in filter(None, members):
                    if ((x & other_z) ^ (z & other_x)).bit_count() & 1:
                        return False
        return True


class Split(NamedTuple):
    """Rotations about `strings` by `angles`, and then a frame."""

    strings: list[String]
    angles: list[Angle]
    frame: Tableau


def split(num_qubits: int, rotations: Iterable[PauliRotation], quarter_turns: Callable[[float], int]) -> Split:
    """Split the circuit into rotations and a frame.

    `quarter_turns` says how much of a fixed angle goes into the frame.
    """
    tableau = Tableau(num_qubits)
    kept = _Rotations()
    for rotation in rotations:
        image = tableau.image(rotation.letters, rotation.qubits)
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
    return Split([string for string, _ in kept], [angle for _, angle in kept], tableau)


def framed(num_qubits: int, parts: Split) -> Framed | None:
    """Write the rotations and the frame as monomials; give None if the frame is too large to be made into gates."""
    strings, angles, frame = parts
    pauli = None
    num_moved = frame.num_moved()
    if num_qubits > MAX_DENSE_QUBITS and not num_moved:
        (pauli,), _ = monomials_of([frame.pauli()], num_qubits)
    elif num_qubits * max(num_moved, num_words(num_qubits)) > MAX_DENSE_QUBITS**2:
        return None
    else:
        strings = [*strings, *frame.majorana_images()]
    return Framed(
        num_qubits,
        *monomials_of(strings, num_qubits),
        np.array([NO_PARAMETER if angle.parameter is None else angle.parameter for angle in angles], np.int64),
        np.array([angle.scale for angle in angles], float),
        np.array([angle.offset for angle in angles], float),
        pauli,
    )
