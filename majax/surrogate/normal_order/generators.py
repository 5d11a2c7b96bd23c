"""What one whole gate makes of the strings on its own modes.

A gate is a short sum `U = Σ f(φ) P` of products `P` with one 2×2 factor a mode, and each `f` is linear in `cos φ` and
`sin φ`. So `U† T U` is a sum of products too, and is multiplied out one mode at a time.
"""

from enum import Enum, IntEnum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from majax.surrogate.normal_order.strings import CREATE, DESTROY, DEVIATION, EMPTY
from majax.surrogate.walks.matrices import TRIG_POWERS

_LETTER_LENGTHS = np.array([0, 1, 1, 2])


class Kind(IntEnum):
    """The gate, for the product `A` of its generator's factors in rising mode order."""

    EXCITATION = auto()  # exp(φ (A − A†))
    HOPPING = auto()  # exp(−i φ (A + A†))
    PHASE = auto()  # exp(−i φ A), for a projector
    ROTATION = auto()  # exp(−i φ M / 2), for the monomial M of A


class Factor(Enum):
    """An operator on one mode, as its matrix between the empty and the occupied state."""

    CREATE = ((0, 0), (1, 0))
    DESTROY = ((0, 1), (0, 0))
    NUMBER = ((0, 0), (0, 1))
    FIRST_MAJORANA = ((0, 1), (1, 0))
    SECOND_MAJORANA = ((0, -1j), (1j, 0))
    BOTH_MAJORANAS = ((1j, 0), (0, -1j))


class Generator(NamedTuple):
    """All that the action of a gate depends on. Gates on other modes with the same generator share their matrices."""

    kind: Kind
    factors: tuple[Factor, ...]
    occupations: tuple[float, ...]

    @property
    def is_odd(self) -> list[bool]:
        """Say for each mode whether the gate flips it."""
        return [factor not in (Factor.NUMBER, Factor.BOTH_MAJORANAS) for factor in self.factors]


def conjugation(generator: Generator, codes: np.ndarray) -> np.ndarray:
    """Return `W[power, target, source]`: `U† T[source] U` has `Σ W cosᵃ φ sinᵇ φ` of `T[target]`, over `TRIG_POWERS`.

    Args:
        codes: ascending strings on the gate's modes, two bits a mode. Other strings in an image are dropped.
    """
    letter_maps, weights = _sandwiches(generator)
    longest = np.bitwise_count(codes).max()
    sandwiches, sources = np.indices((len(weights), len(codes))).reshape(2, -1)
    images = np.zeros(len(sources), np.int64)
    factors = np.ones(len(sources), complex)
    for mode, letter_map in enumerate(letter_maps):
        options = letter_map[sandwiches, codes[sources] >> 2 * mode & 3]
        fits = np.bitwise_count(images)[:, None] + _LETTER_LENGTHS <= longest
        kept, letters = np.nonzero((options != 0) & fits)
        sandwiches = sandwiches[kept]
        sources = sources[kept]
        images = images[kept] | letters << 2 * mode
        factors = factors[kept] * options[kept, letters]

    targets = np.minimum(np.searchsorted(codes, images), len(codes) - 1)
    is_kept = codes[targets] == images
    matrix = np.zeros((len(codes), len(codes), len(TRIG_POWERS)), complex)
    np.add.at(matrix, (targets[is_kept], sources[is_kept]), factors[is_kept, None] * weights[sandwiches[is_kept]])
    return matrix.transpose(2, 0, 1)


class _Product(NamedTuple):
    """One summand of a gate: `coefficients · (1, cos φ, sin φ)` times the factors `[mode, 2, 2]`."""

    coefficients: np.ndarray
    factors: np.ndarray

    @property
    def is_odd(self) -> np.ndarray:
        return (self.factors[:, 0, 1] != 0) | (self.factors[:, 1, 0] != 0)

    def times(self, *coefficients: complex) -> "_Product":
        return _Product(self.coefficients[0] * np.array(coefficients), self.factors)

    def adjoint(self) -> "_Product":
        reversal_sign = (-1) ** (int(self.is_odd.sum()) // 2)
        return _Product(reversal_sign * self.coefficients.conj(), self.factors.conj().swapaxes(1, 2))


def _summands(generator: Generator) -> list[_Product]:
    unit = np.array([1.0, 0, 0], complex)
    product = _Product(unit, np.array([factor.value for factor in generator.factors], complex))
    identity = _Product(unit, np.broadcast_to(np.eye(2), product.factors.shape))
    if generator.kind == Kind.PHASE:
        return [identity, product.times(-1, 1, -1j)]
    if generator.kind == Kind.ROTATION:
        length = 2 * len(generator.factors) - sum(generator.is_odd)
        monomial = product.times(1j if length & 2 else 1, 0, 0)
        # Up to a global phase, it is the phase gate of the projector (1 + M) / 2.
        return [identity.times(0.5, 0.5, -0.5j), monomial.times(-0.5, 0.5, -0.5j)]
    # K = z A − z* A† has K³ = −K, so its exponential is 1 + sin φ K + (1 − cos φ) K².
    z = 1 + 0j if generator.kind == Kind.EXCITATION else -1j
    adjoint = product.adjoint()
    projectors = product.factors @ adjoint.factors, adjoint.factors @ product.factors
    return [
        identity,
        product.times(0, 0, z),
        adjoint.times(0, 0, -z.conjugate()),
        *(_Product(unit, factors).times(-1, 1, 0) for factors in projectors),
    ]


@lru_cache(maxsize=64)
def _sandwiches(generator: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return what each `P† T Q` of two summands does to letters, `[mode, sandwich, old, new]`, and its weights."""
    summands = _summands(generator)
    occupations = np.array(generator.occupations)
    pairs = [(left.adjoint(), right) for left in summands for right in summands]
    letter_maps = np.stack([_letter_map(left, right, occupations) for left, right in pairs], axis=1)
    return letter_maps, np.array([_weights(left, right) for left, right in pairs])


def _letter_map(left: _Product, right: _Product, occupations: np.ndarray) -> np.ndarray:
    """Return `left · letter · right` in letters, `[mode, old, new]`, with the sign of moving the letter to its mode."""
    letters = np.zeros((len(occupations), 4, 2, 2))
    letters[:, EMPTY] = np.eye(2)
    letters[:, CREATE] = Factor.CREATE.value
    letters[:, DESTROY] = Factor.DESTROY.value
    letters[:, DEVIATION] = np.array(Factor.NUMBER.value) - occupations[:, None, None] * np.eye(2)
    crossings = _count_above(left.is_odd) + _count_above(right.is_odd[::-1])[::-1]
    letters[:, [CREATE, DESTROY]] *= (-1.0) ** crossings[:, None, None, None]

    images = left.factors[:, None] @ letters @ right.factors[:, None]
    if_empty, if_occupied = images[..., 0, 0], images[..., 1, 1]
    in_reference = if_empty + occupations[:, None] * (if_occupied - if_empty)
    return np.stack([in_reference, images[..., 1, 0], images[..., 0, 1], if_occupied - if_empty], axis=-1)


def _weights(left: _Product, right: _Product) -> np.ndarray:
    """Return the product of two summands' coefficients, over `TRIG_POWERS`, with the sign of interleaving their
    factors.
    """
    (a, a_cos, a_sin), (b, b_cos, b_sin) = left.coefficients, right.coefficients
    by_powers = {
        (0, 0): a * b + a_cos * b_cos,
        (1, 0): a * b_cos + a_cos * b,
        (0, 1): a * b_sin + a_sin * b,
        (1, 1): a_cos * b_sin + a_sin * b_cos,
        (0, 2): a_sin * b_sin - a_cos * b_cos,
    }
    crossings = int(right.is_odd @ _count_above(left.is_odd))
    return (-1) ** crossings * np.array([by_powers[powers] for powers in TRIG_POWERS])


def _count_above(is_odd: np.ndarray) -> np.ndarray:
    """Return, for each mode, the odd factors on later modes."""
    return is_odd.sum() - np.cumsum(is_odd)
