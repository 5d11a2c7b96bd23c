"""From a tape to its flat list of terms, within a limit."""

import math
from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import unique_rows
from majax.compile.network.construction import network_of
from majax.compile.network.graph import ABSENT
from majax.compile.paths.counting import EXACT_FLOATS, rough_count
from majax.compile.paths.polynomials import ROUNDING, expand
from majax.compile.paths.powers import Packing, highest_powers
from majax.compile.tape.instructions import Tape
from majax.native.bits import WORD_BYTES
from majax.support.arguments import whole_number
from majax.support.errors import MemoryLimitError, warn
from majax.support.memory import format_size
from majax.support.messages import (
    MAX_MEMORY,
    Argument,
    Message,
    Remedy,
)
from majax.support.ranges import ranges
from majax.surrogate.problem.budget import Budget

MAX_TERMS = 2_000_000
_TABLE_LIMIT = Argument.named("max_terms", "the limit on the table")
_WORKING_BYTES_PER_TERM = 128  # of max_terms, for the partial sums of shared angles
_COPIES = 5  # of each term, at the peak of compacting or sorting them
_INDEX_BYTES_PER_TERM = 64  # at that peak
_WORST_AMPLIFICATION = 1e7  # of rounding errors, before a warning


class Expansion(NamedTuple):
    """Term `t` adds `coefficients[t]` times the product `keys[t]` to the value of observable `owners[t]`."""

    packing: Packing
    keys: np.ndarray
    owners: np.ndarray
    coefficients: np.ndarray


class Contributions(NamedTuple):
    """A sparse matrix: entry `k` adds `weights[k] * used[sources[k]]` to the coefficient of term `terms[k]`."""

    terms: np.ndarray
    sources: np.ndarray
    weights: np.ndarray


class _Limit(NamedTuple):
    """The most partial terms to hold at once, the reason, and the option that sets it."""

    most_held: int
    cause: Message
    argument: Argument


def expand_tape(
    tape: Tape, owners: np.ndarray, used: np.ndarray | None, max_terms: int, budget: Budget
) -> tuple[Expansion, Contributions]:
    """Return the terms, by observable and then by their number of sines; and how their coefficients follow from `used`.

    Args:
        owners, used: the observable and the coefficient of each of `tape.terms`. Without coefficients, the result
            has every term that some coefficients would give, and its own coefficients are those for all ones.
    """
    max_terms = whole_number(max_terms, "max_terms", 0, highest=None)
    num_paths = rough_count(tape)
    if num_paths > max_terms and not _paths_can_merge(tape):
        raise _refusal(num_paths, Message(_TABLE_LIMIT, f" is {max_terms:,}"), _TABLE_LIMIT)

    packing = Packing.of(tape)
    limit = _partial_term_limit(packing, max_terms, budget)
    distinct = _distinct_terms(tape, packing, owners, used, limit.most_held, budget)
    if distinct is None:
        raise _refusal(num_paths, limit.cause, limit.argument)
    keys, term_owners, contributions = distinct

    coefficients, kept = _summed_coefficients(contributions, used, len(keys))
    if len(kept) > max_terms:
        cause = Message(f"they merge into {len(kept):,} terms, but ", _TABLE_LIMIT, f" is {max_terms:,}")
        raise _refusal(num_paths, cause, _TABLE_LIMIT)
    num_sines = packing.count(keys[kept], cosines=False)
    kept = kept[np.lexsort((num_sines, term_owners[kept]))]
    expansion = Expansion(packing, keys[kept], term_owners[kept].astype(np.int64), coefficients[kept])
    _warn_of_cancellation(expansion, len(owners) if used is None else np.abs(used).sum())
    return expansion, _restricted(contributions, kept, len(keys))


def _paths_can_merge(tape: Tape) -> bool:
    """Say whether two paths from one monomial can have the same factors: through a shared angle, or a fixed one."""
    free_powers, fixed_powers = np.split(highest_powers(tape), [len(tape.angles.parameters)])
    has_both_branches = tape.angles.fixed.all(axis=1)
    return bool(np.any(free_powers > 1) or np.any(fixed_powers[has_both_branches] > 0))


def _partial_term_limit(packing: Packing, max_terms: int, budget: Budget) -> _Limit:
    term_bytes = WORD_BYTES * (packing.num_words + 1)
    allowed = max(MAX_TERMS, max_terms) * max(1, _WORKING_BYTES_PER_TERM // term_bytes)
    affordable = budget.limit // (_COPIES * term_bytes + _INDEX_BYTES_PER_TERM)
    if allowed <= affordable:
        need = f"merging them needs more than the {allowed:,} partial terms that "
        cause = Message(need, _TABLE_LIMIT, f" allows at {max_terms:,}")
        return _Limit(allowed, cause, _TABLE_LIMIT)
    cause = Message(f"merging them needs more than the {format_size(budget.limit)} that ", MAX_MEMORY, " allows")
    return _Limit(affordable, cause, MAX_MEMORY)


def _distinct_terms(
    tape: Tape, packing: Packing, owners: np.ndarray, used: np.ndarray | None, most_held: int, budget: Budget
) -> tuple[np.ndarray, np.ndarray, Contributions] | None:
    """Return the key and the observable of each term, and what adds to it; or None, past `most_held` partial terms."""
    network = network_of(tape, budget)
    store = expand(network, packing, most_held)
    if store is None:
        return None
    outlets = network.outlets[tape.term_inputs]
    contributes = outlets != ABSENT
    if used is not None:
        contributes &= used != 0
    outlets = outlets[contributes]
    sizes = store.sizes[outlets]
    if sizes.sum() > most_held:
        return None

    entries = ranges(store.starts[outlets], sizes)
    sources = np.repeat(np.flatnonzero(contributes), sizes)
    rows, terms = unique_rows(np.column_stack([store.keys[entries], owners[sources].astype(np.uint64)]))
    return rows[:, :-1], rows[:, -1], Contributions(terms, sources, store.coefficients[entries])


def _summed_coefficients(
    contributions: Contributions, used: np.ndarray | None, num_terms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficient of each term, and the terms to keep: all but those that cancel for these coefficients."""
    terms, sources, weights = contributions
    if used is None:
        return np.bincount(terms, weights, num_terms).astype(float), np.arange(num_terms)
    parts = weights * used[sources]
    coefficients = np.bincount(terms, parts, num_terms).astype(float)  # with no terms, bincount gives integers
    magnitudes = np.bincount(terms, np.abs(parts), num_terms)
    return coefficients, np.flatnonzero(np.abs(coefficients) > ROUNDING * magnitudes)


def _restricted(contributions: Contributions, kept: np.ndarray, num_terms: int) -> Contributions:
    """Return the contributions to the `kept` terms, which are numbered anew in that order."""
    terms, sources, weights = contributions
    numbers = np.zeros(num_terms, np.int64)
    numbers[kept] = np.arange(len(kept))
    is_kept = np.isin(terms, kept, kind="table")
    return Contributions(numbers[terms[is_kept]], sources[is_kept], weights[is_kept])


def _refusal(num_paths: float, cause: Message, limit: Argument) -> MemoryLimitError:
    remedies = [
        Remedy("raise ", limit),
        Remedy("build it with a shorter cutoff or ", Argument("max_sines")),
        Remedy("do without a table: use the surrogate itself, ", Argument("lower('xla') or export()")),
    ]
    return MemoryLimitError(
        Message(f"the surrogate has {_count_text(num_paths)} paths, and ", cause, remedies=remedies)
    )


def _count_text(count: float) -> str:
    if count < EXACT_FLOATS:
        return f"{int(count):,}"
    return f"{count:.3g}" if math.isfinite(count) else "over 1e+308"


def _warn_of_cancellation(expansion: Expansion, scale: float) -> None:
    """Warn if the terms cancel so far that digits are lost.

    High powers of a shared angle have huge coefficients of both signs, most of all halfway between the axes.
    """
    degrees = expansion.packing.count(expansion.keys, cosines=True)
    size = np.abs(expansion.coefficients) @ np.exp2(-degrees / 2)  # every factor is 1/√2 there
    if not size <= _WORST_AMPLIFICATION * scale:  # NaN warns too
        message = (
            f"the path table's terms reach {size:.1e} in all and cancel, so its values can be off by about "
            f"{size * np.finfo(np.float64).eps:.0e}; the surrogate itself has no such error"
        )
        warn(message)
