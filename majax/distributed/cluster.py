"""Builds a tape on a Dask cluster, as tasks that Dask can run again when a worker is lost.

One worker propagates, and the others keep its stretches on their disks. In the end each has a consecutive share of the
segments, so that few vectors cross the network.
"""

from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from majax.compile.tape.chunks import (
    Ending,
    Flags,
    Stretch,
    Survey,
    Walker,
    first_rows,
    graph_of,
    last_rows,
    num_monomials,
    survey,
)
from majax.compile.tape.instructions import TWO_HALVES_WORK, Tape
from majax.compile.tape.schedule import schedule
from majax.distributed.remote import ClusterEngine, Link, RemoteSegment
from majax.distributed.spilling import Parked, call_unparked, parked
from majax.distributed.workers import Future, Workers
from majax.runtime.program import Program
from majax.runtime.surrogate import Surrogate
from majax.support.memory import Size, parse_size
from majax.support.progress import progress
from majax.surrogate.factors import HeisenbergSteps
from majax.surrogate.graph import PathGraph
from majax.surrogate.problem import Problem

_USABLE_MEMORY = 0.7  # Dask pauses a worker at 0.8 of its limit
_BYTES_PER_MONOMIAL = 100  # roughly; it only tells Dask that a walker is dear to move


def build_on_cluster(problem: Problem, max_memory: Size | None, client: Any) -> Surrogate:
    """A surrogate whose segments stay on the client's workers. `max_memory` is for each of them."""
    chosen, workers = None if max_memory is None else parse_size(max_memory), Workers(client)
    limit, addresses = chosen or int(_USABLE_MEMORY * workers.memory()), workers.addresses()
    turn, stretches, ending = _record(workers, problem, limit, addresses)
    steps = workers.upload(ending.steps)
    surveys = _survey_all(workers, stretches, steps, ending.is_read, limit)
    terms, term_inputs = workers.result(workers.submit("terms", partial(_feeding, surveys[0].inputs), turn))
    del turn

    # A result goes when its future does, so each future is let go as soon as its last use is submitted.
    handed, segments = [workers.upload(first_rows(problem, terms, term_inputs), addresses[0])], []
    has_two_arms = sum(each.cost for each in surveys) >= TWO_HALVES_WORK
    middle = max(1, int(np.count_nonzero(_shares(surveys, 1 + has_two_arms) == 0)))
    with progress("scheduling", len(stretches), "segment") as advance:
        for index, share in enumerate(_shares(surveys, len(addresses))):
            submit = partial(workers.submit, place=addresses[share])
            task = partial(call_unparked, graph_of, surveys[index].outputs, limit)
            graph = submit("graph", task, stretches.pop(0), steps, handed.pop())
            link = submit("segment", partial(_link, index >= middle), graph, steps)
            shape = workers.result(submit("shape", attrgetter("segment.shape"), link))
            segments.append(RemoteSegment(shape, link, workers))
            handed.append(submit("rows", last_rows, graph))
            del graph
            advance()
    arms = tuple(segments[:middle]), tuple(segments[middle:][::-1])
    tape = Tape(ending.steps.table, *arms, ending.weights, terms, term_inputs, num_monomials(surveys))
    return Surrogate(
        Program(problem, ClusterEngine(tape, problem.circuit.num_parameters, workers)), problem.coefficients
    )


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
            stretches.append(workers.submit("keep", parked, stretch, place=keepers[len(stretches) % len(keepers)]))
            del stretch
            ending = workers.result(workers.submit("ending", attrgetter("ending"), turn, place=home))
            workers.wait(stretches[-1])
            advance()
    return turn, stretches, ending


def _survey_all(workers: Workers, stretches: list[Future], steps: Future, is_read: Flags, limit: int) -> list[Survey]:
    surveys: list[Survey] = []
    with progress("pruning", len(stretches), "segment") as advance:
        for stretch, place in zip(stretches[::-1], workers.holders(stretches)[::-1], strict=True):
            task = workers.submit("prune", partial(call_unparked, survey, is_read, limit), stretch, steps, place=place)
            surveys.append(workers.result(task))
            is_read = surveys[-1].inputs
            advance()
    return surveys[::-1]


def _shares(surveys: list[Survey], count: int) -> np.ndarray:
    """For each stretch, which of `count` consecutive parts of about equal cost it falls in."""
    costs = np.array([each.cost + 1.0 for each in surveys])
    return ((np.cumsum(costs) - costs / 2) * count / costs.sum()).astype(np.int64)


@dataclass(eq=False)
class _Turn:
    """A stretch, and the walker that recorded it. The next turn takes the walker over, to spare a copy."""

    stretch: Parked | Stretch
    walker: Walker | None
    ending: Ending | None

    def __sizeof__(self) -> int:
        return _BYTES_PER_MONOMIAL * self.walker.num_live if self.walker else 0


def _next_turn(index: int, limit: int, problem: Problem, before: _Turn | None) -> _Turn:
    walker = None
    if before is not None:
        walker, before.walker = before.walker, None
    if walker is None:  # the first turn, or one that Dask runs for a second time
        walker = Walker(problem, limit)
        for _ in range(index):
            walker.record()
    stretch = Parked(walker.record())
    return _Turn(stretch, walker, walker.ending)


def _feeding(is_read: Flags, last: _Turn) -> tuple[np.ndarray, np.ndarray]:
    assert last.walker is not None
    return last.walker.feeding(is_read)


def _link(transposed: bool, graph: PathGraph, steps: HeisenbergSteps) -> Link:
    return Link(schedule(graph, steps, graph.first_step, graph.stop_step, transposed=transposed), steps.table)
