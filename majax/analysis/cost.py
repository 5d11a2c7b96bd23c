"""What a surrogate's gradient would cost, in a unit that both kinds of truncation share."""

import math
from collections.abc import Iterator

from majax.support.errors import MemoryLimitError
from majax.support.memory import Size
from majax.surrogate.monomials.recording import Recorder
from majax.surrogate.normal_order.recording import StringRecorder
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem

_PAIR_UPDATES_PER_OPERAND = 0.6  # of a matrix update, by their times in a gradient
_PAIR_UPDATES_PER_STEP = 4.0  # its sine and cosine
_CHUNK = 250_000  # pair updates or operands that are held at once


def gradient_cost(problem: Problem, max_memory: Size | None, ceiling: float = math.inf) -> float:
    """In pair updates, counted by a propagation that keeps no tape. Infinite past `ceiling`, or out of memory."""
    costs = _string_costs if problem.truncation.normal_order else _monomial_costs
    total = 0.0
    try:
        for cost in costs(problem, Budget(max_memory)):
            total += cost
            if total > ceiling:
                return math.inf
    except MemoryLimitError:
        return math.inf
    return total


def _monomial_costs(problem: Problem, budget: Budget) -> Iterator[float]:
    recorder = Recorder(problem, budget)
    yield _PAIR_UPDATES_PER_STEP * recorder.steps.size
    while not recorder.is_done:
        budget.held = 0
        yield recorder.record(_CHUNK, with_rows=False).num_pair_updates


def _string_costs(problem: Problem, budget: Budget) -> Iterator[float]:
    recorder = StringRecorder(problem, budget)
    yield _PAIR_UPDATES_PER_STEP * recorder.steps.size
    while not recorder.is_done:
        budget.held = 0
        yield _PAIR_UPDATES_PER_OPERAND * len(recorder.record(_CHUNK).operands)
