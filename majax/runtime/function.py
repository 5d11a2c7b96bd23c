"""Where every call of a tape enters, and its angles are checked. NumPy calls need no JAX."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import isnan
from typing import TYPE_CHECKING, overload

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.compile.tape.instructions import Tape
from majax.runtime.arguments import angle_array, is_plain_vector, real_vectors
from majax.runtime.arrays import Array, NumPyValue, Value, is_traced, namespace_of
from majax.runtime.engine import NativeEngine, VectorKernel
from majax.runtime.program import Program
from majax.runtime.stand_ins import stand_in
from majax.runtime.workspace import Output
from majax.support.errors import InputError
from majax.surrogate.problem.statement import Problem

if TYPE_CHECKING:
    import jax


class TapeFunction:
    """A program and its coefficients, as a function of the angles. It is the part of a `Surrogate` that is called.

    NumPy angles give NumPy results, unless JAX is tracing the coefficients. JAX angles give JAX results.
    """

    def __init__(self, program: Program, coefficients: Array) -> None:
        self._program = program
        self._coefficients = coefficients

    @overload
    def __call__(self, theta: np.ndarray | Sequence[float] = ()) -> NumPyValue: ...
    @overload
    def __call__(self, theta: jax.Array) -> jax.Array: ...
    @overload
    def __call__(self, theta: ThetaLike) -> Value: ...
    def __call__(self, theta: ThetaLike = ()) -> Value:
        """`⟨state| U(θ)† observable U(θ) |state⟩`, as truncated.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            The value `[...]`, in the observable's units; for many observables, `[..., observable]`.

        Raises:
            InputError: if the angles do not fit the circuit, or are not real, or are known and not finite.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
            >>> occupation([[0.0], [0.3]]).round(6).tolist()
            [0.0, 0.087332]
        """
        if (replacement := stand_in.get()) is not None:
            return replacement(self, "__call__", theta)
        if is_plain_vector(theta) and (kernel := self._value_kernel) is not None:
            value = kernel.run(theta, theta)  # it writes no gradient
            if not isnan(value):  # or else the full checks say what is wrong
                return np.float64(value)
        return self._program.value(*self._checked_arguments(theta))

    @overload
    def value_and_grad(self, theta: np.ndarray | Sequence[float] = ()) -> tuple[NumPyValue, np.ndarray]: ...
    @overload
    def value_and_grad(self, theta: jax.Array) -> tuple[jax.Array, jax.Array]: ...
    @overload
    def value_and_grad(self, theta: ThetaLike) -> tuple[Value, Array]: ...
    def value_and_grad(self, theta: ThetaLike = ()) -> tuple[Value, Array]:
        """The value and its derivatives, as `scipy.optimize.minimize(..., jac=True)` takes them.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            The value `[...]`, and its derivatives per radian `[..., parameter]`. For many observables they are
            `[..., observable]` and `[..., observable, parameter]`.

        Raises:
            InputError: if the angles do not fit the circuit, or are not real, or are known and not finite.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
            >>> value, gradient = occupation.value_and_grad([0.3])
            >>> print(f"{value:.6f} {gradient[0]:.6f}")
            0.087332 0.564642
        """
        if (replacement := stand_in.get()) is not None:
            return replacement(self, "value_and_grad", theta)
        if is_plain_vector(theta) and (kernel := self._gradient_kernel) is not None:
            gradient = np.empty(len(theta))
            value = kernel.run(theta, gradient)
            if not isnan(value):
                return np.float64(value), gradient
        return self._program.value_and_grad(*self._checked_arguments(theta))

    def _checked_arguments(self, theta: ThetaLike) -> tuple[Array, Array]:
        """What a program takes: the angles, and the coefficients that the tape reads."""
        angles = angle_array(self._program.problem.circuit, theta)
        used = self._used_coefficients()
        if not isinstance(used, np.ndarray):
            angles = namespace_of(used).asarray(angles)
        return angles, used

    def _used_coefficients(self) -> Array:
        """Those that the tape reads: as a NumPy array, unless they are being traced."""
        if is_traced(self._coefficients):
            return self._program.tape.used(self._checked_coefficients())
        return self._known_used_coefficients

    @cached_property
    def _known_used_coefficients(self) -> np.ndarray:
        return np.asarray(self._program.tape.used(np.asarray(self._checked_coefficients())))

    def _checked_coefficients(self) -> Array:
        """Checked at first use, because JAX may put anything in place of a pytree's leaf."""
        built = self._program.problem.coefficients
        if self._coefficients is built:
            return built
        if np.shape(self._coefficients) != built.shape:
            raise InputError(f"expected {len(built)} coefficients, but got the shape {np.shape(self._coefficients)}")
        return real_vectors(self._coefficients, len(built), "coefficients")

    @cached_property
    def _value_kernel(self) -> VectorKernel | None:
        return self._vector_kernel(Output.VALUE)

    @cached_property
    def _gradient_kernel(self) -> VectorKernel | None:
        return self._vector_kernel(Output.GRADIENT)

    def _vector_kernel(self, output: Output) -> VectorKernel | None:
        if is_traced(self._coefficients):
            return None
        return self._program.vector_kernel(output, self._known_used_coefficients)


def native_function(problem: Problem, tape: Tape) -> TapeFunction:
    """The tape on this process's native kernels."""
    engine = NativeEngine(tape, problem.circuit.num_parameters)
    return TapeFunction(Program(problem, engine), problem.coefficients)
