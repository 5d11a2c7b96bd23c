"""The checked minimisation: a descent in a trust region, a better function if it fails, and the warnings."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from majax.checks.second_opinion import SecondOpinion, is_exact
from majax.optimize.descent import Descent, ValueAndGrad
from majax.optimize.lbfgs import Lbfgs
from majax.optimize.result import MinimizeResult
from majax.optimize.saddles import way_down
from majax.optimize.trust_region import PARTED, Outcome, TrustRegion
from majax.runtime.surrogate import Surrogate
from majax.support.errors import warn
from majax.support.memory import Size
from majax.surrogate.state_vector.layout import StateVector

_EXACT_DESCENT_WORK = 1e9  # as `StateVector` counts it: some seconds
_LEAST_EXACT_STEPS = 5


@dataclass(frozen=True, eq=False)
class CheckedMinimizer:
    """One call of `minimize`.

    Attributes:
        lbfgs: has the function and the user's settings, whichever optimiser descends.
        rates: the radians in a unit of each angle.
    """

    lbfgs: Lbfgs
    rates: np.ndarray
    max_error: float
    max_memory: Size | None

    def run(self, descent: Descent, surrogate: Surrogate | None, max_steps: int) -> MinimizeResult:
        """`surrogate` is None for a plain function."""
        opinion = self._second_opinion(surrogate)
        outcome = self._descend(descent, self.lbfgs.value_and_grad, opinion, max_steps)
        if opinion is None or outcome.reason != PARTED:
            best = outcome.best
            result = MinimizeResult(
                best.seen, best.angles, np.array(outcome.history), outcome.reason, *best.opinion, best.seen
            )
            self._warn_if_far_off(result)
            return result

        outcome, successor = self._go_on(outcome, opinion, max_steps)
        best = outcome.best
        seen = float(np.asarray(self.lbfgs.value_and_grad(best.angles)[0]))
        result = MinimizeResult(
            best.opinion.energy, best.angles, np.array(outcome.history), PARTED, *best.opinion, seen
        )
        _warn_of_parting(result, successor)
        return result

    def _second_opinion(self, surrogate: Surrogate | None) -> SecondOpinion | None:
        if surrogate is None or is_exact(surrogate):
            return None
        return SecondOpinion(surrogate, self.max_error, self.max_memory)

    def _descend(
        self, descent: Descent, value_and_grad: ValueAndGrad, opinion: SecondOpinion | None, max_steps: int
    ) -> Outcome:
        lower = partial(way_down, value_and_grad, rates=self.rates, unit=self.lbfgs.unit, bounds=self.lbfgs.bounds)
        return TrustRegion(descent, opinion, lower, self.rates, self.max_error).run(max_steps)

    def _go_on(self, outcome: Outcome, opinion: SecondOpinion, max_steps: int) -> tuple[Outcome, str | None]:
        """Continue by L-BFGS on a better function, if one is affordable. Also gives its name."""
        steps_left = max_steps + 1 - len(outcome.history)
        if not steps_left or time.monotonic() > self.lbfgs.deadline:
            return outcome, None
        successor = opinion.state_vector or opinion.rebuilt(outcome.best.angles)
        if successor is None:
            return outcome, None
        if isinstance(successor, StateVector):
            name = "a state vector"
            next_opinion = None
            steps_left = min(steps_left, max(_LEAST_EXACT_STEPS, int(_EXACT_DESCENT_WORK / (successor.work + 1))))
        else:
            name = f"a surrogate rebuilt with {successor.truncation}"
            next_opinion = self._second_opinion(successor)

        descent = replace(self.lbfgs, value_and_grad=successor.value_and_grad, angles=outcome.best.angles)
        further = self._descend(descent, successor.value_and_grad, next_opinion, steps_left)
        if math.isinf(further.best.opinion.uncertainty):
            return outcome, None
        return further._replace(history=outcome.history + further.history[1:]), name

    def _warn_if_far_off(self, result: MinimizeResult) -> None:
        assert result.checked_energy is not None and result.uncertainty is not None
        if not math.isfinite(result.energy):
            return
        if math.isinf(result.uncertainty):
            message = "the minimum could not be checked, for lack of memory or of an affordable higher cutoff"
        elif abs(result.energy - result.checked_energy) + result.uncertainty > self.max_error:
            message = (
                f"the surrogate gives {result.energy:.9g} at these angles, but the checked energy is "
                f"{_checked(result)}; truncate less to bring them together"
            )
        else:
            return
        warn(message)


def _warn_of_parting(result: MinimizeResult, successor: str | None) -> None:
    sequel = "the search ended" if successor is None else f"L-BFGS went on with {successor}"
    message = (
        f"some of the surrogate's gains were not real, so {sequel}. At the best angles the checked energy is "
        f"{_checked(result)}, and the surrogate gives {result.surrogate_energy:.9g}; truncate less to trust it there"
    )
    warn(message)


def _checked(result: MinimizeResult) -> str:
    error_bar = f"± {result.uncertainty:.1e}" if result.uncertainty else "(exact)"
    return f"{result.checked_energy:.9g} {error_bar}"
