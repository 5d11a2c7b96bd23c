"""The record of what steps do to pairs of partners.

A *pair update* mixes the coefficients of two partners by the step's sine. A *run* is a list of one step's pair
updates that have no monomial in common, and that share a sign.
"""

from typing import NamedTuple

import numpy as np

from majax.native.jit import inline
from majax.native.memory import data_address, offset
from majax.native.tasks import Tasks
from majax.surrogate.monomials.branching import NEGATIVE
from majax.surrogate.monomials.merging import Merge, merge_step, serve_merge
from majax.surrogate.monomials.shard_step import Shards

PAIR_BYTES = 8  # two 32-bit positions or labels
MOST_STEPS = 32  # that the walk takes without a return to Python
_SPARE_PAIRS = 2**16  # so that small steps can follow one another

# The words of a *ledger*. From `_RUNS` on, it has a run's row for each step.
_JOB, _MERGE, _PAIRS, _ROOM, _MOST_PAIRS, _IS_ONE_WAY, _FIRST_LABEL, _FIRST_PAIR, _NUM_STEPS, _RUNS = range(10)

RUN_COLUMNS = 5
RUN_STEP, RUN_FIRST_NEW_LABEL, RUN_SIZE, RUN_SIGN, RUN_ONE_WAY = range(RUN_COLUMNS)


class Stretch(NamedTuple):
    """Consecutive runs of pairs `(a, b)`: `b` gains `sign * sin * a`, and unless one way, `a` loses `sign * sin * b`.

    Labels from a run's first new one on are new in its step.
    """

    pairs: np.ndarray
    runs: np.ndarray


class Labelling:
    """Turns the pairs that steps leave in `found` into runs, and labels the new partners. See `Merge.of`."""

    def __init__(self, shards: Shards, keeps_order: bool) -> None:
        self._pairs = np.empty((len(shards.found) + _SPARE_PAIRS, 2), np.uint32)
        self.ledger = np.zeros(_RUNS + RUN_COLUMNS * MOST_STEPS, np.int64)
        self._merge = Merge.of(shards, keeps_order)
        self._tasks = Tasks(serve_merge, self._merge)
        addresses = self._tasks.job, data_address(self._merge.step), data_address(self._pairs)
        self.ledger[:_MOST_PAIRS] = *addresses, len(self._pairs)

    def begin(self, first_label: int, most_pairs: float, one_way: bool) -> None:
        """Get ready for `label_step`. One-way steps come one at a time."""
        self.ledger[_MOST_PAIRS:_RUNS] = min(most_pairs, len(self._pairs)), one_way, first_label, 0, 0

    def end(self, first_step: int, signs: np.ndarray) -> tuple[Stretch, int]:
        """Return the steps since `begin`, given the signs of all the steps; and how many labels there are now."""
        is_one_way, num_labels, num_pairs, num_steps = self.ledger[_IS_ONE_WAY:_RUNS].tolist()
        runs = self.ledger[_RUNS:].reshape(-1, RUN_COLUMNS)[:num_steps].copy()
        runs[:, RUN_STEP] += first_step
        runs[:, RUN_SIGN] = signs[first_step : first_step + num_steps]
        stretch = Stretch(self._pairs[:num_pairs].copy(), runs)
        return _by_sign(stretch, self._merge.signs[:num_pairs] == NEGATIVE) if is_one_way else stretch, num_labels


def _by_sign(step: Stretch, is_negative: np.ndarray) -> Stretch:
    """Split a run by its signs.

    A one-way pair cannot be reversed to absorb a minus, so the sign moves from the branches to two runs.
    """
    parts = step.pairs[~is_negative], step.pairs[is_negative]
    runs = np.repeat(step.runs, 2, axis=0)
    runs[:, RUN_SIZE] = list(map(len, parts))
    runs[:, RUN_SIGN] *= [1, -1]
    runs[:, RUN_ONE_WAY] = True
    return Stretch(np.concatenate(parts), runs)


@inline
def label_step(ledger: np.ndarray, num_matched: int, num_new: int, num_live: int) -> bool:
    """Merge the pairs of the step that has just been taken, and say whether another may follow. Takes a pointer."""
    run = offset(ledger, _RUNS + RUN_COLUMNS * ledger[_NUM_STEPS])
    run[RUN_STEP] = ledger[_NUM_STEPS]
    run[RUN_FIRST_NEW_LABEL] = ledger[_FIRST_LABEL]
    run[RUN_SIZE] = num_matched + num_new
    pairs = ledger[_PAIRS] + PAIR_BYTES * ledger[_FIRST_PAIR]
    merge_step(ledger[_JOB], ledger[_MERGE], pairs, num_matched, num_new, ledger[_FIRST_LABEL], ledger[_IS_ONE_WAY])
    ledger[_FIRST_LABEL] += num_new
    ledger[_FIRST_PAIR] += num_matched + num_new
    ledger[_NUM_STEPS] += 1
    return (ledger[_FIRST_PAIR] < ledger[_MOST_PAIRS]) & (ledger[_FIRST_PAIR] + num_live <= ledger[_ROOM])
