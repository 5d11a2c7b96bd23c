"""From the parameters to each angle's cosine and sine, and from the derivatives by angle back to the parameters.

A *free* angle is `scale · θ[parameter] + offset`. The *fixed* angles come after the free ones.
"""

from typing import Any

import numpy as np

from majax.native.jit import inline, subroutine
from majax.native.memory import clear, copy, offset, pointer
from majax.native.numbers import constant, has_derivatives, value_part, width
from majax.runtime.kernels.buffers import as_floats, half_of
from majax.runtime.kernels.records import BACKWARD, FORWARD
from majax.runtime.kernels.trigonometry import cos_and_sin


@subroutine
def set_angles(plan: Any, space: Any, theta: Any) -> None:
    """Fill `cos` and `sin`, and for a gradient `tan`. `theta` need not be aligned."""
    angles = offset(space, plan.angles)
    cos = offset(space, plan.cos)
    sin = offset(space, plan.sin)
    tan = offset(space, plan.tan)
    aligned_theta = offset(space, plan.parameter_numbers)
    copy(aligned_theta, theta, plan.num_parameters)
    _set_free_angles(plan, aligned_theta, angles)

    num_lanes = plan.num_free * width(space)
    cos_and_sin(as_floats(angles), num_lanes, as_floats(cos), as_floats(sin))
    if plan.with_gradient:
        for lane in range(num_lanes):
            as_floats(tan)[lane] = as_floats(sin)[lane] / as_floats(cos)[lane]
    if has_derivatives(space):
        _set_derivative_lanes(angles, plan.num_free, cos, sin, tan)

    fixed = pointer(plan.fixed, np.float64)  # rows (cosine, sine)
    for k in range(plan.num_fixed):
        cos[plan.num_free + k] = constant(fixed[2 * k], space)
        sin[plan.num_free + k] = constant(fixed[2 * k + 1], space)


@inline
def _set_free_angles(plan: Any, theta: Any, angles: Any) -> None:
    parameters = pointer(plan.parameters, np.int64)
    scales = pointer(plan.scales, np.float64)
    offsets = pointer(plan.offsets, np.float64)
    for k in range(plan.num_free):
        angles[k] = theta[parameters[k]] * scales[k] + offsets[k]


@inline
def _set_derivative_lanes(angles: Any, count: int, cos: Any, sin: Any, tan: Any) -> None:
    """Apply Taylor's formula about each angle's value: to second order for `cos` and `sin`, and to first for `tan`."""
    for k in range(count):
        c, s, t = value_part(cos[k]), value_part(sin[k]), value_part(tan[k])
        shift = angles[k] - value_part(angles[k])
        cos_of_shift = shift * shift * -0.5 + 1.0
        cos[k] = c * cos_of_shift - s * shift
        sin[k] = s * cos_of_shift + c * shift
        tan[k] = t + (t * t + 1.0) * shift


@inline
def sum_gradient(plan: Any, space: Any, gradient: Any) -> None:
    """Sum the gradient by the chain rule, from what the adjoint sweeps of both halves left for each free angle."""
    forward = half_of(plan, FORWARD)
    backward = half_of(plan, BACKWARD)
    parameters = pointer(plan.parameters, np.int64)
    scales = pointer(plan.scales, np.float64)
    clear(gradient, plan.num_parameters)
    for k in range(plan.num_free):
        shares = space[forward.shares + k] + space[backward.shares + k]
        derivative = space[forward.derivatives + k] + space[backward.derivatives + k] - space[plan.tan + k] * shares
        gradient[parameters[k]] += derivative * scales[k]
