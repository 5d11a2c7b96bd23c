"""The energy of determinants, and the search for the lowest."""

import itertools
import math
from typing import NamedTuple

import numpy as np

SpinBlocks = tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

_MAX_STRINGS = 200_000  # occupations of one spin that the exhaustive search lists
_MAX_DETERMINANTS = 12_000_000
_STARTS = 24
_TIE_BREAK = 1e-9
_ROUNDING = 1e-11


class DiagonalEnergy(NamedTuple):
    """E(n) = linear·n + ½ n·pairs·n for occupations n of 0 or 1. `pairs` is symmetric with a zero diagonal."""

    linear: np.ndarray
    pairs: np.ndarray

    def __call__(self, occupations: np.ndarray) -> np.ndarray:
        return np.sum((self.linear + 0.5 * occupations @ self.pairs) * occupations, axis=-1)

    def part(self, modes: slice) -> "DiagonalEnergy":
        return DiagonalEnergy(self.linear[modes], self.pairs[modes, modes])


def diagonal_energy(blocks: SpinBlocks) -> DiagonalEnergy:
    """The Slater-Condon rule for a determinant's own energy, over modes."""
    (a, b), (aa, ab, bb) = blocks
    alpha, beta = (np.einsum("ppqq->pq", block) - np.einsum("pqqp->pq", block) for block in (aa, bb))
    mixed = np.einsum("ppqq->pq", ab)
    pairs = np.block([[alpha, mixed], [mixed.T, beta]]).real
    return DiagonalEnergy(np.concatenate([a.diagonal(), b.diagonal()]).real, (pairs + pairs.T) / 2)


def lowest_determinant(blocks: SpinBlocks, num_electrons: tuple[int, int], closed_shell: bool) -> tuple[int, ...]:
    """The occupied modes of the determinant with the least energy: exact for small spaces, else a tabu search."""
    energy = _with_tie_break(diagonal_energy(blocks), blocks[0])
    size = len(energy.linear) // 2
    alpha, beta = num_electrons
    if closed_shell:
        occupations = np.tile(_lowest_closed_shell(energy, alpha), 2)
    elif (
        max(strings := (math.comb(size, alpha), math.comb(size, beta))) <= _MAX_STRINGS
        and math.prod(strings) <= _MAX_DETERMINANTS
    ):
        occupations = _lowest_of_all(energy, alpha, beta)
    else:
        nested = np.concatenate([_lowest_closed_shell(energy, count) for count in num_electrons])
        occupations = _tabu_search(energy, nested, num_spins=2)
    return tuple(np.flatnonzero(occupations).tolist())


def _with_tie_break(energy: DiagonalEnergy, one_body: tuple[np.ndarray, np.ndarray]) -> DiagonalEnergy:
    """Among equal energies, as on a lattice, prefer the determinant whose electrons can hop most."""
    hopping = np.zeros_like(energy.pairs)
    size = len(hopping) // 2
    hopping[:size, :size], hopping[size:, size:] = (np.abs(block) ** 2 for block in one_body)
    np.fill_diagonal(hopping, 0)
    if hopping.any():
        hopping = _TIE_BREAK * (hopping / hopping.max())
    return DiagonalEnergy(energy.linear - hopping.sum(axis=1), energy.pairs + 2 * hopping)


def _strings(size: int, count: int) -> np.ndarray:
    """Every way to occupy `count` of `size` orbitals, the first orbitals first."""
    total = math.comb(size, count)
    chosen = np.fromiter(itertools.chain.from_iterable(itertools.combinations(range(size), count)), np.intp)
    strings = np.zeros((total, size))
    np.put_along_axis(strings, chosen.reshape(total, count), 1.0, axis=1)
    return strings


def _first_lowest(energies: np.ndarray) -> int:
    return int(np.argmax(energies <= energies.min() + _ROUNDING))


def _lowest_closed_shell(energy: DiagonalEnergy, count: int) -> np.ndarray:
    size = len(energy.linear) // 2
    pairs = energy.pairs.reshape(2, size, 2, size).sum(axis=(0, 2))
    linear = energy.linear.reshape(2, size).sum(axis=0) + pairs.diagonal() / 2
    np.fill_diagonal(pairs, 0)
    paired = DiagonalEnergy(linear, pairs)
    if math.comb(size, count) > _MAX_STRINGS:
        return _tabu_search(paired, (np.arange(size) < count).astype(float), num_spins=1)
    strings = _strings(size, count)
    return strings[_first_lowest(paired(strings))]


def _lowest_of_all(energy: DiagonalEnergy, alpha: int, beta: int) -> np.ndarray:
    size = len(energy.linear) // 2
    up, down = _strings(size, alpha), _strings(size, beta)
    energies = up @ energy.pairs[:size, size:] @ down.T
    energies += energy.part(slice(size))(up)[:, None]
    energies += energy.part(slice(size, None))(down)
    row, column = divmod(_first_lowest(energies), len(down))
    return np.concatenate([up[row], down[column]])


def _tabu_search(energy: DiagonalEnergy, guess: np.ndarray, num_spins: int) -> np.ndarray:
    """Walk from `guess` and from seeded shuffles of it, all at once.

    Each step makes the best move of one electron within its spin, uphill if need be. The two modes then rest for a
    few steps, which carries the walk out of a local minimum.
    """
    rng = np.random.default_rng(0)
    modes, walks = len(guess), np.arange(_STARTS)
    spin = np.arange(modes) * num_spins // modes
    occupations = rng.permuted(np.tile(guess.reshape(num_spins, -1), (_STARTS, 1, 1)), axis=2).reshape(_STARTS, modes)
    occupations[0] = guess
    best, lowest = occupations.copy(), energy(occupations)
    rests_until = np.zeros(occupations.shape)
    attraction = np.where(spin[:, None] == spin, -energy.pairs, np.inf)
    for step in range(4 * modes):
        field = energy.linear + occupations @ energy.pairs
        leave = np.where((occupations == 1) & (rests_until <= step), -field, np.inf)
        enter = np.where((occupations == 0) & (rests_until <= step), field, np.inf)
        changes = (leave[:, :, None] + enter[:, None, :] + attraction).reshape(_STARTS, -1)
        moves = changes.argmin(axis=1)
        moving = walks[np.isfinite(changes[walks, moves])]
        for mode, value in zip(np.divmod(moves[moving], modes), (0, 1), strict=True):
            occupations[moving, mode] = value
            rests_until[moving, mode] = step + rng.integers(2, 4 + modes // 8, len(moving))
        energies = energy(occupations)
        better = energies < lowest - _ROUNDING
        best[better], lowest[better] = occupations[better], energies[better]
    return best[_first_lowest(lowest)]
