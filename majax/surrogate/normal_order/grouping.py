"""Finds a gate's matrix updates: the live strings with one outside, whose variables are one component.

Arrays are pointers here.
"""

from typing import NamedTuple

import numpy as np

from majax.native.bits import value_if
from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of, clear, offset, prefetch
from majax.surrogate.normal_order.catalogue import DEFAULT, FIRST_MEMBER, MATRIX, PLACE_COLUMNS, CatalogueArrays
from majax.surrogate.normal_order.splitting import Split
from majax.surrogate.walks.matrices import ARITY, LAYOUT_COLUMNS

RUN_COLUMNS = 2
RUN_MATRIX, RUN_STOP = range(RUN_COLUMNS)
NO_UPDATE = 0
CELLS_PER_CANDIDATE = 8  # at most, and half as many at least
_LOOKAHEAD = 16  # candidates
_MULTIPLIER = 0x9E3779B1  # odd, so that components with close numbers get cells far apart


class Grouping(NamedTuple):
    """Which update each candidate belongs to. Updates by one matrix make a *run*, whose operands are consecutive.

    Updates are numbered from 1.
    """

    updates: np.ndarray  # by candidate; NO_UPDATE if it takes just its default factor
    leaders: np.ndarray  # by update: its first candidate
    components: np.ndarray  # by update: the place of its first member
    first_operands: np.ndarray  # by update
    runs: np.ndarray  # rows (matrix, stop operand)
    cells: np.ndarray  # room for a hash table of the updates
    run_of_matrix: np.ndarray  # valid only where its run names the matrix back


@inline
def number_updates(candidates: Split, count: int, words: int, catalogue: CatalogueArrays, grouping: Grouping) -> int:
    """Number the updates by a hash join of the candidates on their outside and their component, and return their count.

    No jump depends on whether an update is new, which could not be predicted.
    """
    outsides = candidates.outsides
    updates, leaders, components, _, _, cells, _ = grouping
    num_cells = 1
    while 2 * num_cells <= CELLS_PER_CANDIDATE * count:
        num_cells *= 2
    clear(cells, num_cells)
    leaders[NO_UPDATE] = 0
    num_updates = 0
    for i in range(count):
        prefetch(
            address_of(offset(cells, _home(candidates, catalogue, min(i + _LOOKAHEAD, count - 1)) & num_cells - 1))
        )
        place = offset(catalogue.places, PLACE_COLUMNS * candidates.places[i])
        updates[i] = NO_UPDATE
        if place[MATRIX] == DEFAULT:
            continue
        component = place[FIRST_MEMBER]
        index = _home(candidates, catalogue, i)
        while True:
            index &= num_cells - 1
            update = as_int(cells[index])
            difference = np.uint64(components[update] ^ component)
            for k in range(words):
                keep_scalar()
                difference |= outsides[words * leaders[update] + k] ^ outsides[words * i + k]
            if _is_either_zero(difference, np.uint64(update)):  # the cell matches, or is empty
                break
            index += 1
        leaders[num_updates + 1] = i
        components[num_updates + 1] = component
        num_updates += update == NO_UPDATE
        cells[index] = updates[i] = update | value_if(update == NO_UPDATE, num_updates)
    return num_updates


@inline
def _is_either_zero(first: np.uint64, second: np.uint64) -> bool:
    """Test both words with one jump, where `or` would take two."""
    return not min(first, second)


@inline
def _home(candidates: Split, catalogue: CatalogueArrays, i: int) -> int:
    """Return a hash of a candidate's outside and component."""
    return candidates.digests[i] + _MULTIPLIER * catalogue.places[PLACE_COLUMNS * candidates.places[i] + FIRST_MEMBER]


@inline
def sort_into_runs(num_updates: int, catalogue: CatalogueArrays, grouping: Grouping) -> int:
    """Fill in each update's first operand, and the runs. Returns how many those are."""
    _, _, components, first_operands, runs, _, run_of_matrix = grouping
    num_runs = 0
    for update in range(1, num_updates + 1):
        matrix = catalogue.places[PLACE_COLUMNS * components[update] + MATRIX]
        if (
            not 0 <= run_of_matrix[matrix] < num_runs
            or runs[RUN_COLUMNS * run_of_matrix[matrix] + RUN_MATRIX] != matrix
        ):
            run_of_matrix[matrix] = num_runs
            runs[RUN_COLUMNS * num_runs + RUN_MATRIX] = matrix
            runs[RUN_COLUMNS * num_runs + RUN_STOP] = 0
            num_runs += 1
        run = offset(runs, RUN_COLUMNS * run_of_matrix[matrix])
        first_operands[update] = run[RUN_STOP]  # within its run, for now
        run[RUN_STOP] += catalogue.layout[LAYOUT_COLUMNS * matrix + ARITY]

    for index in range(1, num_runs):
        keep_scalar()
        runs[RUN_COLUMNS * index + RUN_STOP] += runs[RUN_COLUMNS * (index - 1) + RUN_STOP]
    for update in range(1, num_updates + 1):
        keep_scalar()
        index = run_of_matrix[catalogue.places[PLACE_COLUMNS * components[update] + MATRIX]]
        first_operands[update] += runs[RUN_COLUMNS * max(index - 1, 0) + RUN_STOP] * (index > 0)
    return num_runs
