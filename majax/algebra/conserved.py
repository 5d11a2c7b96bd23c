"""What an operator conserves, read from its terms."""

from typing import NamedTuple

import numpy as np

from majax.algebra.arguments import SYMMETRY_TOLERANCE
from majax.algebra.fock_action import powers_of_i
from majax.algebra.monomials import patterns, unpack
from majax.algebra.operators import MajoranaOperator

_BUCKETS_PER_MODE = 8  # so that no two independent commutators are hashed to dependent vectors
_TERMS_AT_ONCE = 2**18
_MIXER = np.uint64(0xD6E8FEB86659FD93)  # odd, with its bits well spread
_HALF_WORD = np.uint64(32)


class Conserved(NamedTuple):
    """The symmetries that decide which gates can follow an operator.

    Attributes:
        species: sets of modes that each keep their number of particles: two for the spins, in whatever order the modes
            have; one if only the total is kept; and none if that is not.
        is_real: whether its matrix between Fock states is real.
    """

    species: tuple[np.ndarray, ...]
    is_real: bool

    @classmethod
    def of(cls, operator: MajoranaOperator) -> "Conserved":
        """Read the symmetries from the terms.

        >>> hop = MajoranaOperator.from_ladder(4, {((0, True), (2, False)): 1j, ((2, True), (0, False)): -1j})
        >>> Conserved.of(hop)
        Conserved(species=(array([0, 2]), array([1, 3])), is_real=False)
        """
        sizes = np.abs(operator.coefficients) * operator.rows.any(axis=1)
        noise = SYMMETRY_TOLERANCE * sizes.max(initial=0.0)
        is_real = not (sizes[powers_of_i(operator.rows) % 2 == 1] > noise).any()
        return cls(_species(_commutators(operator), noise), is_real)


def _commutators(operator: MajoranaOperator) -> np.ndarray:
    """Give `i [n[j], operator]` as column `j`, with its monomials hashed into a few buckets with random signs.

    The commutator turns a lone `m[2j]` into `m[2j+1]`, and a lone `m[2j+1]` into `−m[2j]`.
    """
    num_modes = operator.num_modes
    num_buckets = _BUCKETS_PER_MODE * num_modes + 1
    digests = np.append(np.random.default_rng(0).integers(0, 2**64, 2 * num_modes, np.uint64), np.uint64(0))
    columns = np.zeros(num_buckets * num_modes)
    for first in range(0, len(operator), _TERMS_AT_ONCE):
        rows = operator.rows[first : first + _TERMS_AT_ONCE]
        indices = unpack(rows)
        unpaired = patterns(rows)
        lone = unpack(rows & (unpaired | unpaired << np.uint64(1)))
        terms, places = np.nonzero(lone >= 0)
        turned = lone[terms, places]
        images = np.bitwise_xor.reduce(digests[indices], axis=1)[terms] ^ digests[turned] ^ digests[turned ^ 1]
        mixed = ((images ^ images >> _HALF_WORD) * _MIXER) >> _HALF_WORD
        weights = (mixed / 2.0**32 + 1) * (1 - 2 * (turned & 1)) * operator.coefficients[first + terms]
        buckets = (mixed % np.uint64(num_buckets)).astype(np.int64)
        columns += np.bincount(buckets * num_modes + turned // 2, weights, len(columns))
    return columns.reshape(num_buckets, num_modes)


def _species(commutators: np.ndarray, noise: float) -> tuple[np.ndarray, ...]:
    """Find the sets of modes whose numbers commute with the operator. The usual spin orders are tried first."""
    modes = np.arange(commutators.shape[1])

    def is_kept(is_member: np.ndarray) -> bool:
        return bool(np.abs(commutators @ is_member).max() <= noise * len(modes))

    if not is_kept(modes >= 0):
        return ()
    halves = [] if len(modes) % 2 else [modes < len(modes) // 2, modes % 2 == 0]
    for is_alpha in halves:
        if is_kept(is_alpha):
            return modes[is_alpha], modes[~is_alpha]
    _, sizes, directions = np.linalg.svd(commutators, full_matrices=False)
    charges = directions[sizes <= noise * len(modes)].T
    is_like_first = np.isclose(charges, charges[0], atol=SYMMETRY_TOLERANCE**0.5).all(axis=1)
    if not is_like_first.all() and is_kept(is_like_first):
        return modes[is_like_first], modes[~is_like_first]
    return (modes,)
