"""Checks on what a function of the angles is called with."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from majax.algebra.circuit import Circuit
from majax.support.errors import InputError


def require_x64() -> None:
    if not jax.enable_x64.value:
        raise InputError(
            "JAX's 64-bit mode is off, and majax does not compute in float32: "
            'call jax.config.update("jax_enable_x64", True)'
        )


def holds_jax(argument: Any) -> bool:
    if isinstance(argument, Mapping):
        return any(map(holds_jax, argument.values()))
    return any(map(holds_jax, argument)) if isinstance(argument, list | tuple) else isinstance(argument, jax.Array)


def real_vectors(argument: Any, size: int, what: str) -> Any:
    """`argument` as float64 `[..., size]`: a JAX array if it holds any, else a NumPy one. Known entries are finite."""
    xp: Any = jnp if holds_jax(argument) else np
    try:
        array = xp.asarray(argument)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {what} do not form an array of numbers: {error}") from None
    if not (jnp.issubdtype(array.dtype, np.floating) or jnp.issubdtype(array.dtype, np.integer)):
        raise InputError(f"the {what} must be real numbers, not of type {array.dtype}")
    if array.shape[-1:] != (size,):
        raise InputError(f"expected {size} {what} along the last axis, but got an array of shape {array.shape}")
    if not isinstance(array, jax.core.Tracer) and not np.isfinite(np.asarray(array)).all():
        raise InputError(f"the {what} must be finite, but one is NaN or infinite")
    return array if array.dtype == np.float64 else array.astype(np.float64)


def angle_array(circuit: Circuit, theta: Any) -> Any:
    """The angles `[..., parameter]`, from an array or from a dict by name or symbol."""
    require_x64()
    if isinstance(theta, Mapping):
        # The circuit knows how to put names in order, so let it order their positions.
        values = list(theta.values())
        order = circuit.angle_vector({name: position for position, name in enumerate(theta)}).astype(int)
        xp: Any = jnp if holds_jax(values) else np
        try:
            theta = xp.stack(xp.broadcast_arrays(*(xp.asarray(values[k]) for k in order)), axis=-1) if values else ()
        except (TypeError, ValueError) as error:
            raise InputError(f"the angles do not form an array of numbers: {error}") from None
    return real_vectors(theta, circuit.num_parameters, "angles")
