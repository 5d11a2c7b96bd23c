"""How wrong a truncated value is: estimates, bounds, convergence, the theory of random circuits, and plots."""

from majax.analysis.choice import choose_truncation
from majax.analysis.plots import (
    plot_convergence,
    plot_history,
    plot_landscape,
    plot_length_weights,
    plot_monomial_counts,
)
from majax.analysis.study import ConvergenceStudy, convergence, length_weights
from majax.checks.bound import error_bound
from majax.checks.estimate import estimate_error
from majax.theory.probabilities import (
    backflow_ratio,
    lengthening_probability,
    pairing_probability,
    shortening_probability,
)
from majax.theory.random_circuits import (
    cutoff_for_error,
    mean_squared_error,
    mean_squared_error_bound,
    unstructured_circuit,
    unstructured_observable,
)

__all__ = [
    "ConvergenceStudy",
    "backflow_ratio",
    "choose_truncation",
    "convergence",
    "cutoff_for_error",
    "error_bound",
    "estimate_error",
    "length_weights",
    "lengthening_probability",
    "mean_squared_error",
    "mean_squared_error_bound",
    "pairing_probability",
    "plot_convergence",
    "plot_history",
    "plot_landscape",
    "plot_length_weights",
    "plot_monomial_counts",
    "shortening_probability",
    "unstructured_circuit",
    "unstructured_observable",
]
