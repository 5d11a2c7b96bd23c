"""From β and the couplings to the angles of a thermal tape, and from its traces to thermal values, in JAX."""

import jax
import jax.numpy as jnp

from majax.runtime.surrogate import Surrogate
from majax.thermal.problem import ThermalProblem
from majax.thermal.values import ThermalValues, log_divisor, thermal_values

_SAFE_LOG = 100.0  # a trace within this many e-foldings of 1 can be divided by and differentiated twice


def evaluate(
    problem: ThermalProblem, steps: int, surrogate: Surrogate, beta: jax.Array, couplings: jax.Array
) -> tuple[ThermalValues, jax.Array]:
    """The values, and the expectations `[..., operator]` of `problem.measured`, whose traces `surrogate` gives."""
    times = beta[..., None] / steps * couplings[problem.acting] / problem.visits
    angles = 2 * jnp.arctan(jnp.tanh(times / 2))
    log_scale = _log_scale(problem, steps, surrogate, jax.lax.stop_gradient(angles))
    coefficients = jnp.concatenate(problem.measured_coefficients(couplings))
    traces = surrogate.with_coefficients(coefficients)(_with_rescaling(angles, log_scale / steps))
    # Multiplying by NaN, unlike choosing it, spoils the derivatives too.
    trace = traces[..., 0] * jnp.where(traces[..., 0] > 0, 1.0, jnp.nan)
    measured = traces / trace[..., None]
    log_trace = jnp.log(trace) + log_scale + steps * log_divisor(problem, times)
    return thermal_values(problem, beta, couplings, measured, log_trace), measured


def _with_rescaling(angles: jax.Array, log_factor: jax.Array) -> jax.Array:
    """All the tape's angles, if each Trotter step is to divide the state by `exp(log_factor)`."""
    rescaling = jnp.arcsin(jnp.exp(-log_factor))
    return jnp.concatenate([angles, rescaling[..., None]], axis=-1)


def _log_scale(problem: ThermalProblem, steps: int, surrogate: Surrogate, angles: jax.Array) -> jax.Array:
    """Roughly the logarithm of the trace, so that none overflows. It is found by bisection, unless it is small.

    A step multiplies the trace by at most `1 + |sin φ|`.
    """

    def is_wide(bounds: tuple[jax.Array, jax.Array]) -> jax.Array:
        low, high = bounds
        return jnp.any(high - low > _SAFE_LOG)

    def halved(bounds: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = bounds
        middle = (low + high) / 2
        traces = surrogate(_with_rescaling(angles, middle / steps))
        is_enough = jnp.abs(traces[..., 0]) <= 1
        return jnp.where(is_enough, low, middle), jnp.where(is_enough, middle, high)

    most = steps * jnp.log1p(jnp.abs(jnp.sin(angles))) @ problem.visits
    low, _ = jax.lax.while_loop(is_wide, halved, (jnp.zeros_like(most), most))
    return low
