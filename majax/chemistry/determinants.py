"""The energy of determinants, and the search for the lowest. A *string* is the occupations of one spin."""

import itertools
import math
from typing import NamedTuple

import numpy as np

# ((a, b), (aa, ab, bb)): the one-body and two-body integrals by spin.
SpinBlocks = tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

# The exhaustive search lists at most so many.
_MAX_STRINGS = 200_000
_MAX_DETERMINANTS = 12_000_000
# Energies this close are equal. The tie break is larger, but too small to reorder others.
_ROUNDING = 1e-11
_TIE_BREAK = 1e-9

_TABU_WALKS = 24
_SCOUTING_WALKS = 2
_TABU_STEPS_PER_MODE = 4
# A mode's tenure, the number of steps for which it may not change again, is drawn from a range that grows with size.
_SHORTEST_TENURE = 2
_TENURE_CHOICES = 2
_MODES_PER_EXTRA_TENURE = 8


class DiagonalEnergy(NamedTuple):
    """E(n) = linear·n + ½ n·pairs·n for occupations n of 0 or 1. `pairs` is symmetric with a zero diagonal."""

    linear: np.ndarray
    pairs: np.ndarray

    def __call__(self, occupations: np.ndarray) -> np.ndarray:
        return np.sum((self.linear + 0.5 * occupations @ self.pairs) * occupations, axis=-1)

    def occupations(self, occupied: tuple[int, ...]) -> np.ndarray:
        return np.isin(np.arange(len(self.linear)), occupied).astype(float)

    def part(self, modes: slice) -> "DiagonalEnergy":
        return DiagonalEnergy(self.linear[modes], self.pairs[modes, modes])


def diagonal_energy(blocks: SpinBlocks) -> DiagonalEnergy:
    """Return the Slater-Condon rule for a determinant's own energy, over modes."""
    (a, b), (aa, ab, bb) = blocks
    alpha, beta = (np.einsum("ppqq->pq", block) - np.einsum("pqqp->pq", block) for block in (aa, bb))
    opposite = np.einsum("ppqq->pq", ab)
    pairs = np.block([[alpha, opposite], [opposite.T, beta]]).real
    return DiagonalEnergy(np.concatenate([a.diagonal(), b.diagonal()]).real, (pairs + pairs.T) / 2)


def lowest_determinant(blocks: SpinBlocks, num_electrons: tuple[int, int], closed_shell: bool) -> tuple[int, ...]:
    """Return the occupied modes of the lowest determinant: exact for small spaces, else a tabu search."""
    one_body, _ = blocks
    energy = _with_tie_break(diagonal_energy(blocks), one_body)
    size = len(energy.linear) // 2
    alpha, beta = num_electrons
    string_counts = [math.comb(size, count) for count in num_electrons]
    if closed_shell:
        occupations = np.tile(_lowest_closed_shell(energy, alpha), 2)
    elif max(string_counts) <= _MAX_STRINGS and math.prod(string_counts) <= _MAX_DETERMINANTS:
        occupations = _lowest_of_all(energy, alpha, beta)
    else:
        guess = np.concatenate([_lowest_closed_shell(energy, count) for count in num_electrons])
        occupations = _tabu_search(energy, guess, num_spins=2)
    return tuple(np.flatnonzero(occupations).tolist())


def open_shells_may_be_lower(blocks: SpinBlocks, closed_shell: tuple[int, ...]) -> bool:
    """Say whether a short search from this determinant finds a lower one. It costs a fraction of the full search."""
    energy = diagonal_energy(blocks)
    start = energy.occupations(closed_shell)
    found = _tabu_search(energy, start, num_spins=2, num_walks=_SCOUTING_WALKS)
    return bool(energy(found) < energy(start) - _TIE_BREAK)


def _with_tie_break(energy: DiagonalEnergy, one_body: tuple[np.ndarray, np.ndarray]) -> DiagonalEnergy:
    """Adjust the energy to break ties, as on a lattice, for the determinant whose electrons can hop most."""
    hopping = np.zeros_like(energy.pairs)
    size = len(hopping) // 2
    alpha, beta = one_body
    hopping[:size, :size] = np.abs(alpha) ** 2
    hopping[size:, size:] = np.abs(beta) ** 2
    np.fill_diagonal(hopping, 0)
    if hopping.any():
        hopping = _TIE_BREAK * (hopping / hopping.max())
    return DiagonalEnergy(energy.linear - hopping.sum(axis=1), energy.pairs + 2 * hopping)


def _strings(size: int, count: int) -> np.ndarray:
    """List every way to occupy `count` of `size` orbitals, the first orbitals first."""
    total = math.comb(size, count)
    chosen = np.fromiter(itertools.chain.from_iterable(itertools.combinations(range(size), count)), np.intp)
    strings = np.zeros((total, size))
    np.put_along_axis(strings, chosen.reshape(total, count), 1.0, axis=1)
    return strings


def _first_lowest(energies: np.ndarray) -> int:
    return int(np.argmax(energies <= energies.min() + _ROUNDING))


def _lowest_closed_shell(energy: DiagonalEnergy, count: int) -> np.ndarray:
    """Return the string of the lowest determinant that has `count` orbitals doubly occupied."""
    size = len(energy.linear) // 2
    pairs = energy.pairs.reshape(2, size, 2, size).sum(axis=(0, 2))
    linear = energy.linear.reshape(2, size).sum(axis=0) + pairs.diagonal() / 2
    np.fill_diagonal(pairs, 0)
    closed_shell_energy = DiagonalEnergy(linear, pairs)
    if math.comb(size, count) > _MAX_STRINGS:
        first_orbitals = (np.arange(size) < count).astype(float)
        return _tabu_search(closed_shell_energy, first_orbitals, num_spins=1)
    strings = _strings(size, count)
    return strings[_first_lowest(closed_shell_energy(strings))]


def _lowest_of_all(energy: DiagonalEnergy, alpha: int, beta: int) -> np.ndarray:
    size = len(energy.linear) // 2
    up = _strings(size, alpha)
    down = _strings(size, beta)
    energies = up @ energy.pairs[:size, size:] @ down.T
    energies += energy.part(slice(size))(up)[:, None]
    energies += energy.part(slice(size, None))(down)
    row, column = divmod(_first_lowest(energies), len(down))
    return np.concatenate([up[row], down[column]])


def _tabu_search(energy: DiagonalEnergy, guess: np.ndarray, num_spins: int, num_walks: int = _TABU_WALKS) -> np.ndarray:
    """Walk from `guess` and from random shuffles of it, all at once.

    Each step makes the best move of one electron within its spin, uphill if need be. The two modes are then tabu for
    a few steps, which carries the walk out of a local minimum.
    """
    rng = np.random.default_rng(0)
    num_modes = len(guess)
    copies = np.tile(guess.reshape(num_spins, -1), (num_walks, 1, 1))
    occupations = rng.permuted(copies, axis=2).reshape(num_walks, num_modes)
    occupations[0] = guess
    best = occupations.copy()
    lowest = energy(occupations)

    # The electron that moves does not repel itself, and may not change its spin.
    spin = np.arange(num_modes) * num_spins // num_modes
    move_correction = np.where(spin[:, None] == spin, -energy.pairs, np.inf)
    tabu_until = np.zeros(occupations.shape)
    tenure_limit = _SHORTEST_TENURE + _TENURE_CHOICES + num_modes // _MODES_PER_EXTRA_TENURE
    for step in range(_TABU_STEPS_PER_MODE * num_modes):
        walks, sources, targets = _best_moves(energy, occupations, tabu_until <= step, move_correction)
        for modes, occupation in ((sources, 0), (targets, 1)):
            occupations[walks, modes] = occupation
            tabu_until[walks, modes] = step + rng.integers(_SHORTEST_TENURE, tenure_limit, len(walks))
        energies = energy(occupations)
        better = energies < lowest - _ROUNDING
        best[better] = occupations[better]
        lowest[better] = energies[better]
    return best[_first_lowest(lowest)]


def _best_moves(
    energy: DiagonalEnergy, occupations: np.ndarray, allowed: np.ndarray, move_correction: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the walks that can move, and for each the mode to empty and the mode to fill."""
    num_walks, num_modes = occupations.shape
    field = energy.linear + occupations @ energy.pairs
    leave = np.where((occupations == 1) & allowed, -field, np.inf)
    enter = np.where((occupations == 0) & allowed, field, np.inf)
    changes = (leave[:, :, None] + enter[:, None, :] + move_correction).reshape(num_walks, -1)
    moves = changes.argmin(axis=1)
    walks = np.flatnonzero(np.isfinite(changes[np.arange(num_walks), moves]))
    sources, targets = np.divmod(moves[walks], num_modes)
    return walks, sources, targets
