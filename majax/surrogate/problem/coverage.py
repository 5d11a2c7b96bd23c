"""Warnings for questions that a truncation was not applied for: monomials past its cutoff, and other coefficients."""

import numpy as np

from majax.algebra.monomials import index_tuples
from majax.support.errors import warn
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.problem.nearby import WEIGHT, with_placeholders
from majax.surrogate.problem.statement import Problem
from majax.surrogate.truncation import Truncation

_GROWTH = 10  # of a coefficient, past which a threshold acts on its paths as one a level higher would
_NEGLIGIBLE = 1e-6  # of the largest coefficient


def warn_of_past_cutoff(rows: np.ndarray, truncation: Truncation, num_modes: int, what: str) -> None:
    """Warn unless the truncation keeps all the monomials whose expectations `what` needs."""
    outside = np.flatnonzero(~admitted(rows, Limits.of(truncation, num_modes)))
    if len(outside):
        (example,) = index_tuples(rows[outside[:1]])
        fate = "lose some or all of their expectation" if truncation.normal_order else "count as zero"
        warn(f"{what} with {truncation}, so monomials such as {example} are past its cutoff and {fate}; raise it")


def warn_of_outgrown(problem: Problem, coefficients: np.ndarray) -> None:
    """Warn if a build of the problem may have dropped, as small, paths that count under these other coefficients."""
    truncation = problem.truncation
    if not truncation.judges_coefficients:
        return
    acts = np.concatenate([observable.rows.any(axis=1) for observable in problem.observables])
    built = np.maximum(np.abs(problem.coefficients), WEIGHT * np.abs(with_placeholders(problem)))[acts]
    given = np.abs(coefficients)[acts]
    if not given.any():
        return
    # Of a term's coefficient, the most that one of its dropped paths can have carried. A budget's cut is not kept.
    lost = np.minimum((truncation.min_coefficient or 0.0) / built, 1.0)
    if truncation.max_terms is not None:
        lost = np.ones(len(built))
        if not truncation.min_coefficient:  # a ranking knows no scale
            given = given * built.max() / given.max()
    if ((given > _GROWTH * built) & (lost * given > _NEGLIGIBLE * given.max())).any():
        warn(
            f"this surrogate was built with {truncation}, judged on coefficients of which some were over {_GROWTH} "
            "times smaller; what it dropped of those terms stays dropped, so build it again with these"
        )
