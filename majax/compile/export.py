"""Writes a function of a batch of angles as a serialised `jax.export` artifact."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from majax.extras import require
from majax.files import StrPath, atomic_write

PLATFORMS = ("cpu", "cuda", "rocm", "tpu")


def write_artifact(path: StrPath, function: Callable[[Any], Any], num_parameters: int) -> None:
    """`function` takes float64 `[batch, parameter]`. `jax.export` itself refuses any custom call in it."""
    require("flatbuffers", "export")

    def value_and_grad(theta: Any) -> Any:
        return function(theta)

    with atomic_write(path) as file:
        angles = jax.ShapeDtypeStruct((*jax.export.symbolic_shape("batch"), num_parameters), np.float64)
        file.write(jax.export.export(jax.jit(value_and_grad), platforms=PLATFORMS)(angles).serialize())
