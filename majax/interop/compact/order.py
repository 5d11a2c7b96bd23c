"""The order of modes with the shortest Jordan-Wigner strings, by simulated annealing.

The kernels hold a bit set over the blocks for each mode. When two neighbours trade places, each enters or leaves the
strings of the blocks that flip the other, and nothing else changes.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import WORD_BITS, popcount
from majax.native.jit import in_place_kernel, inline
from majax.support.progress import progress

# Words that all sweeps together may visit, and the most sweeps of one run. Both trade time for shorter strings.
_WORK = 3 * 10**8
_MOST_SWEEPS = 600
# Runs end in different minima, so several short ones beat a long one.
_MOST_RUNS = 8
# In Z's for each block that flips a typical mode.
_HOT = 1.0
_COLD = 0.02
_SWEEPS_BETWEEN_PARITIES = 4


class Strings(NamedTuple):
    """Boolean tables by block and mode: what a block flips, where it has a Z, and where a Z costs CNOTs."""

    flipped: np.ndarray
    phased: np.ndarray
    costly: np.ndarray


class Ordering(NamedTuple):
    """The modes in their new order; each block's Z's in it; and the conserved parity that each block took on."""

    order: np.ndarray
    phased: np.ndarray
    parities: np.ndarray


def annealed_order(strings: Strings, parities: np.ndarray, inversion_cost: float) -> Ordering:
    """Find an order with few costly Z's.

    Args:
        parities: a Boolean row for each set of modes whose Z's any block may take on.
        inversion_cost: in Z's, for each pair of modes that leaves its present order.
    """
    num_blocks, num_modes = strings.flipped.shape
    flipped, phased, costly = map(_bit_sets, strings)
    sweeps = _WORK // (num_modes**2 * (flipped.shape[1] + 8))
    runs = min(max(sweeps // _MOST_SWEEPS, 1), _MOST_RUNS)
    sweeps = min(sweeps, _MOST_SWEEPS, 2 * num_modes**2)
    temperatures = np.geomspace(_HOT, _COLD, sweeps) * strings.flipped.sum() / num_modes
    random = np.random.default_rng(0)
    best = _Run(flipped, phased, costly, parities, inversion_cost)
    best.take_parities()
    with progress("ordering modes", runs * sweeps, "sweep") as advance:
        for _ in range(runs if best.cost() else 0):
            run = _Run(flipped, phased, costly, parities, inversion_cost)
            for sweep, temperature in enumerate(temperatures):
                run.sweep(temperature * random.gumbel(size=(num_modes, num_modes)))
                if sweep % _SWEEPS_BETWEEN_PARITIES == 0:
                    run.take_parities()
                advance()
            run.sweep(np.zeros((num_modes, num_modes)))
            run.take_parities()
            best = min(best, run, key=_Run.cost)
    return Ordering(best.order, _table(best.phased, num_blocks), _table(best.taken, num_blocks))


class _Run:
    """One order as it is annealed, with the strings that it gives."""

    def __init__(
        self, flipped: np.ndarray, phased: np.ndarray, costly: np.ndarray, parities: np.ndarray, inversion_cost: float
    ) -> None:
        self.order = np.arange(len(flipped))
        self.phased = phased.copy()
        self.taken = np.zeros_like(phased)
        self._flipped = flipped
        self._costly = costly
        self._parities = np.ascontiguousarray(parities)
        self._inversion_cost = inversion_cost

    def sweep(self, noise: np.ndarray) -> None:
        _move_each_mode(self.order, self._flipped, self.phased, self._costly, self._inversion_cost, noise)

    def take_parities(self) -> None:
        _take_parities(self._parities, self.phased, self._costly, self.taken, np.empty(WORD_BITS, np.int64))

    def cost(self) -> float:
        inversions = np.triu(self.order[:, None] > self.order).sum()
        return float(
            np.unpackbits((self.phased & self._costly).view(np.uint8)).sum() + self._inversion_cost * inversions
        )


def _bit_sets(table: np.ndarray) -> np.ndarray:
    """Return a bit set over the blocks for each mode."""
    padded = np.pad(table.T, ((0, 0), (0, -len(table) % WORD_BITS)))
    return np.ascontiguousarray(np.packbits(padded, axis=1, bitorder="little")).view(np.uint64)


def _table(bit_sets: np.ndarray, num_blocks: int) -> np.ndarray:
    return np.unpackbits(bit_sets.view(np.uint8), axis=1, count=num_blocks, bitorder="little").T.astype(bool)


@inline
def _trade_places(order: np.ndarray, place: int, flipped: np.ndarray, phased: np.ndarray, costly: np.ndarray) -> int:
    """Swap the modes at `place` and after it; return the change in the number of costly Z's."""
    left = order[place]
    right = order[place + 1]
    order[place] = right
    order[place + 1] = left
    change = 0
    for mode, other in ((left, right), (right, left)):
        for word in range(flipped.shape[1]):
            before = phased[mode, word]
            after = before ^ flipped[other, word]
            phased[mode, word] = after
            change += popcount(after & costly[mode, word]) - popcount(before & costly[mode, word])
    return change


@in_place_kernel
def _move_each_mode(
    order: np.ndarray,
    flipped: np.ndarray,
    phased: np.ndarray,
    costly: np.ndarray,
    inversion_cost: float,
    noise: np.ndarray,
) -> None:
    """Slide each mode through all places, and leave it where the cost less `noise[mode, place]` is lowest."""
    last = len(order) - 1
    for mode in range(len(order)):
        start = 0
        while order[start] != mode:
            start += 1
        for place in range(start - 1, -1, -1):
            _trade_places(order, place, flipped, phased, costly)
        cost = 0.0
        lowest = -noise[mode, 0]
        best = 0
        for place in range(last):
            cost += inversion_cost if mode < order[place + 1] else -inversion_cost
            cost += _trade_places(order, place, flipped, phased, costly)
            if cost - noise[mode, place + 1] < lowest:
                lowest = cost - noise[mode, place + 1]
                best = place + 1
        for place in range(last - 1, best - 1, -1):
            _trade_places(order, place, flipped, phased, costly)


@in_place_kernel
def _take_parities(
    parities: np.ndarray, phased: np.ndarray, costly: np.ndarray, taken: np.ndarray, savings: np.ndarray
) -> None:
    """Multiply each block by every parity that shortens its string, and note that in `taken`."""
    for parity in range(len(parities)):
        for word in range(phased.shape[1]):
            for block in range(WORD_BITS):
                savings[block] = 0
            for mode in range(len(phased)):
                if parities[parity, mode]:
                    removed = costly[mode, word] & phased[mode, word]
                    added = costly[mode, word] & ~phased[mode, word]
                    for block in range(WORD_BITS):
                        savings[block] += np.int64(removed >> np.uint64(block)) & 1
                        savings[block] -= np.int64(added >> np.uint64(block)) & 1
            shortened = np.uint64(0)
            for block in range(WORD_BITS):
                shortened |= np.uint64(savings[block] > 0) << np.uint64(block)
            for mode in range(len(phased)):
                if parities[parity, mode]:
                    phased[mode, word] ^= shortened
                    taken[mode, word] ^= shortened
