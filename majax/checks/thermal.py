"""The checks of a state that was cooled in imaginary time."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from majax.checks.result import Estimate, Method
from majax.support.errors import warn
from majax.surrogate.problem.levels import just_below, scaled
from majax.surrogate.rules import MAX_TERMS
from majax.surrogate.truncation import Truncation

_LONGEST_STEP = 0.5  # times the largest coefficient
_ROUNDING = 1e-6  # of an expectation that is 1 in a pure state
_MOST_CHANGE = 0.05  # in another run, as a fraction of the change from infinite temperature
_NEGLIGIBLE = 1e-3  # a change, as a fraction of an operator's largest coefficient
_NEARBY = 0.6  # levels between a run and those that it is compared with; more would warn of sound results
_CHEAP_TERMS = 2**15  # the monomials of a looser run, so that it takes a fraction of a second
_NOTICEABLE = 5  # times the cut: a term that loses less is no worse off than any other

Fields = TypeVar("Fields", bound=tuple)  # a named tuple of arrays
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
    """Each rule, a little stricter. A cutoff falls until it drops one of `rows`: a symmetry may leave gaps."""
    stricter = scaled(just_below(truncation, rows, num_modes), -_NEARBY)
    if not truncation.min_coefficient:
        return stricter
    halfway_to_one = (1 + truncation.min_coefficient) / 2  # no expectation is above 1
    return replace(stricter, min_coefficient=min(stricter.min_coefficient or 0.0, halfway_to_one))


def looser(truncation: Truncation, num_monomials: int) -> Truncation | None:
    """The rules on coefficients, relaxed; None if there are none, or the state that they left is large.

    A small state may lack a whole order in β, and a tighter rule then has nothing more to drop.
    """
    if not truncation.judges_coefficients or MAX_TERMS.scaled(num_monomials, _NEARBY) > _CHEAP_TERMS:
        return None
    return replace(scaled(truncation, _NEARBY), max_terms=_CHEAP_TERMS)


def estimate_from(best: Fields, other: Fields | None, method: Method) -> Estimate[Fields]:
    """The values of one run, each as uncertain as it is far from that of another run; infinitely, without one."""
    with np.errstate(invalid="ignore"):
        distances = [np.abs(ours - theirs) for ours, theirs in zip(best, other or [np.inf] * len(best), strict=True)]
    return Estimate(best, type(best)(*(np.nan_to_num(each, nan=np.inf, posinf=np.inf) for each in distances)), method)


def compared(changes: np.ndarray, other_changes: np.ndarray) -> Estimate[np.ndarray]:
    """The estimate from two runs' changes `[..., operator]` from infinite temperature, in units of the largest term."""
    return Estimate(changes, np.abs(changes - other_changes), Method.NEARBY_RUN)


def check_truncation(betas: np.ndarray, changes: Estimate[np.ndarray]) -> bool:
    """Warn where a nearby truncation gives other changes `[β, operator]`; say whether it agrees everywhere."""
    differs = _is_unsure(changes)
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


def check_trotter_error(beta: float, changes: Estimate[np.ndarray]) -> None:
    if _is_unsure(changes):
        warn(
            f"the Trotter steps have not converged at beta = {beta:g}: half as many change the results by more than "
            f"{_MOST_CHANGE:.0%}. Take more steps"
        )


def check_reference(effective_beta: float, reference_beta: float) -> None:
    """Warn of a state that is colder than was checked. Stronger couplings count in `effective_beta`."""
    if effective_beta > reference_beta * (1 + _ROUNDING):
        warn(
            f"the truncation was checked at reference_beta = {reference_beta:g}, and its error at beta = "
            f"{effective_beta:g} (counting any change in the couplings' strength) may be far larger. Build with a "
            "larger reference_beta"
        )


def _is_unsure(changes: Estimate[np.ndarray]) -> np.ndarray:
    """Say, over the leading axes, whether any operator's change is too uncertain."""
    allowed = np.maximum(_MOST_CHANGE * np.abs(changes.value), _NEGLIGIBLE)
    return ~(changes.uncertainty <= allowed).all(axis=-1)
