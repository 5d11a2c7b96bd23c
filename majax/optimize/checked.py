"""The checked minimisation: a descent in a trust region, a better function if it fails, and the warnings."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from majax.checks.opinion import CircuitOpinion
from majax.checks.result import Estimate, Method, is_trusted
from majax.optimize.descent import Descent, ValueAndGrad
from majax.optimize.lbfgs import Lbfgs
from majax.optimize.result import MinimizeResult
from majax.optimize.saddles import way_down
from majax.optimize.slope import hidden_way_down
from majax.optimize.successors import Check
from majax.optimize.trust_region import PARTED, Outcome, Point, TrustRegion
from majax.support.errors import warn
from majax.support.messages import Message


@dataclass(frozen=True, eq=False)
class CheckedMinimizer:
    """One call of `minimize`.

    Attributes:
        lbfgs: has the function and the user's settings, whichever optimiser descends.
        rates: the radians in a unit of each angle.
        remedy: what would bring the function nearer to the truth.
    """

    lbfgs: Lbfgs
    rates: np.ndarray
    max_error: float
    remedy: str = CircuitOpinion.remedy

    def run(self, descent: Descent, check: Check, max_steps: int) -> MinimizeResult:
        """Minimise a function that may be wrong."""
        outcome = self._descend(descent, self.lbfgs.value_and_grad, check, max_steps)
        cause = "some of the surrogate's gains were not real"
        if (lower := self._below_false_minimum(outcome, check)) is not None:
            outcome = Outcome(lower, [*outcome.history, lower.seen][: max_steps + 1], PARTED)
            cause = "the surrogate's minimum is not a true one, since its truncation hides a slope there"
        if outcome.reason != PARTED:
            result = self._result(outcome, outcome.best.seen)
            self._warn_if_far_off(result)
            return result

        outcome, sequel = self._go_on(outcome, check, max_steps)
        seen = self._seen_at(outcome.best.angles)
        result = self._result(outcome._replace(reason=PARTED), seen)
        warn(
            f"{cause}, so ",
            sequel,
            f". At the best angles the checked energy is {_with_error_bar(result)}, and the surrogate gives "
            f"{seen:.9g}; {self.remedy} to trust it there",
        )
        return result

    def run_at_its_word(self, descent: Descent, method: Method, max_steps: int) -> MinimizeResult:
        """Minimise a function that needs no check or can have none, as `method` says."""
        outcome = _labelled(self._descend(descent, self.lbfgs.value_and_grad, None, max_steps), method)
        return self._result(outcome, outcome.best.seen)

    def _descend(self, descent: Descent, value_and_grad: ValueAndGrad, check: Check | None, max_steps: int) -> Outcome:
        lower = partial(way_down, value_and_grad, rates=self.rates, unit=self.lbfgs.unit, bounds=self.lbfgs.bounds)
        return TrustRegion(descent, check, lower, self.rates, self.max_error).run(max_steps)

    def _below_false_minimum(self, outcome: Outcome, check: Check) -> Point | None:
        """Give a point that the check finds clearly lower, if the descent ended where the function is flat."""
        best = outcome.best
        is_flat = outcome.reason in ("tolerance", "stalled")
        if not is_flat or not math.isfinite(best.estimate.uncertainty) or time.monotonic() > self.lbfgs.deadline:
            return None
        found = hidden_way_down(check, best.angles, best.estimate, self.rates, self.lbfgs.bounds, self.max_error)
        if found is None:
            return None
        angles, estimate = found
        return Point(angles, self._seen_at(angles), estimate)

    def _go_on(self, outcome: Outcome, check: Check, max_steps: int) -> tuple[Outcome, Message]:
        """Continue by L-BFGS on a better function, if one is affordable. Also say what was done."""
        ended = outcome, Message("the search ended")
        steps_left = max_steps + 1 - len(outcome.history)
        if not steps_left or time.monotonic() > self.lbfgs.deadline:
            return ended
        successor = check.successor(outcome.best.angles)
        if successor is None:
            return ended
        descent = replace(self.lbfgs, value_and_grad=successor.value_and_grad, angles=outcome.best.angles)
        steps_left = int(min(steps_left, successor.max_steps))
        further = self._descend(descent, successor.value_and_grad, successor.check, steps_left)
        if successor.check is None:
            further = _labelled(further, successor.method)
        if math.isinf(further.best.estimate.uncertainty):
            return ended
        history = outcome.history + further.history[1:]
        return further._replace(history=history), Message("L-BFGS went on with ", successor.name)

    def _seen_at(self, angles: np.ndarray) -> float:
        return float(np.asarray(self.lbfgs.value_and_grad(angles)[0]))

    def _result(self, outcome: Outcome, seen: float) -> MinimizeResult:
        estimate = outcome.best.estimate
        return MinimizeResult(
            energy=estimate.value if outcome.reason == PARTED else seen,
            angles=outcome.best.angles,
            history=np.array(outcome.history),
            reason=outcome.reason,
            checked_energy=estimate.value,
            uncertainty=estimate.uncertainty,
            surrogate_energy=seen,
            trusted=is_trusted(estimate, self.max_error),
            method=estimate.method,
        )

    def _warn_if_far_off(self, result: MinimizeResult) -> None:
        assert result.checked_energy is not None and result.uncertainty is not None
        if not math.isfinite(result.energy):
            return
        if math.isinf(result.uncertainty):
            warn(
                "the minimum could not be checked: no check fits in the memory and the effort allowed, or the function "
                "maps over or differentiates its surrogate"
            )
        elif abs(result.energy - result.checked_energy) + result.uncertainty > self.max_error:
            warn(
                f"the surrogate gives {result.energy:.9g} at these angles, but the checked energy is "
                f"{_with_error_bar(result)}; {self.remedy} to bring them together"
            )


def _labelled(outcome: Outcome, method: Method) -> Outcome:
    """Say of an unchecked descent's best value how it was got: exactly, or in a way that is not known."""
    best = outcome.best
    uncertainty = math.inf if method == Method.NOT_CHECKED else 0.0
    return outcome._replace(best=best._replace(estimate=Estimate(best.seen, uncertainty, method)))


def _with_error_bar(result: MinimizeResult) -> str:
    error_bar = f"± {result.uncertainty:.1e}" if result.uncertainty else "(exact)"
    return f"{result.checked_energy:.9g} {error_bar}"
