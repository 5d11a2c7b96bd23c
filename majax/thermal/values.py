"""The results of a propagation in imaginary time."""

from typing import NamedTuple

import numpy as np

from majax.runtime.arrays import Array, Value, namespace_of
from majax.thermal.problem import ThermalProblem


class ThermalValues(NamedTuple):
    """Properties of the state `exp(−βH) / Z`, with `Z = Tr exp(−βH)` over all particle numbers. It is a JAX pytree.

    Each has the shape of `beta`, and is NaN where a truncated state has no positive trace.

    Attributes:
        beta: the inverse temperatures.
        expectation: `Tr(O exp(−βH)) / Z`. A list of observables adds a last axis.
        energy: the same for `H`.
        log_partition: `ln Z`.

    Example:
        >>> import majax
        >>> level = majax.number_operator(1)
        >>> values = majax.thermal_expectation(level, level, 2.0)
        >>> print(f"{values.energy:.6f} {values.free_energy:.6f}")
        0.119203 -0.063464
    """

    beta: Value
    expectation: Value
    energy: Value
    log_partition: Value

    @property
    def free_energy(self) -> Value:
        """`−ln Z / β`, which is `−∞` at `β = 0`."""
        with np.errstate(divide="ignore"):
            return -self.log_partition / self.beta


def thermal_values(
    problem: ThermalProblem, beta: Array, couplings: Array, measured: Array, log_trace: Array
) -> ThermalValues:
    """From the expectations `[..., operator]` of `problem.measured`, and the log of the identity's coefficient."""
    constant = couplings[np.flatnonzero(~problem.hamiltonian.rows.any(axis=1))].sum()
    log_partition = problem.num_modes * np.log(2) - beta * constant + log_trace
    expectation = measured[..., 2:] if problem.is_vector else measured[..., 2]
    return ThermalValues(beta[()], expectation[()], measured[..., 1][()], log_partition[()])


def log_divisor(problem: ThermalProblem, times: Array) -> Array:
    """`Σ ln cosh τ` over one Trotter step, given `times[..., term]`: what its steps divide the state by."""
    return (namespace_of(times).logaddexp(times, -times) - np.log(2)) @ problem.visits
