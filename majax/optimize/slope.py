"""Telling a minimum from a point where the truncation hides the slope."""

import numpy as np

from majax.checks.result import Estimate
from majax.optimize.descent import Box
from majax.optimize.successors import Check
from majax.optimize.trust_region import FIRST_RADIUS, ceiling


def hidden_way_down(
    check: Check, angles: np.ndarray, here: Estimate[float], rates: np.ndarray, bounds: Box, max_error: float
) -> tuple[np.ndarray, Estimate[float]] | None:
    """Angles whose checked energy is lower by more than `max_error`, and that energy; None if the slope shows none.

    It takes one step of steepest descent along the check's own slope, and a second to the minimum of a parabola.

    Args:
        rates: the radians in a unit of each angle.
    """
    gradient = check.slope(angles)
    if gradient is None or not np.isfinite(gradient).all():
        return None
    is_blocked = np.where(gradient > 0, angles <= bounds.lowest, angles >= bounds.highest)
    per_radian = np.where(is_blocked, 0.0, gradient / rates)
    slope = float(np.linalg.norm(per_radian))
    if slope * FIRST_RADIUS <= max_error:
        return None

    def after(length: float) -> tuple[np.ndarray, Estimate[float]]:
        moved = np.clip(angles - length * per_radian / (slope * rates), *bounds)
        return moved, check(moved)

    trials = [after(FIRST_RADIUS)]
    curvature = 2 * (trials[0][1].value - here.value + slope * FIRST_RADIUS) / FIRST_RADIUS**2
    if curvature * FIRST_RADIUS > slope and slope**2 / (2 * curvature) > max_error:
        trials.append(after(slope / curvature))
    # Not by the ceiling: where the truncation sees no gain at all, the uncertainty is as large as the gain.
    gains = [here.value - estimate.value if np.isfinite(ceiling(estimate)) else 0.0 for _, estimate in trials]
    return trials[np.argmax(gains)] if max(gains) > max_error else None
