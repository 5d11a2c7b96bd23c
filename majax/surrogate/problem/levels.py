"""The one ladder of truncations: what lies a level above or below, and whether anything is dropped at all."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from majax.algebra.energy_scale import largest_coefficient
from majax.algebra.monomials import lengths, patterns
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.problem.pauli_weight import pauli_weights
from majax.surrogate.problem.statement import Problem
from majax.surrogate.rules import MAX_LENGTH, PARITY_STEP, Rule, Sizes
from majax.surrogate.truncation import Truncation, cutoffs_of, with_cutoff


def sizes_of(problem: Problem) -> Sizes:
    rows = np.concatenate([observable.rows for observable in problem.observables])
    length = lengths(rows)
    unpaired = lengths(patterns(rows))
    longest_gate = int(lengths(problem.circuit.steps.generators).max(initial=0))
    heaviest_gate = int(pauli_weights(problem.circuit.steps.generators).max(initial=0))
    return Sizes(
        length=int(length.max(initial=0)),
        unpaired=int(unpaired.max(initial=0)),
        support=int((length + unpaired).max(initial=0)) // 2,
        pauli_weight=int(pauli_weights(rows).max(initial=0)),
        coefficient=max(map(largest_coefficient, problem.observables)),
        terms=len(rows),
        growth=max(PARITY_STEP, 2 * ((longest_gate - 1) // 2)),  # the largest even number below the gate's length
        pauli_growth=max(PARITY_STEP, heaviest_gate - 1),
    )


def raised(truncation: Truncation, rule: Rule, sizes: Sizes) -> Truncation:
    """The truncation with one of its rules a level higher."""
    return with_cutoff(truncation, rule, rule.next_level(cutoffs_of(truncation)[rule], sizes))


def next_level(truncation: Truncation, sizes: Sizes) -> Truncation:
    """The truncation with each of its rules a level higher.

    >>> next_level(Truncation(max_length=6, max_unpaired=4), Sizes())
    Truncation(max_length=8, max_unpaired=6)
    """
    for rule in cutoffs_of(truncation):
        truncation = raised(truncation, rule, sizes)
    return truncation


def longer(truncation: Truncation, sizes: Sizes, num_modes: int) -> Truncation | None:
    """The truncation with its `max_length` a level higher; None if it has none, or no monomial is too long for it."""
    if truncation.max_length is None or truncation.max_length >= 2 * num_modes:
        return None
    return raised(truncation, MAX_LENGTH, sizes)


def scaled(truncation: Truncation, levels: float) -> Truncation:
    """The truncation with its rules on coefficients raised by any real number of levels."""
    for rule, cutoff in cutoffs_of(truncation).items():
        if rule.judges_coefficients:
            truncation = with_cutoff(truncation, rule, rule.scaled(cutoff, levels))
    return truncation


def just_below(truncation: Truncation, rows: np.ndarray, num_modes: int) -> Truncation:
    """The truncation with each limit on a monomial's bits lowered until it drops one of `rows`."""

    def lowest_to_keep_rows(rule: Rule) -> int:
        def keeps_rows(cutoff: int) -> bool:
            alone = with_cutoff(Truncation(keep_paired=False), rule, cutoff)
            return bool(admitted(rows, Limits.of(alone, num_modes)).all())

        return bisect_left(range(2 * num_modes), True, key=keeps_rows)

    for rule in cutoffs_of(truncation):
        if rule.judges_bits:
            truncation = with_cutoff(truncation, rule, max(lowest_to_keep_rows(rule) - 1, 0))
    return truncation


def with_threshold(truncation: Truncation, threshold: float) -> Truncation:
    """The truncation that also drops the coefficients below `threshold`."""
    return replace(truncation, min_coefficient=max(truncation.min_coefficient or 0.0, threshold))


def keeps_all(truncation: Truncation, num_modes: int) -> bool:
    """Whether no rule can drop anything on so many modes."""
    unlimited = Limits.of(Truncation(), num_modes)
    has_limits = Limits.of(truncation, num_modes) != unlimited
    return not has_limits and all(rule.judges_bits for rule in cutoffs_of(truncation))
