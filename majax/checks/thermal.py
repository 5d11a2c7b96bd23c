"""Warnings about thermal results that cannot be trusted."""

from bisect import bisect_left
from dataclasses import asdict, replace

import numpy as np

from majax.support.errors import warn
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.truncation import Truncation

_LONGEST_STEP = 0.5  # times the largest coefficient
_ROUNDING = 1e-6  # of an expectation that is 1 in a pure state
_MOST_CHANGE = 0.05  # in another run, as a fraction of the change from infinite temperature
_NEGLIGIBLE = 1e-3  # a change, as a fraction of an operator's largest coefficient
_THRESHOLD_FACTOR = 4  # between a threshold and the next tighter one
_CUTOFFS = ("max_length", "max_unpaired", "max_support", "max_pauli_weight")
_CHEAP_TERMS = 2**15  # the monomials of a looser run
_NOTICEABLE = 5  # cuts
_HARMLESS_SHIFT = 0.02  # of a level by Trotter error, in units of the temperature


def check_step(size: float) -> None:
    """`size` is the longest Trotter step times the largest coupling."""
    if size > _LONGEST_STEP:
        warn(
            f"a Trotter step times the Hamiltonian's largest coefficient is {size:.3g}; above {_LONGEST_STEP}, neither "
            "Trotter error nor rounding need be small. Take more steps"
        )


def check_weak_terms(cut: float, sizes: np.ndarray, steps: np.ndarray, counts: np.ndarray) -> None:
    """Warn of terms too weak to branch from the identity in one step, though all their steps together would matter.

    Args:
        cut: the expectation below which monomials are dropped.
        sizes: each term's `|τ|` for a unit of β.
        steps, counts: the lengths of the Trotter steps, and how many there are of each.
    """
    lost = np.zeros(len(sizes))
    for step, count in zip(steps, counts, strict=True):
        lost += np.where(np.tanh(step * sizes) < cut, count * step * sizes, 0.0)
    num_ignored = np.count_nonzero(lost > max(_NOTICEABLE * cut, _NEGLIGIBLE))
    if num_ignored:
        warn(
            f"one step of {num_ignored:,} of the Hamiltonian's terms adds less than the {cut:.3g} below which "
            "monomials are dropped, so they are largely ignored. Truncate less, or take longer steps"
        )


def check_state(betas: np.ndarray, largest: np.ndarray) -> bool:
    """Whether the state may be physical at each β, given its largest expectation as a fraction of what is possible."""
    has_no_trace = np.isnan(largest)
    is_too_large = largest > 1 + _ROUNDING
    if has_no_trace.any():
        warn(
            f"the state has no positive trace at beta = {betas[has_no_trace].min():g}, so results there are NaN, and "
            "those just before are unreliable. Truncate less, take more steps, or stay at higher temperatures"
        )
    elif is_too_large.any():
        warn(
            f"the truncated state is not physical at beta = {betas[is_too_large].min():g}: an expectation is "
            f"{largest.max():.4g} times what any state allows. Truncate less, or stay at higher temperatures"
        )
    return not (has_no_trace | is_too_large).any()


def tighter(truncation: Truncation, rows: np.ndarray, num_modes: int) -> Truncation:
    """Each rule, one notch stricter. A cutoff falls until it drops one of `rows`: a symmetry may leave gaps."""
    for name in _CUTOFFS:
        if getattr(truncation, name) is not None:
            truncation = _with(truncation, name, max(_lowest_cutoff(name, rows, num_modes) - 1, 0))
    if truncation.max_terms is not None:
        truncation = replace(truncation, max_terms=(truncation.max_terms + 1) // 2)
    threshold = truncation.min_coefficient
    if threshold:
        truncation = replace(truncation, min_coefficient=min(_THRESHOLD_FACTOR * threshold, (1 + threshold) / 2))
    return truncation


def looser(truncation: Truncation, num_monomials: int) -> Truncation | None:
    """The rules on coefficients, relaxed; None if there are none, or the state that they left is large.

    A small state may lack a whole order in β, and a tighter rule then has nothing more to drop.
    """
    if not truncation.judges_coefficients or _THRESHOLD_FACTOR * num_monomials > _CHEAP_TERMS:
        return None
    threshold = (truncation.min_coefficient or 0.0) / _THRESHOLD_FACTOR
    return replace(truncation, min_coefficient=threshold, max_terms=_CHEAP_TERMS)


def _lowest_cutoff(name: str, rows: np.ndarray, num_modes: int) -> int:
    """The lowest value of one rule that keeps all the rows."""

    def keeps_all(cutoff: int) -> bool:
        rule = _with(Truncation(keep_paired=False), name, cutoff)
        return bool(admitted(rows, Limits.of(rule, num_modes)).all())

    return bisect_left(range(2 * num_modes), True, key=keeps_all)


def _with(truncation: Truncation, name: str, cutoff: int) -> Truncation:
    rules = asdict(truncation)
    rules[name] = cutoff
    return Truncation(**rules)


def check_truncation(betas: np.ndarray, changes: np.ndarray, other_changes: np.ndarray) -> bool:
    """Whether two truncations agree. `changes[β, operator]` are as `_differs` takes them."""
    differs = _differs(changes, other_changes)
    if differs.any():
        warn(
            f"the truncation has not converged at beta = {betas[differs].min():g}: a nearby one changes the "
            f"results by more than {_MOST_CHANGE:.0%}. Truncate less, or stay at higher temperatures"
        )
    return not differs.any()


def may_shift_weights(sizes: np.ndarray, counts: np.ndarray) -> bool:
    """Whether Trotter error might change the levels' Boltzmann weights, given the steps times the largest coupling.

    Each step adds about its cube to the error of their logarithms. So at a large β even short steps split a multiplet.
    """
    return bool(counts @ sizes**3 > _HARMLESS_SHIFT)


def check_trotter_error(beta: float, changes: np.ndarray, coarse_changes: np.ndarray) -> None:
    if _differs(changes, coarse_changes):
        warn(
            f"the Trotter steps have not converged at beta = {beta:g}: half as many change the results by more than "
            f"{_MOST_CHANGE:.0%}. Take more steps"
        )


def check_reference(betas: np.ndarray, reference_beta: float) -> None:
    if (betas > reference_beta * (1 + _ROUNDING)).any():
        warn(
            f"the truncation was checked at reference_beta = {reference_beta:g}, and its error at beta = "
            f"{betas.max():g} may be far larger. Build with a larger reference_beta"
        )


def _differs(changes: np.ndarray, other_changes: np.ndarray) -> np.ndarray:
    """Compare two runs' changes `[..., operator]` from infinite temperature, in units of the largest term."""
    allowed = np.maximum(_MOST_CHANGE * np.abs(changes), _NEGLIGIBLE)
    return ~(np.abs(changes - other_changes) <= allowed).all(axis=-1)
