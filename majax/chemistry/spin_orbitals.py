"""Integrals whose indices are spin orbitals: telling them from spatial ones, and parting them by spin."""

from enum import Enum, auto

import numpy as np
from scipy.sparse.csgraph import connected_components

# An integral up to this size joins no orbitals, and integrals this close are equal.
_NEGLIGIBLE = 1e-11
_NUM_PROBES = 4
# Levels come in pairs if the gaps within pairs are below this fraction of those between pairs.
_PAIR_SPLITTING = 1e-3
# Spatial orbitals that do not overlap repel each other by far less than this fraction of their own repulsion.
_SAME_PLACE = 0.8
# Repulsions that differ by this fraction are equal, as far as a file's digits tell.
_PRINTED_DIGITS = 1e-6
# A Fock matrix is diagonal if it cancels the one-body couplings to this fraction. Fewer couplings may cancel by chance.
_UNCONVERGED = 1e-3
_MIN_COUPLINGS = 3


class Indices(Enum):
    """What the indices of a set of integrals count, as far as their structure shows."""

    SPATIAL = auto()
    SPIN_ORBITALS = auto()
    AMBIGUOUS = auto()
    DOUBTFUL = auto()  # no real spatial orbitals have them, but nothing suggests two spins either


def recognise_indices(one_body: np.ndarray, two_body: np.ndarray, num_electrons: int, spin_excess: int) -> Indices:
    """Tell what the indices count. Spin orbitals show in four ways, of which only the first is proof.

    1. A charge density cannot tell an orbital from its time reverse, so every level of every Coulomb field is
       twofold. No order, phase or mixing of the orbitals hides this, but an active space can break the pairs.
    2. The orbitals form two groups that never exchange an electron, yet lie in the same place.
    3. They solve the Hartree-Fock equations with one electron in each.
    4. Two of them interact as no spatial orbitals can, so they belong to a model. They may be the two spins of one
       place if each is the other's strongest partner.
    """
    # Electrons that all have one spin have the same energies in either reading.
    if num_electrons > len(one_body) or num_electrons <= max(1, abs(spin_excess)):
        return Indices.SPATIAL
    fields = _coulomb_fields(two_body)
    if _has_paired_levels(fields):
        with_one_body = _has_paired_levels(fields + one_body)
        # A lattice model without exchange may as well have two equal bands.
        if _has_exchange(two_body):
            return Indices.SPIN_ORBITALS if with_one_body else Indices.AMBIGUOUS
        if with_one_body:
            return Indices.AMBIGUOUS
    impossible = _impossible_pairs(two_body)
    if np.any(impossible & _strongest_partners(two_body)):
        return Indices.AMBIGUOUS
    if _has_coinciding_groups(one_body, two_body) or _is_canonical(one_body, two_body, num_electrons):
        return Indices.AMBIGUOUS
    return Indices.DOUBTFUL if impossible.any() else Indices.SPATIAL


def spin_halves(one_body: np.ndarray, two_body: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the alpha and the beta spin orbitals, if there are equally many and no integral mixes them.

    Alpha has index 0.
    """
    joined = _joined(one_body, two_body)
    _, groups = connected_components(joined, directed=False)
    indices = np.arange(len(one_body))
    # A model may fall into more than two groups. Then the two usual orders are tried too.
    for is_alpha in (groups == groups[0], indices % 2 == 0, 2 * indices < len(indices)):
        if 2 * is_alpha.sum() == len(indices) and not joined[np.ix_(is_alpha, ~is_alpha)].any():
            return indices[is_alpha], indices[~is_alpha]
    return None


def parted_by_spin(
    one_body: np.ndarray, two_body: np.ndarray, alpha: np.ndarray, beta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the integrals over spatial orbitals: one set if all spin blocks agree, else (a, b) and (aa, ab, bb)."""
    one = np.array([one_body[np.ix_(spin, spin)] for spin in (alpha, beta)])
    spin_pairs = [(alpha, alpha), (alpha, beta), (beta, beta)]
    two = np.array([two_body[np.ix_(left, left, right, right)] for left, right in spin_pairs])
    if all(np.abs(blocks - blocks[0]).max() <= _NEGLIGIBLE for blocks in (one, two)):
        return one[0], two[0]
    return one, two


def _coulomb_fields(two_body: np.ndarray) -> np.ndarray:
    """Return `[probe, p, q]`: Σ (pq|rs) D[r, s] for a few random Hermitian D, the same ones every time."""
    size = len(two_body)
    real, imaginary = np.random.default_rng(0).normal(size=(2, _NUM_PROBES, size, size))
    parts = np.concatenate([real + real.swapaxes(1, 2), imaginary - imaginary.swapaxes(1, 2)])
    # The two parts go in separately, so that real integrals are not copied as complex ones.
    fields = two_body.reshape(size**2, -1) @ parts.reshape(len(parts), -1).T
    of_real, of_imaginary = fields.T.reshape(2, _NUM_PROBES, size, size)
    return of_real + 1j * of_imaginary


def _has_paired_levels(matrices: np.ndarray) -> bool:
    if matrices.shape[-1] % 2:
        return False
    gaps = np.diff(np.linalg.eigvalsh(matrices))
    within_pairs = gaps[:, 0::2].sum()
    between_pairs = gaps[:, 1::2].sum()
    return bool(within_pairs + _NEGLIGIBLE < _PAIR_SPLITTING * between_pairs)


def _has_exchange(two_body: np.ndarray) -> bool:
    return bool(np.any(np.triu(np.abs(np.einsum("pqqp->pq", two_body)), 1) > _NEGLIGIBLE))


def _joined(one_body: np.ndarray, two_body: np.ndarray) -> np.ndarray:
    """Return `[p, q]`: whether an integral moves an electron from q to p."""
    joined = np.abs(one_body) + np.abs(np.einsum("pqqp->pq", two_body)) > _NEGLIGIBLE
    num_groups, _ = connected_components(joined, directed=False)
    if num_groups > 1:  # or the rest, which is slow to read, can join no more
        joined |= np.array([np.abs(slab).max(axis=(1, 2)) for slab in two_body]) > _NEGLIGIBLE
    return joined


def _has_coinciding_groups(one_body: np.ndarray, two_body: np.ndarray) -> bool:
    num_groups, groups = connected_components(_joined(one_body, two_body), directed=False)
    if num_groups != 2:
        return False
    coulomb = np.abs(np.einsum("ppqq->pq", two_body))
    first = groups == 0
    between = coulomb[np.ix_(first, ~first)]
    own = np.maximum.outer(coulomb.diagonal()[first], coulomb.diagonal()[~first])
    if _has_exchange(two_body):
        coincide = between > _SAME_PLACE * own
    else:
        # A model's layers may repel at any strength. One for spin orbitals repeats U as (pp|pp), or leaves that out.
        coincide = (np.abs(between - own) <= _NEGLIGIBLE) | (coulomb.diagonal().max() <= _NEGLIGIBLE)
    return bool(np.any(coincide & (between > _NEGLIGIBLE)))


def _impossible_pairs(two_body: np.ndarray) -> np.ndarray:
    """Return `[p, q]`: whether two orbitals interact in a way that only the two spins of one place, or a model, would.

    The difference of two densities repels itself, so (pp|pp) + (qq|qq) ≥ 2 (pp|qq). With equality the densities are the
    same, and spatial orbitals then have an exchange integral. Sizes are compared, so that an attractive U passes.
    """
    coulomb = np.einsum("ppqq->pq", two_body).real
    exchange = np.einsum("pqqp->pq", two_body).real  # never negative in space; a model may write its U here as −U
    has_exchange = np.abs(exchange) > _NEGLIGIBLE
    has_coulomb = np.abs(coulomb) > _NEGLIGIBLE
    own = coulomb.diagonal()
    mean_size = np.add.outer(np.abs(own), np.abs(own)) / 2
    margin = _PRINTED_DIGITS * np.abs(coulomb) + _NEGLIGIBLE
    repel_too_much = coulomb > mean_size + margin
    are_one_density = np.abs(coulomb - np.add.outer(own, own) / 2) <= margin
    if are_one_density.all():  # a charging energy, which only counts the electrons
        are_one_density[:] = False
    lack_own_repulsion = mean_size <= _NEGLIGIBLE  # (pp|pp) does nothing to a spin orbital, so a model may omit it
    is_impossible = (
        repel_too_much
        | (are_one_density & has_coulomb & ~has_exchange)
        | (lack_own_repulsion & (has_coulomb | (exchange < -_NEGLIGIBLE)))
    )
    return np.triu(is_impossible, 1)


def _strongest_partners(two_body: np.ndarray) -> np.ndarray:
    """Return `[p, q]`: whether each of the two interacts more strongly with the other than with any third."""
    strength = np.abs(np.einsum("ppqq->pq", two_body) - np.einsum("pqqp->pq", two_body))
    is_strongest = strength >= (1 - _PRINTED_DIGITS) * strength.max(axis=1, keepdims=True)
    is_strongest &= is_strongest.sum(axis=1, keepdims=True) == 1
    return is_strongest & is_strongest.T


def _is_canonical(one_body: np.ndarray, two_body: np.ndarray, num_electrons: int) -> bool:
    """Say whether the Fock matrix of one electron in each of the first orbitals is diagonal, though h is not."""
    filled = slice(num_electrons)
    coulomb = np.einsum("pqii->pq", two_body[:, :, filled, filled])
    exchange = np.einsum("piiq->pq", two_body[:, filled, filled, :])
    residual = np.abs(np.triu(one_body + coulomb - exchange, 1)).max()
    couplings = np.abs(np.triu(one_body, 1))
    return bool(np.count_nonzero(_UNCONVERGED * couplings > residual + _NEGLIGIBLE) >= _MIN_COUPLINGS)
