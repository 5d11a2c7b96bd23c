"""The cheapest truncation that meets a tolerance."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from majax.algebra.circuit import Circuit
from majax.analysis.estimate import estimate
from majax.analysis.probes import Prober, Sizes
from majax.support.checks import positive_number
from majax.support.errors import InputError, MajaxWarning, MemoryLimitError
from majax.support.memory import Size
from majax.surrogate.problem import Observables, Problem
from majax.surrogate.truncation import Truncation


def choose_truncation(
    observable: Observables,
    circuit: Circuit,
    state: Any,
    theta: Any,
    tolerance: float,
    *,
    truncation: Truncation | None = None,
    max_memory: Size | None = None,
) -> Truncation:
    """The shortest `max_length`, and then the lowest `max_unpaired`, whose `estimate_error` is at most `tolerance`.

    Neither goes below what the observable's own terms need. The choice holds at `theta`: judge at angles like those
    that you will use, since at zero angles every cutoff is exact.

    Args:
        truncation: rules that stay as they are.

    Raises:
        MemoryLimitError: no truncation that meets the tolerance fits in `max_memory`.
        InputError: the rules in `truncation` drop too much by themselves.

    >>> import majax
    >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
    >>> choose_truncation(majax.MajoranaOperator(3, {(0, 1): 1.0}), circuit, [0], [0.1], tolerance=1e-6)
    Truncation(max_length=4, max_unpaired=2)
    """
    problem = Problem.at_angles(observable, circuit, state, theta, truncation)
    tolerance, fixed = positive_number(tolerance, "tolerance"), problem.truncation
    prober, sizes, all_operators = Prober(problem, max_memory), Sizes.of(problem), 2 * circuit.num_modes
    estimates: dict[Truncation, float] = {}

    def meets(candidate: Truncation) -> bool:
        estimates[candidate] = estimate(prober.afresh(), candidate, enough=tolerance)
        return estimates[candidate] <= tolerance

    def narrower_than(plain: Truncation, values: np.ndarray | None) -> Truncation | None:
        counts = range(max(sizes.unpaired, 2), prober.key(plain).unpaired, 2) if fixed.max_unpaired is None else ()
        for candidate in (replace(plain, max_unpaired=count) for count in counts):
            try:
                is_near = values is None or np.abs(prober.run(candidate).values - values).max() <= tolerance
                if is_near and meets(candidate):
                    return candidate
            except MemoryLimitError:
                continue
        return None

    def closest() -> str:
        best = min(estimates, key=estimates.__getitem__, default=None)
        return "" if best is None else f" (the closest is {best}, estimated at {estimates[best]:.2g} or more)"

    length, last_work = max(sizes.length, 2) if fixed.max_length is None else fixed.max_length, -1
    while True:
        plain = replace(fixed, max_length=length)
        try:
            probe = prober.run(plain)
            if meets(plain):
                return narrower_than(plain, probe.values) or plain
        except MemoryLimitError as error:
            if narrower := narrower_than(plain, None):
                return narrower
            raise MemoryLimitError(
                f"no truncation that fits in memory meets the tolerance {tolerance:g}{closest()}; "
                "raise the tolerance or max_memory"
            ) from error
        if fixed.max_length is not None or length >= all_operators:
            raise InputError(
                f"the rules in {fixed} drop too much for the tolerance {tolerance:g}{closest()}; "
                "loosen them, or raise the tolerance"
            )
        length_binds = probe.work != last_work or prober.key(fixed) == prober.key(Truncation())
        length, last_work = length + sizes.growth if length_binds else all_operators, probe.work


def meeting_tolerance(problem: Problem, tolerance: float, max_memory: Size | None) -> Problem:
    """What `build(tolerance=)` builds."""
    theta = np.empty(0) if problem.reference_angles is None else problem.reference_angles
    if len(theta) < problem.circuit.num_parameters:
        raise InputError("a tolerance is judged at known angles: pass reference_angles to build")
    if len(theta) and not theta.any():
        message = "the reference angles are all zero, so the tolerance says little about any other angles"
        warnings.warn(message, MajaxWarning, stacklevel=3)
    arguments = problem.observable, problem.circuit, problem.state, theta, tolerance
    return replace(
        problem, truncation=choose_truncation(*arguments, truncation=problem.truncation, max_memory=max_memory)
    )
