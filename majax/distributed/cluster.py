"""Builds a tape on a Dask cluster, as tasks that Dask can run again when a worker is lost.

One worker propagates, and the others keep its stretches. In the end each has a consecutive share of the segments, so
that few vectors cross the network.
"""

from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from majax.distributed.remote import ClusterEngine, Link, RemoteSegment
from majax.distributed.stretches import (
    Ending,
    Flags,
    Stretch,
    Survey,
    Walker,
    arm_length,
    first_rows,
    joined,
    last_rows,
    segment_of,
    shares,
    survey,
)
from majax.distributed.workers import Future, Workers, same
from majax.progress import progress
from majax.runtime.program import Program
from majax.runtime.surrogate import Surrogate
from majax.surrogate.budget import Size, parse_size
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.problem import Problem

_USABLE_MEMORY = 0.7  # Dask pauses a worker at 0.8 of its limit
_BYTES_PER_MONOMIAL = 100  # roughly; it only tells Dask that a walker is dear to move


def build_on_cluster(problem: Problem, max_memory: Size | None, client: Any) -> Surrogate:
    """A surrogate whose segments stay on the client's workers. `max_memory` is for each of them."""
    chosen, workers = None if max_memory is None else parse_size(max_memory), Workers(client)
    limit, addresses = chosen or int(_USABLE_MEMORY * workers.memory()), workers.addresses()
    turn, stretches, ending = _record(workers, problem, limit, addresses)
    steps, is_read = workers.upload(ending.steps), ending.is_read

    surveys: list[Survey] = []
    with progress("pruning", len(stretches), "segment") as advance:
        for stretch in reversed(stretches):
            task = partial(survey, outputs=is_read, limit=limit)
            surveys.insert(
                0, workers.result(workers.submit("prune", task, stretch, steps, place=workers.holders([stretch])[0]))
            )
            is_read = surveys[0].inputs
            advance()
    feeding = workers.result(workers.submit("terms", partial(_feeding, is_read), turn))
    del turn, stretch

    rows, middle, segments = workers.upload(first_rows(problem, *feeding), addresses[0]), arm_length(surveys), []
    with progress("scheduling", len(stretches), "segment") as advance:
        for index, share in enumerate(shares(surveys, len(addresses))):
            place, needs = addresses[share], (stretches.pop(0), steps, rows)
            link = workers.submit("segment", partial(_link, surveys[index], index >= middle), *needs, place=place)
            shape = workers.result(workers.submit("shape", attrgetter("segment.shape"), link, place=place))
            segments.append(RemoteSegment(shape, link, workers))
            if stretches:
                rows = workers.submit("rows", partial(_next_rows, surveys[index]), *needs, place=place)
            advance()
    engine = ClusterEngine(joined(segments, surveys, ending, feeding), problem.circuit.num_parameters, workers)
    return Surrogate(Program(problem, engine), problem.coefficients)


def _record(
    workers: Workers, problem: Problem, limit: int, addresses: list[str]
) -> tuple[Future, list[Future], Ending]:
    """The futures of the last turn and of every stretch, and the ending."""
    home, keepers = addresses[0], addresses[1:] or addresses
    source, turn, ending = workers.upload(problem, home), None, None
    stretches: list[Future] = []
    with progress("propagating", None, "segment") as advance:
        while ending is None:
            turn = workers.submit("propagate", partial(_next_turn, len(stretches), limit), source, turn, place=home)
            stretch = workers.submit("stretch", attrgetter("stretch"), turn, place=home)
            stretches.append(workers.submit("keep", same, stretch, place=keepers[len(stretches) % len(keepers)]))
            del stretch
            ending = workers.result(workers.submit("ending", attrgetter("ending"), turn, place=home))
            workers.wait(stretches[-1])
            advance()
    return turn, stretches, ending


@dataclass(eq=False)
class _Turn:
    """A stretch, and the walker that recorded it. The next turn takes the walker over, since a copy would be as large."""

    stretch: Stretch
    walker: Walker | None
    ending: Ending | None

    def __sizeof__(self) -> int:
        return self.stretch.pairs.nbytes + (_BYTES_PER_MONOMIAL * self.walker.num_live if self.walker else 0)


def _next_turn(index: int, limit: int, problem: Problem, before: _Turn | None) -> _Turn:
    walker = None
    if before is not None:
        walker, before.walker = before.walker, None
    if walker is None:  # the first turn, or one that Dask runs for a second time
        walker = Walker(problem, limit)
        for _ in range(index):
            walker.record()
    stretch = walker.record()
    return _Turn(stretch, walker, walker.ending)


def _feeding(is_read: Flags, last: _Turn) -> tuple[np.ndarray, np.ndarray]:
    assert last.walker is not None
    return last.walker.feeding(is_read)


def _link(found: Survey, transposed: bool, stretch: Stretch, steps: HeisenbergSteps, rows: np.ndarray) -> Link:
    return Link(segment_of(found.graph(stretch, steps, rows), steps, transposed), steps.table)


def _next_rows(found: Survey, stretch: Stretch, steps: HeisenbergSteps, rows: np.ndarray) -> np.ndarray:
    return last_rows(found.graph(stretch, steps, rows))
