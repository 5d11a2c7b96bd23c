"""Plots. Each draws on `ax`, or on new axes, and returns the axes. They need the `plot` extra."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.angles import ThetaLike
from majax.analysis.study import ConvergenceStudy
from majax.support.arguments import positive_number, whole_number
from majax.support.errors import InputError
from majax.support.extras import require
from majax.surrogate.numeric import PropagationReport
from majax.theory.arguments import whole_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from majax.runtime.surrogate import Surrogate

_GATES_PASSED = "gates passed, from the last"
_FAINTEST_SHARE_LIMITS = (1e-12, 0.1)  # of the lower end of the colour scale
_MOST_LENGTH_TICKS = 12
_CONTOUR_LEVELS = 20


class HasHistory(Protocol):
    """The results of `minimize` and `adapt`, which lie in higher layers."""

    @property
    def history(self) -> np.ndarray: ...


def plot_convergence(
    study: ConvergenceStudy, *, exact: float | None = None, ax: Axes | None = None, **style: object
) -> Axes:
    """Draw the error against the cutoff.

    Args:
        study: from `convergence`.
        exact: the value to measure from; by default the one at the study's last cutoff.
        ax: matplotlib's axes to draw on; by default those of a new figure.
        **style: for matplotlib's `plot`, such as `label` or `color`.

    Returns:
        The axes.

    Raises:
        InputError: if `study` is anything else.
        MissingExtraError: without the `plot` extra.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> study = majax.analysis.convergence(observable, circuit, [0], [0.5], cutoffs=[2, 4])
        >>> majax.analysis.plot_convergence(study, ax=Figure().subplots()).get_ylabel()
        'distance to the value at 4'
    """
    if not isinstance(study, ConvergenceStudy):
        raise InputError(f"expected the result of majax.analysis.convergence, not {type(study).__name__}")
    if exact is None:
        cutoffs = study.cutoffs[:-1]
        errors = np.abs(study.values[:-1] - study.values[-1])
        label = f"distance to the value at {study.cutoffs[-1]:g}"
    else:
        cutoffs = study.cutoffs
        errors = np.abs(study.values - exact)
        label = "error"
    ax = _axes(ax, study.rule, label)
    _plot_magnitudes(ax, cutoffs, errors, {"marker": "o", **style})
    if study.rule in ("min_coefficient", "max_terms"):
        ax.set_xscale("log")
    else:
        ax.set_xticks(cutoffs)
    return ax


def plot_length_weights(weights: np.ndarray, *, ax: Axes | None = None) -> Axes:
    """Draw where the observable's weight goes, as a heat map of its shares by gate and length.

    The identity is left out, since a constant never moves.

    Args:
        weights: the table `[gate, length]` from `length_weights`.
        ax: matplotlib's axes to draw on; by default those of a new figure.

    Returns:
        The axes. Their figure gains a colour bar.

    Raises:
        InputError: if `weights` is no such table, or the observable is a constant.
        MissingExtraError: without the `plot` extra.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> weights = majax.analysis.length_weights(observable, circuit, [0.5])
        >>> majax.analysis.plot_length_weights(weights, ax=Figure().subplots()).get_yticks().tolist()
        [2, 4]
    """
    weights = np.asarray(weights)
    if weights.ndim != 2 or not weights.size or weights.dtype.kind != "f":
        raise InputError("expected the table [gate, length] that majax.analysis.length_weights returns")
    lengths = np.flatnonzero(weights[:, 1:].any(axis=0)) + 1
    if not len(lengths):
        raise InputError("the observable is a constant, so it has no weight to show")
    has_one_parity = len(np.unique(lengths % 2)) == 1
    spacing = 2 if has_one_parity else 1
    lengths = np.arange(lengths[0], lengths[-1] + 1, spacing)
    shares = weights[:, lengths].T / weights[:, 1:].sum(axis=1).max()

    ax = _axes(ax, _GATES_PASSED, "monomial length")
    faintest = np.clip(shares[shares > 0].min(), *_FAINTEST_SHARE_LIMITS)
    scale = require("matplotlib.colors", "plot").LogNorm(faintest, 1.0)
    gate_edges = np.arange(len(weights) + 1) - 0.5
    length_edges = np.append(lengths, lengths[-1] + spacing) - spacing / 2
    mesh = ax.pcolormesh(gate_edges, length_edges, shares, norm=scale)
    ax.figure.colorbar(mesh, ax=ax, label="share of the squared coefficients")
    ax.set_yticks(lengths[:: 1 + len(lengths) // _MOST_LENGTH_TICKS])
    return ax


def plot_monomial_counts(report: PropagationReport, *, ax: Axes | None = None, **style: object) -> Axes:
    """Draw the number of live monomials after each gate.

    Args:
        report: from `propagate(..., report=True)`.
        ax: matplotlib's axes to draw on; by default those of a new figure.
        **style: for matplotlib's `plot`, such as `label` or `color`.

    Returns:
        The axes.

    Raises:
        InputError: if `report` is anything else.
        MissingExtraError: without the `plot` extra.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> _, report = majax.propagate(observable, circuit, [0.5], report=True)
        >>> majax.analysis.plot_monomial_counts(report, ax=Figure().subplots()).lines[0].get_ydata().tolist()
        [1, 2, 2]
    """
    if not isinstance(report, PropagationReport):
        raise InputError(f"expected the report of propagate(..., report=True), not {type(report).__name__}")
    ax = _axes(ax, _GATES_PASSED, "monomials")
    _plot_magnitudes(ax, np.arange(len(report.monomial_counts)), report.monomial_counts, style)
    return ax


def plot_history(
    result: HasHistory | ArrayLike, *, exact: float | None = None, ax: Axes | None = None, **style: object
) -> Axes:
    """Draw the energies that `minimize` or `adapt` went through.

    Args:
        result: what either returned, or a list of energies.
        exact: draw the distance to this energy, on a logarithmic scale; by default, the energies themselves.
        ax: matplotlib's axes to draw on; by default those of a new figure.
        **style: for matplotlib's `plot`, such as `label` or `color`.

    Returns:
        The axes.

    Raises:
        InputError: if `result` is anything else.
        MissingExtraError: without the `plot` extra.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import majax
        >>> majax.analysis.plot_history([-0.5, -0.9, -0.99], exact=-1.0, ax=Figure().subplots()).get_yscale()
        'log'
    """
    energies = np.asarray(getattr(result, "history", result))
    if energies.ndim != 1 or energies.dtype.kind not in "fi":
        raise InputError(f"expected a result of minimize or adapt, or a list of energies, not {type(result).__name__}")
    ax = _axes(ax, "step", "energy" if exact is None else "energy error")
    steps = np.arange(len(energies))
    if exact is None:
        _plot_line(ax, steps, energies, style)
    else:
        _plot_magnitudes(ax, steps, np.abs(energies - exact), style)
    return ax


def plot_landscape(
    energy: Surrogate,
    theta: ThetaLike,
    parameters: int | Sequence[int] = 0,
    *,
    radius: float = np.pi,
    points: int = 61,
    ax: Axes | None = None,
) -> Axes:
    """Draw a slice of a surrogate through `theta`: a curve for one parameter, filled contours for a pair.

    Args:
        energy: a surrogate of one observable.
        theta: the centre, in radians. A dot marks it.
        parameters: the index of the parameter to vary, or two of them.
        radius: how far each goes to either side, in radians.
        points: how many values each takes.
        ax: matplotlib's axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: unless there is one observable, and one parameter or two different ones in range.
        MissingExtraError: without the `plot` extra.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import majax
        >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
        >>> observable = majax.MajoranaOperator(3, {(0, 1): 1.0})
        >>> energy = majax.build(observable, circuit, [0])
        >>> majax.analysis.plot_landscape(energy, [0.5], ax=Figure().subplots()).get_xlabel()
        'θ[0]'
    """
    if not hasattr(energy, "circuit"):
        raise InputError(f"expected a surrogate, not {type(energy).__name__}")
    centre = energy.circuit.angle_vector(theta)
    varied = np.ravel(whole_numbers(parameters, "parameters", len(centre) - 1)).tolist()
    if len(varied) not in (1, 2) or len(set(varied)) < len(varied):
        raise InputError(f"a slice takes one parameter or two different ones, not {parameters!r}")
    value_at_centre = energy(centre)
    if np.ndim(value_at_centre):
        raise InputError("a slice needs a surrogate of one observable")

    offsets = positive_number(radius, "radius") * np.linspace(-1, 1, whole_number(points, "points", 2))
    grids = np.meshgrid(*(centre[index] + offsets for index in varied))
    angles = np.tile(centre, (*grids[0].shape, 1))
    angles[..., varied] = np.stack(grids, axis=-1)
    values = energy(angles)

    labels = [f"θ[{index}]" for index in varied]
    if len(varied) == 1:
        ax = _axes(ax, labels[0], "value")
        ax.plot(grids[0], values)
        marked = [centre[varied[0]], value_at_centre]
    else:
        ax = _axes(ax, *labels)
        contours = ax.contourf(*grids, values, levels=_CONTOUR_LEVELS)
        ax.figure.colorbar(contours, ax=ax, label="value")
        marked = centre[varied].tolist()
    ax.plot(*marked, "o", color="black", markerfacecolor="white")
    return ax


def _axes(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        ax = cast("Axes", pyplot.figure(layout="constrained").subplots())
    ax.set(xlabel=x_label, ylabel=y_label)
    return ax


def _plot_line(ax: Axes, x: np.ndarray, y: np.ndarray, style: Mapping[str, object]) -> None:
    keywords: dict[str, Any] = dict(style)  # matplotlib checks them
    ax.plot(x, y, **keywords)


def _plot_magnitudes(ax: Axes, x: np.ndarray, magnitudes: np.ndarray, style: Mapping[str, object]) -> None:
    _plot_line(ax, x, magnitudes, style)
    if (magnitudes > 0).any():
        ax.set_yscale("log", nonpositive="mask")
