"""Telling a minimum from a saddle or a maximum, by Lanczos iteration on the Hessian.

Its products with a vector are differences of gradients, so they need no kernel that the descent has not run already.
"""

import numpy as np

from majax.optimize.descent import Box, ValueAndGrad
from majax.optimize.result import ROUNDING

_MAX_PRODUCTS = 30  # each costs a gradient; more would find a falling direction among more rising ones
_DIFFERENCE_STEP = 1e-6  # radians; it trades rounding against the third derivative
_FLAT_CURVATURE = 1e-4  # in the energy's unit; a difference of gradients cannot tell a smaller one from zero
_CLEARLY_NEGATIVE = 0.1  # of the largest curvature found; so steep a fall ends the iteration early
_EXHAUSTED = 1e-5  # of a product: with less left beside the earlier vectors, it has no new direction
_ESCAPE_LENGTHS = (0.005, 0.02, 0.1, 0.4)  # radians, from a sharp saddle's scale to that of a flat one
_LEAST_GAIN = 1e-10  # in the energy's unit; a smaller fall is not worth another descent
_SLOPE_MARGIN = 2.0  # times what the remaining slope gains, which is no sign of a saddle


def way_down(
    value_and_grad: ValueAndGrad, angles: np.ndarray, rates: np.ndarray, unit: float, bounds: Box
) -> np.ndarray | None:
    """Nearby angles that the curvature makes lower than these stationary ones; None at a minimum.

    Args:
        rates: the radians in a unit of each angle.
    """
    is_free = (bounds.lowest < angles) & (angles < bounds.highest)
    if not is_free.any():
        return None
    energy, gradient = map(np.asarray, value_and_grad(angles))
    curvature, direction = _lowest_curvature(value_and_grad, angles, gradient, is_free / rates)
    # A flat direction is tried as well: the energy may fall along it at a higher order.
    if not curvature < _FLAT_CURVATURE * unit:
        return None

    lowest = float(energy - _LEAST_GAIN * unit - ROUNDING * abs(energy))
    best = None
    for sign in (1.0, -1.0):
        for length in _ESCAPE_LENGTHS:
            trial = np.clip(angles + sign * length * direction, *bounds)
            slope_gain = abs(float(gradient @ (trial - angles)))
            height = float(np.asarray(value_and_grad(trial)[0])) + _SLOPE_MARGIN * slope_gain
            if height < lowest:
                lowest = height
                best = trial
    return best


def _lowest_curvature(
    value_and_grad: ValueAndGrad, angles: np.ndarray, gradient: np.ndarray, per_radian: np.ndarray
) -> tuple[float, np.ndarray]:
    """Give the lowest Ritz value per radian squared, or NaN on overflow, and a move of one radian along its vector."""
    vector = np.random.default_rng(0).normal(size=len(angles)) * (per_radian != 0)
    basis = np.empty((0, len(angles)))
    products = np.empty((0, len(angles)))
    for _ in range(min(_MAX_PRODUCTS, int(np.count_nonzero(per_radian)))):
        vector /= np.linalg.norm(vector)
        moved_gradient = np.asarray(value_and_grad(angles + _DIFFERENCE_STEP * per_radian * vector)[1])
        if not np.isfinite(moved_gradient).all():
            return np.nan, vector
        product = per_radian * (moved_gradient - gradient) / _DIFFERENCE_STEP
        basis = np.vstack([basis, vector])
        products = np.vstack([products, product])
        projected = np.einsum("ia,ja->ij", basis, products)  # BLAS would wake threads that compete with the tape's
        curvatures, vectors = np.linalg.eigh((projected + projected.T) / 2)

        vector = _beside(basis, _beside(basis, product))  # the first pass leaves its rounding errors
        is_exhausted = np.linalg.norm(vector) <= _EXHAUSTED * np.linalg.norm(product)
        if is_exhausted or curvatures[0] < -_CLEARLY_NEGATIVE * abs(curvatures[-1]):
            break
    return float(curvatures[0]), per_radian * (vectors[:, 0] @ basis)


def _beside(basis: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Give the vector's part that is orthogonal to the rows of `basis`."""
    return vector - np.einsum("i,ia->a", np.einsum("ia,a->i", basis, vector), basis)
