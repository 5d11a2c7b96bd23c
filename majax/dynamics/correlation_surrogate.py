"""Correlation functions with the angles unknown."""

from collections.abc import Callable
from functools import partial

import numpy as np

from majax.algebra.angles import Angle, ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.algebra.states import StateLike
from majax.checks.effort import Effort
from majax.checks.protocol import Opinion
from majax.checks.result import Estimate, least_preferred
from majax.dynamics.arguments import Operators
from majax.dynamics.correlator import Correlator
from majax.dynamics.overlaps import Overlaps, OverlapWeights
from majax.pipeline import build
from majax.runtime.arrays import Array, Value, namespace_of
from majax.runtime.surrogate import Surrogate
from majax.support.arguments import whole_number
from majax.support.memory import Size, format_size
from majax.surrogate.truncation import Truncation


class CorrelationSurrogate:
    """Complex values as a function of a circuit's parameters. `build_correlation` and `build_greens_function` make one.

    Like a `Surrogate`, it returns NumPy for NumPy, is a JAX function of JAX arrays, and takes leading axes of `theta`
    as a batch. It cannot be saved.

    Attributes:
        num_parameters: the length of θ.
        num_modes: the circuit's number of modes.
        truncation: the rules that it was built with.
        nbytes: the size of all its tapes.

    Example:
        >>> import majax
        >>> import numpy as np
        >>> phase = majax.Circuit(1, [majax.number_phase(0, parameter=0)])
        >>> lesser = majax.build_correlation(majax.creation(1, 0), majax.annihilation(1, 0), phase, [0])
        >>> np.angle(lesser([[0.5], [1.0]]))
        array([0.5, 1. ])
    """

    def __init__(self, surrogates: np.ndarray, combine: Callable[[Array], Array]) -> None:
        """`surrogates` come from `overlap_surrogates`. `combine` is linear over the reals, and keeps leading axes."""
        self._surrogates: list[Surrogate] = list(surrogates.flat)
        self._shape = surrogates.shape
        self._combine = combine
        self.num_parameters = self._surrogates[0].num_parameters
        self.num_modes = self._surrogates[0].num_modes
        self.truncation = self._surrogates[0].truncation
        self.nbytes = sum(surrogate.nbytes for surrogate in self._surrogates)

    def __call__(self, theta: ThetaLike = ()) -> Array:
        """The correlation at some angles.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            Complex values. After the batch's axes come one for time, if it is a series, and one for each list.

        Raises:
            InputError: if the angles do not fit the circuit.

        Example:
            >>> import majax
            >>> phase = majax.Circuit(1, [majax.number_phase(0, parameter=0)])
            >>> lesser = majax.build_correlation(majax.creation(1, 0), majax.annihilation(1, 0), phase, [0])  # exp(iθ)
            >>> print(f"{lesser([0.5]):.4f}")
            0.8776+0.4794j
        """
        return self._combined([surrogate(theta) for surrogate in self._surrogates])

    def value_and_grad(self, theta: ThetaLike = ()) -> tuple[Array, Array]:
        """The correlation and its derivatives.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            The value, and its complex derivatives per radian, with one more axis at the end for the parameter.

        Raises:
            InputError: if the angles do not fit the circuit.

        Example:
            >>> import majax
            >>> phase = majax.Circuit(1, [majax.number_phase(0, parameter=0)])
            >>> lesser = majax.build_correlation(majax.creation(1, 0), majax.annihilation(1, 0), phase, [0])  # exp(iθ)
            >>> _, gradient = lesser.value_and_grad([0.5])
            >>> print(f"{gradient[0]:.4f}")
            -0.4794+0.8776j
        """
        values, gradients = zip(*(surrogate.value_and_grad(theta) for surrogate in self._surrogates), strict=True)
        numbers = namespace_of(values)
        by_parameter = self._combined([numbers.moveaxis(gradient, -1, 0) for gradient in gradients])
        return self._combined(list(values)), numbers.moveaxis(by_parameter, 0, -1)

    def second_opinion(
        self, effort: Effort | None = None, *, max_error: float | None = None, max_memory: Size | None = None
    ) -> Opinion:
        """A function that checks this surrogate: from the same arguments, it gives an `Estimate` of the exact values.

        Each real and imaginary part is checked at a higher level of the truncation. The uncertainties are real.

        Args:
            effort: the methods and the budget of a check; by default all methods, and a second or two.
            max_error: no effort goes into uncertainties far below this; by default 0.0016 of the observable's unit.
            max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

        Returns:
            The function. It learns from each call what the next can afford. JAX cannot trace it.

        Example:
            >>> import majax
            >>> phase = majax.Circuit(1, [majax.number_phase(0, parameter=0)])
            >>> lesser = majax.build_correlation(majax.creation(1, 0), majax.annihilation(1, 0), phase, [0])  # exp(iθ)
            >>> value, uncertainty, _ = lesser.second_opinion()([0.5])
            >>> print(f"{value:.4f} ± {uncertainty}")
            0.8776+0.4794j ± 0.0
        """
        opinions = [
            each.second_opinion(effort, max_error=max_error, max_memory=max_memory) for each in self._surrogates
        ]

        def opinion(theta: ThetaLike = ()) -> Estimate[Array]:
            values, uncertainties, methods = zip(*(each(theta) for each in opinions), strict=True)
            value = self._combined(list(values))
            method = least_preferred(methods)
            if not np.isfinite(uncertainties).all():
                return Estimate(value, np.full(np.shape(value), np.inf)[()], method)
            return Estimate(value, self._combined_uncertainty(np.array(uncertainties)), method)

        return opinion

    def _combined_uncertainty(self, uncertainties: np.ndarray) -> Array:
        """Add up what each of `uncertainties[surrogate, ..., part]` can do to the result alone."""
        alone = np.zeros_like(uncertainties)
        total = np.abs(self._combined(list(alone)))
        for surrogate, part in np.ndindex(len(alone), alone.shape[-1]):
            alone[surrogate, ..., part] = uncertainties[surrogate, ..., part]
            total = total + np.abs(self._combined(list(alone)))
            alone[surrogate, ..., part] = 0.0
        return total

    def _combined(self, results: list[Value]) -> Array:
        """Make the complex values from each surrogate's array `[..., part]`."""
        stacked = namespace_of(results).stack(results, axis=-2)
        arranged = stacked.reshape(*stacked.shape[:-2], *self._shape, stacked.shape[-1])
        return self._combine(arranged[..., 0, :] + 1j * arranged[..., 1, :])[()]

    def __repr__(self) -> str:
        return (
            f"<CorrelationSurrogate: {self.num_modes} modes, {self.num_parameters:,} parameters, "
            f"{self.truncation}; {format_size(self.nbytes)}>"
        )


def build_correlation(
    left: Operators,
    right: Operators,
    circuit: Circuit,
    state: StateLike,
    truncation: Truncation | None = None,
    *,
    steps: int | None = None,
    reference_angles: ThetaLike | None = None,
    max_memory: Size | None = None,
) -> CorrelationSurrogate:
    """Compile `θ ↦ ⟨A(t) B⟩ = Tr(ρ U(θ)† A U(θ) B)`. It costs two builds for each right operator and each time.

    Args:
        left: `A`, a `MajoranaOperator` or a `ComplexOperator`; or a list of them.
        right: `B`, likewise.
        circuit: the evolution `U`, of rotations and channels.
        state: `ρ`, at time zero. It does not depend on θ.
        truncation: of `A(t)`. By default nothing is dropped.
        steps: give the series after 0, 1, ..., `steps` applications of the circuit. By default, one value after one.
        reference_angles: where `min_coefficient` and `max_terms` are judged, in radians. None will do without them.
        max_memory: for each build, in bytes or as text such as "4GB"; by default 80% of what is free.

    Returns:
        A complex function of θ with `value_and_grad`, which JAX can transform. Its values have the axes of
        `correlation`, or with `steps` those of `correlation_series`.

    Raises:
        InputError: for normal order or a linear map.
        MemoryLimitError: if a build outgrows `max_memory`.

    Example:
        >>> import majax
        >>> phase = majax.Circuit(1, [majax.number_phase(0, parameter=0)])
        >>> lesser = majax.build_correlation(majax.creation(1, 0), majax.annihilation(1, 0), phase, [0])
        >>> value, gradient = lesser.value_and_grad([0.5])
        >>> print(f"{value:.4f} {gradient[0]:.4f}")  # exp(iθ) and its derivative
        0.8776+0.4794j -0.4794+0.8776j
    """
    correlator = Correlator.checked(left, right, circuit, state, truncation)
    surrogates = overlap_surrogates(correlator, circuit, steps, reference_angles, max_memory)
    return CorrelationSurrogate(surrogates, correlator.combine)


def overlap_surrogates(
    correlator: Correlator,
    circuit: Circuit,
    steps: int | None,
    reference_angles: ThetaLike | None,
    max_memory: Size | None,
) -> np.ndarray:
    """Surrogates of all the parts, in an array `[time, right operator, real or imaginary]`; no time without `steps`."""
    counts = range(1, 2) if steps is None else range(whole_number(steps, "steps") + 1)
    weights = [
        OverlapWeights(overlaps, partial(_component_of, overlaps, component))
        for overlaps in (Overlaps(correlator.state, [operator]) for operator in correlator.rights)
        for component in (np.real, np.imag)
    ]
    surrogates = []
    for count in reversed(counts):  # the longest first, so that one that is too large fails at once
        repeated = circuit * count if count else _idle(circuit)
        arguments = correlator.parts, repeated
        surrogates.append(
            [
                build(*arguments, each, correlator.truncation, reference_angles=reference_angles, max_memory=max_memory)
                for each in weights
            ]
        )
    by_time = np.array(surrogates[::-1], object).reshape(len(counts), len(correlator.rights), -1)
    return by_time[0] if steps is None else by_time


def _component_of(overlaps: Overlaps, component: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    return component(overlaps.of(rows)[:, 0]).copy()


def _idle(circuit: Circuit) -> Circuit:
    """A circuit that does nothing. Unlike an empty one, it keeps the parameters' names."""
    unitaries = (gate for gate in circuit.gates if isinstance(gate, UnitaryGate))
    return circuit.with_gates(gate.with_angle(Angle(gate.parameter, 0.0, 0.0)) for gate in unitaries)
