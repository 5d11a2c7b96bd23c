"""What a minimisation returns, and the meaning of "stalled" that both optimisers share."""

from dataclasses import dataclass

import numpy as np

FLAT_CHANGE = 4 * np.finfo(float).eps  # a step is flat if it changes the energy by no more than this share
STALLED_STEPS = 10  # flat steps in a row


@dataclass(frozen=True, eq=False)
class MinimizeResult:
    """The point where the tolerance was met, or else the lowest one seen.

    Attributes:
        history: the energy at the start and after each step.
        reason: why it stopped. "tolerance": the gradient is small enough. "stalled": the energy no longer changes
            in float64, or by `min_gain`. "max_steps". "not_finite": the optimiser ran off. "deadline", if one was set.
    """

    energy: float
    angles: np.ndarray
    history: np.ndarray
    reason: str

    @property
    def converged(self) -> bool:
        return self.reason == "tolerance"

    @property
    def steps(self) -> int:
        return len(self.history) - 1

    def __repr__(self) -> str:
        return f"<MinimizeResult: energy {self.energy:.10g} after {self.steps} steps; stopped by {self.reason}>"
