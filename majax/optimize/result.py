"""What a minimisation returns, and the meaning of "stalled" that both optimisers share."""

from dataclasses import dataclass

import numpy as np

from majax.checks.result import Method

FLAT_CHANGE = 4 * np.finfo(float).eps  # a step is flat if it changes the energy by no more than this fraction
STALLED_STEPS = 10  # flat steps in a row; fewer would stop an optimiser that is crossing a plateau
ROUNDING = 1e-12  # of the energy: a smaller change has few correct digits, if any


@dataclass(frozen=True, eq=False)
class MinimizeResult:
    """The best point that was checked. Unchecked, it is where the tolerance was met, or else the lowest one seen.

    Attributes:
        energy: at `angles`. It is `surrogate_energy`, unless `reason` is "parted"; then it is `checked_energy`.
        angles: the parameters at that point, in radians.
        history: what the optimiser saw, at the start and after each step. Steps that a check took back are left out.
        reason: why it stopped. "tolerance": the gradient is small enough. "stalled": the energy no longer changes
            in float64, or by `min_gain`. "max_steps". "not_finite": the optimiser ran off. "deadline", if one was set.
            "parted": the second opinion contradicted the surrogate's gains, or its slope at the end.
        checked_energy: the energy to quote: the second opinion at `angles`. It is the function's own value if nothing
            is truncated or nothing could be checked, and None with `check=False`.
        uncertainty: an estimate of how far `checked_energy` is from the exact energy. It is 0.0 if that is exact, and
            infinite if it was not checked, as for a plain function whose surrogate was not named.
        surrogate_energy: what the optimiser's function gives at `angles`.
        trusted: whether `uncertainty` is within `max_error`, so that `checked_energy` can be relied on.
        method: how it was checked, such as "state vector", "higher level" or "not checked".

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
        >>> result = majax.minimize(majax.build(majax.number_operator(2, [0]), circuit, [0]), [1.0])  # cos²θ
        >>> result.converged, result.angles.round(4).tolist(), result.uncertainty
        (True, [1.5708], 0.0)
    """

    energy: float
    angles: np.ndarray
    history: np.ndarray
    reason: str
    checked_energy: float | None = None
    uncertainty: float | None = None
    surrogate_energy: float | None = None
    trusted: bool = False
    method: str = Method.NOT_CHECKED

    @property
    def converged(self) -> bool:
        """Whether `reason` is "tolerance"."""
        return self.reason == "tolerance"

    @property
    def steps(self) -> int:
        """The number of steps in `history`."""
        return len(self.history) - 1

    def __repr__(self) -> str:
        checked = ""
        if self.method == Method.NOT_CHECKED:
            checked = f" ({self.method})"
        elif self.checked_energy is not None and (self.uncertainty or self.checked_energy != self.energy):
            checked = f" (checked: {self.checked_energy:.10g} ± {self.uncertainty:.1e})"
        return (
            f"<MinimizeResult: energy {self.energy:.10g}{checked} after {self.steps} steps; stopped by {self.reason}>"
        )
