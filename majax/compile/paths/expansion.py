"""From a tape to its flat list of terms, within a limit."""

import math
import numbers
import warnings
from typing import NamedTuple, NoReturn

import numpy as np

from majax.algebra.monomials import unique_rows
from majax.compile.network.nodes import ABSENT, network_of
from majax.compile.paths.counting import rough_count
from majax.compile.paths.polynomials import ROUNDING, expand, ranges
from majax.compile.paths.powers import Packing, highest_powers
from majax.compile.tape.instructions import Tape
from majax.support.errors import InputError, MajaxWarning, MemoryLimitError
from majax.support.memory import format_size
from majax.surrogate.budget import Budget

MAX_TERMS = 2_000_000
_WORKING_BYTES_PER_TERM = 128  # of the limit, for the partial sums of shared angles
_COPIES = 5  # of the keys, at the peak of compacting or sorting them
_WORST_AMPLIFICATION = 1e7


class Expansion(NamedTuple):
    """Term `t` adds `coefficients[t]` times the product `keys[t]` to the value of observable `owners[t]`."""

    packing: Packing
    keys: np.ndarray
    owners: np.ndarray
    coefficients: np.ndarray


class Contributions(NamedTuple):
    """The linear map from the coefficients that the tape reads to those of the terms, as a sparse matrix."""

    terms: np.ndarray
    used: np.ndarray
    weights: np.ndarray


def expand_tape(
    tape: Tape, owners: np.ndarray, used: np.ndarray | None, max_terms: int, budget: Budget
) -> tuple[Expansion, Contributions]:
    """The terms, by observable and then by their number of sines.

    Args:
        owners, used: the observable and the coefficient of each of `tape.terms`. Without coefficients, the result
            has every term that some coefficients would give, and its own coefficients are those for all ones.
    """
    if not isinstance(max_terms, numbers.Integral) or isinstance(max_terms, bool) or max_terms < 0:
        raise InputError(f"max_terms must be a whole number from 0 up, not {max_terms!r}")
    count, packing = rough_count(tape), Packing.of(tape)
    if count > max_terms and not _paths_meet(tape):
        _refuse(count, f"max_terms is {max_terms:,}")
    term_bytes = 8 * packing.num_words + 8
    allowed = max(MAX_TERMS, int(max_terms)) * max(1, _WORKING_BYTES_PER_TERM // term_bytes)
    affordable = budget.limit // (_COPIES * term_bytes + 64)
    most_held = min(allowed, affordable)
    too_many = (
        f"merging them needs more than the {allowed:,} partial terms that max_terms={max_terms:,} allows"
        if allowed <= affordable
        else f"merging them needs more than the {format_size(budget.limit)} of memory that is free"
    )

    network = network_of(tape, budget)
    store = expand(network, packing, most_held) or _refuse(count, too_many)
    outlets = network.outlets[tape.term_inputs]
    feeding = np.flatnonzero((outlets != ABSENT) & (True if used is None else used != 0))
    sizes = store.sizes[outlets[feeding]]
    if sizes.sum() > most_held:
        _refuse(count, too_many)
    entries, sources = ranges(store.starts[outlets[feeding]], sizes), np.repeat(feeding, sizes)
    weights = store.coefficients[entries]
    rows, terms = unique_rows(np.column_stack([store.keys[entries], owners[sources].astype(np.uint64)]))
    del store

    parts = weights if used is None else weights * used[sources]
    coefficients, magnitudes = (np.bincount(terms, each, len(rows)).astype(float) for each in (parts, np.abs(parts)))
    kept = np.flatnonzero((np.abs(coefficients) > ROUNDING * magnitudes) | (used is None))
    if len(kept) > max_terms:
        _refuse(count, f"they merge into {len(kept):,} terms, but max_terms is {max_terms:,}")
    keys, term_owners = rows[kept, :-1], rows[kept, -1].astype(np.int64)
    num_sines = packing.count(keys, cosines=False)
    order = np.lexsort((num_sines, term_owners))
    expansion = Expansion(packing, keys[order], term_owners[order], coefficients[kept[order]])
    _warn_of_cancellation(expansion, len(owners) if used is None else np.abs(used).sum())
    places = np.zeros(len(rows), np.int64)
    places[kept[order]] = np.arange(len(kept))
    stays = np.isin(terms, kept, kind="table")
    return expansion, Contributions(places[terms[stays]], sources[stays], weights[stays])


def _paths_meet(tape: Tape) -> bool:
    """Whether two paths from one monomial can have the same factors: through a shared angle, or a fixed one."""
    powers, free = highest_powers(tape), len(tape.angles.parameters)
    return bool(np.any(powers[:free] > 1) or np.any(powers[free:][tape.angles.fixed.all(axis=1)] > 0))


def _refuse(count: float, cause: str) -> NoReturn:
    number = f"{int(count):,}" if count < 2**53 else f"{count:.3g}" if math.isfinite(count) else "over 1e+308"
    raise MemoryLimitError(
        f"the surrogate has {number} paths, and {cause}. Raise max_terms, or build with a lower max_length or with "
        "max_sines. To evaluate, differentiate or export it no table is needed: use the surrogate itself, "
        "lower('xla') or export()."
    )


def _warn_of_cancellation(expansion: Expansion, scale: float) -> None:
    """High powers of a shared angle have huge coefficients of both signs, most of all halfway between the axes."""
    degrees = expansion.packing.count(expansion.keys, cosines=True)
    size = np.abs(expansion.coefficients) @ np.exp2(-degrees / 2)
    if not size <= _WORST_AMPLIFICATION * scale:
        message = (
            f"the path table's terms reach {size:.1e} in all and cancel, so its values can be off by about "
            f"{size * np.finfo(np.float64).eps:.0e}; the surrogate itself has no such error"
        )
        warnings.warn(message, MajaxWarning, stacklevel=5)
