"""Plots. Each draws on `ax`, or on new axes, and returns the axes. They need the `plot` extra."""

from typing import Any

import numpy as np

from majax.analysis.checks import whole_numbers
from majax.analysis.study import ConvergenceStudy
from majax.support.checks import positive_number, whole_number
from majax.support.errors import InputError
from majax.support.extras import require
from majax.surrogate.numeric import PropagationReport

_GATES_PASSED = "gates passed, from the last"
_FAINTEST_WEIGHT = 1e-12


def plot_convergence(study: ConvergenceStudy, *, exact: float | None = None, ax: Any = None, **style: Any) -> Any:
    """Error against cutoff: the distance to `exact`, or else to the value at the study's last cutoff.

    `style` goes to matplotlib's `plot`, here and in the other plots of lines.
    """
    if not isinstance(study, ConvergenceStudy):
        raise InputError(f"expected the result of majax.analysis.convergence, not {type(study).__name__}")
    shown = slice(-1 if exact is None else None)
    errors = np.abs(study.values - (study.values[-1] if exact is None else exact))[shown]
    ax = _axes(ax, study.rule, f"distance to the value at {study.cutoffs[-1]:g}" if exact is None else "error")
    _plot_magnitudes(ax, study.cutoffs[shown], errors, {"marker": "o", **style})
    if study.rule == "min_coefficient":
        ax.set_xscale("log")
    else:
        ax.set_xticks(study.cutoffs[shown])
    return ax


def plot_length_weights(weights: np.ndarray, *, ax: Any = None) -> Any:
    """The result of `length_weights` as a heat map, in shares of the observable's weight.

    The identity is left out, since a constant never moves.
    """
    weights = np.asarray(weights)
    if weights.ndim != 2 or not weights.size or weights.dtype.kind != "f":
        raise InputError("expected the table [gate, length] that majax.analysis.length_weights returns")
    lengths = np.flatnonzero(weights[:, 1:].any(axis=0)) + 1
    if not len(lengths):
        raise InputError("the observable is a constant, so it has no weight to show")
    spacing = 2 if len(np.unique(lengths % 2)) == 1 else 1
    lengths = np.arange(lengths[0], lengths[-1] + 1, spacing)
    shares = weights[:, lengths].T / weights[:, 1:].sum(axis=1).max()
    ax = _axes(ax, _GATES_PASSED, "monomial length")
    scale = require("matplotlib.colors", "plot").LogNorm(np.clip(shares[shares > 0].min(), _FAINTEST_WEIGHT, 0.1), 1.0)
    edges = np.append(lengths, lengths[-1] + spacing) - spacing / 2
    mesh = ax.pcolormesh(np.arange(len(weights) + 1) - 0.5, edges, shares, norm=scale)
    ax.figure.colorbar(mesh, ax=ax, label="share of the squared coefficients")
    ax.set_yticks(lengths[:: 1 + len(lengths) // 12])
    return ax


def plot_monomial_counts(report: PropagationReport, *, ax: Any = None, **style: Any) -> Any:
    """The live monomials after each gate, from `propagate(..., report=True)`."""
    if not isinstance(report, PropagationReport):
        raise InputError(f"expected the report of propagate(..., report=True), not {type(report).__name__}")
    ax = _axes(ax, _GATES_PASSED, "monomials")
    _plot_magnitudes(ax, np.arange(len(report.monomial_counts)), report.monomial_counts, style)
    return ax


def plot_history(result: Any, *, exact: float | None = None, ax: Any = None, **style: Any) -> Any:
    """The energies that `minimize` or `adapt` went through; with `exact`, their distance to it."""
    energies = np.asarray(getattr(result, "history", result))
    if energies.ndim != 1 or energies.dtype.kind not in "fi":
        raise InputError(f"expected a result of minimize or adapt, or a list of energies, not {type(result).__name__}")
    ax = _axes(ax, "step", "energy" if exact is None else "energy error")
    if exact is None:
        ax.plot(energies, **style)
    else:
        _plot_magnitudes(ax, np.arange(len(energies)), np.abs(energies - exact), style)
    return ax


def plot_landscape(
    energy: Any, theta: Any, parameters: Any = 0, *, radius: float = np.pi, points: int = 61, ax: Any = None
) -> Any:
    """A slice of a surrogate through `theta`: a curve for one parameter, filled contours for a pair.

    Args:
        parameters: the index of the parameter to vary, or two of them.
        radius: how far each goes to either side.
        points: how many values each takes.
    """
    if not hasattr(energy, "circuit"):
        raise InputError(f"expected a surrogate, not {type(energy).__name__}")
    centre = energy.circuit.angle_vector(theta)
    varied = np.ravel(whole_numbers(parameters, "parameters", len(centre) - 1)).tolist()
    if len(varied) not in (1, 2) or len(set(varied)) < len(varied):
        raise InputError(f"a slice takes one parameter or two different ones, not {parameters!r}")
    if np.ndim(lowest := energy(centre)):
        raise InputError("a slice needs a surrogate of one observable")
    offsets = positive_number(radius, "radius") * np.linspace(-1, 1, whole_number(points, "points", 2))
    grids = np.meshgrid(*(centre[index] + offsets for index in varied))
    angles = np.tile(centre, (*grids[0].shape, 1))
    angles[..., varied] = np.stack(grids, axis=-1)
    labels = [f"θ[{index}]" for index in varied] + ["value"]
    ax = _axes(ax, *labels[:2])
    if len(varied) == 1:
        ax.plot(grids[0], energy(angles))
    else:
        ax.figure.colorbar(ax.contourf(*grids, energy(angles), levels=20), ax=ax, label="value")
    ax.plot(*[*centre[varied], lowest][:2], "o", color="black", markerfacecolor="white")
    return ax


def _axes(ax: Any, x_label: str, y_label: str) -> Any:
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")
    ax.set(xlabel=x_label, ylabel=y_label)
    return ax


def _plot_magnitudes(ax: Any, x: np.ndarray, magnitudes: np.ndarray, style: dict[str, Any]) -> None:
    ax.plot(x, magnitudes, **style)
    if (magnitudes > 0).any():
        ax.set_yscale("log", nonpositive="mask")
