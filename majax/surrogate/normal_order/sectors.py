"""A gate's action as small real matrices.

A gate leaves the *outside* of a string, its letters on other modes, as it is. On the gate's modes the pattern stays or
takes the gate's own, so the local strings fall into *sectors* of two patterns. A sector falls further into *components*
that do not mix. How long the local strings may be depends on the room that the outside leaves.

If the outside has unpaired letters, each local string has a complex coefficient, and so two real *variables*. If it
has none, the local strings add up to a Hermitian operator, and each has one variable, as in `strings`.
"""

import math
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import EVEN_BITS, lowest_bit
from majax.algebra.sums import ROUNDING
from majax.support.errors import MemoryLimitError
from majax.support.messages import (
    Message,
    Remedy,
)
from majax.surrogate.normal_order.generators import Generator, conjugation
from majax.surrogate.normal_order.strings import CREATE, DESTROY, DEVIATION
from majax.surrogate.rules import MAX_LENGTH, USE_PLAIN_CUTOFF
from majax.surrogate.walks.matrices import CONSTANT, COSINE, TRIG_POWERS

MAX_SECTOR = 1024  # local strings; their matrix is dense
_EVEN_BITS = int(EVEN_BITS)


class Room(NamedTuple):
    """What an outside leaves to the local strings."""

    length: int
    unpaired: int
    is_complex: bool


class Component(NamedTuple):
    """Variables that a gate mixes among themselves. A variable is `2 * local string + is imaginary part`.

    `weights[power, target, source]` is the matrix, over `TRIG_POWERS`. `acts[target, source]` marks the entries that
    differ from the default, which is a cosine for an odd number of bits on the gate's cosine modes.
    """

    variables: np.ndarray
    weights: np.ndarray
    acts: np.ndarray


class SingleLetters(NamedTuple):
    """What a gate does to a string that meets it in one `a†` or `a` and has no room to grow. Modes count from 0."""

    cosine_modes: tuple[int, ...]  # it takes a cosine
    mixing_modes: tuple[int, ...]  # it needs a matrix; on the remaining modes it stays as it is


@lru_cache(maxsize=1024)
def single_letters(generator: Generator) -> SingleLetters:
    size = len(generator.factors)
    codes = np.array([letter << 2 * mode for mode in range(size) for letter in (CREATE, DESTROY)])
    matrix = _without_rounding(conjugation(generator, codes))
    cosine_modes = []
    mixing_modes = []
    for mode in range(size):
        if _is_scaled(matrix, 2 * mode, COSINE):
            cosine_modes.append(mode)
        elif not _is_scaled(matrix, 2 * mode, CONSTANT):
            mixing_modes.append(mode)
    return SingleLetters(tuple(cosine_modes), tuple(mixing_modes))


def components(generator: Generator, local_string: int, room: Room) -> tuple[Component, ...]:
    """Return the components of the sector that `local_string` lies in."""
    flips = sum(is_odd << 2 * mode for mode, is_odd in enumerate(generator.is_odd))
    pattern = (local_string ^ local_string >> 1) & _EVEN_BITS
    return _sector(generator, frozenset({pattern, pattern ^ flips}), room)


@lru_cache(maxsize=1024)
def _sector(generator: Generator, patterns: frozenset[int], room: Room) -> tuple[Component, ...]:
    from scipy.sparse.csgraph import connected_components

    codes = np.array(sorted(code for each in patterns for code in _local_strings(len(generator.factors), each, room)))
    real_form = _with_complex_coefficients if room.is_complex else _with_hermitian_sum
    variables, weights = real_form(codes, conjugation(generator, codes))
    weights = _without_rounding(weights)

    cosine_bits = sum(DEVIATION << 2 * mode for mode in single_letters(generator).cosine_modes)
    takes_cosine = np.bitwise_count(variables >> 1 & cosine_bits) % 2 == 1
    default = np.zeros_like(weights)
    default[COSINE] = np.diag(takes_cosine)
    default[CONSTANT] = np.diag(~takes_cosine)
    acts = (np.abs(weights - default) > ROUNDING).any(axis=0)

    count, owners = connected_components(acts, directed=False)
    members = (np.flatnonzero(owners == index) for index in range(count))
    return tuple(
        Component(variables[each], weights[:, each[:, None], each], acts[each[:, None], each]) for each in members
    )


def _local_strings(num_modes: int, pattern: int, room: Room) -> list[int]:
    """List all the local strings with this pattern that fit."""
    unpaired = [mode for mode in range(num_modes) if pattern >> 2 * mode & 1]
    others = [mode for mode in range(num_modes) if mode not in unpaired]
    if len(unpaired) > room.unpaired:
        return []
    sizes = range((room.length - len(unpaired)) // 2 + 1)
    if 2 ** len(unpaired) * sum(math.comb(len(others), size) for size in sizes) > MAX_SECTOR:
        cause = f"a gate on {num_modes} modes mixes more than {MAX_SECTOR:,} normal-ordered strings with each other"
        shorten = Remedy("keep shorter strings with ", MAX_LENGTH.argument)
        raise MemoryLimitError(Message(cause, remedies=[shorten, USE_PLAIN_CUTOFF]))
    ladders = map(sum, product(*((CREATE << 2 * mode, DESTROY << 2 * mode) for mode in unpaired)))
    deviations = [sum(DEVIATION << 2 * mode for mode in each) for size in sizes for each in combinations(others, size)]
    return [ladder | deviation for ladder in ladders for deviation in deviations]


def _with_complex_coefficients(codes: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    variables = np.concatenate([2 * codes, 2 * codes + 1])
    return variables, np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _with_hermitian_sum(codes: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unpaired = (codes ^ codes >> 1) & _EVEN_BITS
    is_imaginary = (unpaired != 0) & (codes & lowest_bit(unpaired) == 0)
    conjugates = np.searchsorted(codes, (codes & _EVEN_BITS) << 1 | codes >> 1 & _EVEN_BITS)
    reversal_signs = np.where(np.bitwise_count(unpaired) & 2, -1, 1)
    # A variable puts 1 or i on its own string, and the complex conjugate of that on the string's adjoint.
    own = np.where(is_imaginary, 1j, 1)
    images = matrix * own + matrix[:, :, conjugates] * np.where(unpaired != 0, reversal_signs * own.conj(), 0)
    return 2 * codes, np.where(is_imaginary[:, None], images.imag, images.real)


def _without_rounding(weights: np.ndarray) -> np.ndarray:
    return np.where(np.abs(weights) > ROUNDING, weights, 0.0)


def _is_scaled(matrix: np.ndarray, index: int, power: int) -> bool:
    """Say whether a string mixes with no other, and is multiplied by just this one of the `TRIG_POWERS`."""
    expected = np.zeros((len(TRIG_POWERS), matrix.shape[1]))
    expected[power, index] = 1.0
    return bool(np.abs([matrix[:, index] - expected, matrix[:, :, index] - expected]).max() <= ROUNDING)
