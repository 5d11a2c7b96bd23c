"""The search for the lowest mean field, among its many local minima.

Low minima of a magnetic system differ in which centres have their spins up. A state of higher spin has those centres
singly occupied and aligned, and is easy to find. So the search solves at each higher spin, splits the singly occupied
orbitals into two groups, turns one group over, and descends. No step depends on how the given orbitals are mixed,
except that the given determinant is one more start.
"""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from majax.chemistry.orbitals.hartree_fock import Determinant, MeanFieldEnergy
from majax.chemistry.orbitals.rotation import adjoint, transformed
from majax.support.progress import progress

# In the energy unit
_ROUGH_GAIN = 1e-7  # enough to rank minima
_FINE_GAIN = 1e-13  # so that the integrals that a symmetry forbids stay small

# More of each would find rarer minima, at a descent each.
_SPLITS_PER_SPIN = 6
_SPLITS_FOLLOWED = 12
_RANDOM_STARTS = 4

_NUDGE = 0.05  # radians, to leave a saddle that a symmetry holds a start on
_SHAKE = 0.5  # radians, to leave a minimum

_energy = attrgetter("energy")


def lowest_mean_field(model: MeanFieldEnergy, given: Determinant, is_restricted: bool, seed: int) -> Determinant:
    """The lowest determinant found with the electrons of `given`, whose orbitals are a set for each spin."""
    random = np.random.default_rng(seed)
    num_sets = 1 if is_restricted else 2

    def descended(start: Determinant, radians: float = _NUDGE) -> Determinant:
        advance(1)
        return model.minimum(_shaken(start, radians, random), _ROUGH_GAIN * model.unit)

    with progress("finding the mean field", None, "descent") as advance:
        starts = [given._replace(orbitals=given.orbitals[:num_sets]), _even_start(model, given.electrons, num_sets)]
        minima = [descended(start) for start in starts]
        if not is_restricted and not model.molecule.spin_orbitals:
            splits = []
            higher = min(minima, key=_energy)
            while (raised := _with_one_spin_turned(model, higher)) is not None:
                higher = min(descended(raised), descended(_even_start(model, raised.electrons, 2)), key=_energy)
                splits += [model.canonical(each)[0] for each in _splits(model, higher, given.electrons)]
            minima += [descended(start) for start in _distinct(splits, model.unit)[:_SPLITS_FOLLOWED]]
        for _ in range(_RANDOM_STARTS):
            minima.append(descended(min(minima, key=_energy), _SHAKE))
    return model.minimum(min(minima, key=_energy), _FINE_GAIN * model.unit)


def _distinct(determinants: list[Determinant], unit: float) -> list[Determinant]:
    """List them by rising energy, without those that a symmetry makes equal."""
    ordered = sorted(determinants, key=_energy)
    rises = np.diff([each.energy for each in ordered], prepend=-np.inf)
    return [each for each, rise in zip(ordered, rises, strict=True) if rise > _ROUGH_GAIN * unit]


def _shaken(determinant: Determinant, radians: float, random: np.random.Generator) -> Determinant:
    """Turn each orbital by about so much, in a random direction."""
    orbitals = determinant.orbitals
    noise = random.normal(size=orbitals.shape).astype(orbitals.dtype)
    if np.iscomplexobj(noise):
        noise += 1j * random.normal(size=orbitals.shape)
    size = orbitals.shape[-1]
    turned, _ = np.linalg.qr(np.eye(size) + radians / size**0.5 * noise)
    return determinant._replace(orbitals=orbitals @ turned)


def _even_start(model: MeanFieldEnergy, electrons: tuple[int, int], num_sets: int) -> Determinant:
    """Fill the lowest levels in the field of electrons that are spread evenly over all orbitals."""
    size = model.molecule.num_orbitals
    fock = model.fock_matrices(np.array([count / size * np.eye(size) for count in electrons]))
    _, orbitals = np.linalg.eigh(fock if num_sets > 1 else fock.mean(axis=0, keepdims=True))
    return Determinant(orbitals.astype(model.dtype), electrons)


def _majority(electrons: tuple[int, int]) -> int:
    return int(electrons[1] > electrons[0])


def _with_one_spin_turned(model: MeanFieldEnergy, determinant: Determinant) -> Determinant | None:
    """Move the highest electron of the rarer spin to the lowest free level of the other; None if there is none."""
    change = 1 - 2 * _majority(determinant.electrons)
    alpha, beta = determinant.electrons[0] + change, determinant.electrons[1] - change
    if min(alpha, beta) < 0 or max(alpha, beta) > model.molecule.num_orbitals:
        return None
    return Determinant(model.canonical(determinant)[0].orbitals, (alpha, beta))


def _splits(model: MeanFieldEnergy, higher: Determinant, electrons: tuple[int, int]) -> Iterator[Determinant]:
    """Yield determinants with these electrons, made by turning over some singly occupied orbitals of a higher spin.

    The leading eigenvectors of those orbitals' integrals, read as matrices, are charge distributions. Each one's own
    eigenvectors are localised, in the order in which the charge rises. Either end of that order may be turned over; or
    every other orbital, as exchange between them prefers.
    """
    up = _majority(higher.electrons)
    num_up, num_down = higher.electrons[up], higher.electrons[1 - up]
    occupied_up = higher.orbitals[up, :, :num_up]
    occupied_down = higher.orbitals[1 - up, :, :num_down]
    pairing, _, _ = np.linalg.svd(adjoint(occupied_up) @ occupied_down)
    paired, single = np.split(occupied_up @ pairing, [num_down], axis=1)
    count = single.shape[1]
    num_turned = num_up - electrons[up]

    _, (_, opposite, _) = model.molecule.spin_blocks()
    repulsion = transformed(opposite, single, single, single, single)
    charges, _, _ = np.linalg.svd(repulsion.reshape(count**2, count**2))
    hopping = adjoint(single) @ model.evaluated(higher)[1].mean(axis=0) @ single
    for charge in charges.T[:_SPLITS_PER_SPIN].reshape(-1, count, count):
        hermitian = max(charge + adjoint(charge), 1j * (charge - adjoint(charge)), key=np.linalg.norm)
        if not np.iscomplexobj(single):
            hermitian = hermitian.real
        _, local = np.linalg.eigh(hermitian)
        by_exchange = _exchange_order(adjoint(local) @ hopping @ local, transformed(repulsion, *[local] * 4))
        for order in (np.arange(count), np.arange(count)[::-1], by_exchange, by_exchange[::-1]):
            turned, kept = np.split(single @ local[:, order], [num_turned], axis=1)
            by_spin = [_completed(np.hstack([paired, kept])), _completed(np.hstack([occupied_down, turned]))]
            yield Determinant(np.array(by_spin[:: 1 - 2 * up]), electrons)


def _exchange_order(hopping: np.ndarray, repulsion: np.ndarray) -> np.ndarray:
    """Order localised orbitals so that those which gain from opposite spins stand at opposite ends."""
    coulomb = np.einsum("ppqq->pq", repulsion).real
    charging = np.abs((coulomb.diagonal()[:, None] + coulomb.diagonal()) / 2 - coulomb)
    gains = np.hypot(charging, 8**0.5 * np.abs(hopping)) / 2 - charging / 2 - np.einsum("pqqp->pq", repulsion).real
    np.fill_diagonal(gains, 0.0)
    return np.argsort(np.linalg.eigh(gains)[1][:, 0])


def _completed(occupied: np.ndarray) -> np.ndarray:
    """Give a unitary whose first columns span these."""
    return np.linalg.qr(occupied, mode="complete")[0]
