"""Checks on what a function of the angles is called with."""

import sys
from collections.abc import Mapping
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.runtime.arrays import Array, is_traced, loaded_jax, namespace_of
from majax.support.arguments import finite_array
from majax.support.errors import InputError

_FLOAT64 = np.dtype(np.float64)


def require_x64() -> None:
    jax = loaded_jax()
    if jax is not None and not jax.enable_x64.value:
        raise InputError(
            "JAX's 64-bit mode is off, and majax does not compute in float32: "
            'call jax.config.update("jax_enable_x64", True)'
        )


def is_plain_vector(theta: object) -> TypeGuard[np.ndarray]:
    """Say whether a `VectorKernel` can take `theta`. A small tape takes less time than `angle_array` does."""
    return (
        type(theta) is np.ndarray
        and theta.dtype == _FLOAT64
        and theta.ndim == 1
        and ("jax" not in sys.modules or sys.modules["jax"].enable_x64.value)
    )


def angle_array(circuit: Circuit, theta: ThetaLike) -> Array:
    """Return the angles `[..., parameter]`, from an array or from a dict by name or symbol."""
    require_x64()
    angles = _stack_by_name(circuit, theta) if isinstance(theta, Mapping) else theta
    return real_vectors(angles, circuit.num_parameters, "angles")


def real_vectors(argument: object, size: int, what: str) -> Array:
    """Return `argument` as float64 `[..., size]`: a JAX array if it holds any, else a NumPy one.

    The type and the shape are all that a traced array has, so they are checked here; known entries go to
    `finite_array`.
    """
    try:
        array = namespace_of(argument).asarray(argument)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {what} do not form an array of numbers: {error}") from None
    if not _is_real(array.dtype):
        raise InputError(f"the {what} must be real numbers, not of type {array.dtype}")
    if array.shape[-1:] != (size,):
        raise InputError(f"expected {size} {what} along the last axis, but got an array of shape {array.shape}")
    if not is_traced(array):
        finite_array(np.asarray(array, np.float64), f"the {what}")
    return array if array.dtype == np.float64 else array.astype(np.float64)


def _is_real(dtype: np.dtype) -> bool:
    jax = loaded_jax()
    issubdtype = np.issubdtype if jax is None else jax.numpy.issubdtype  # JAX knows more floats, such as bfloat16
    return issubdtype(dtype, np.floating) or issubdtype(dtype, np.integer)


def _stack_by_name(circuit: Circuit, theta: Mapping[object, ArrayLike]) -> Array:
    """Return the dict's values, broadcast together and stacked along a last axis in the order of the parameters."""
    values = list(theta.values())
    # The circuit knows how to put names in order, so let it order their positions.
    order = circuit.angle_vector({name: position for position, name in enumerate(theta)}).astype(int)
    if not values:
        return np.empty(0)
    xp = namespace_of(values)
    try:
        columns = xp.broadcast_arrays(*(xp.asarray(values[position]) for position in order))
        return xp.stack(columns, axis=-1)
    except (TypeError, ValueError) as error:
        raise InputError(f"the angles do not form an array of numbers: {error}") from None
