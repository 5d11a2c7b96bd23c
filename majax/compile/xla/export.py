"""Writes a function of a batch of angles as a serialised `jax.export` artifact."""

from collections.abc import Callable

import jax
import numpy as np

from majax.support.errors import MemoryLimitError
from majax.support.extras import require
from majax.support.files import StrPath, atomic_write
from majax.support.memory import format_size

PLATFORMS = ("cpu", "cuda", "rocm", "tpu")
_LARGEST_PROGRAM = 2 * 10**9  # bytes


def write_artifact(path: StrPath, function: Callable[[jax.Array], object], num_parameters: int) -> None:
    """Export a `function` of float64 `[batch, parameter]`. `jax.export` itself refuses any custom call in it."""
    require("flatbuffers", "export")

    def value_and_grad(theta: jax.Array) -> object:  # the artifact takes this name
        return function(theta)

    with atomic_write(path) as file:
        angles = jax.ShapeDtypeStruct((*jax.export.symbolic_shape("batch"), num_parameters), np.float64)
        exported = jax.export.export(jax.jit(value_and_grad), platforms=PLATFORMS)(angles)
        size = len(exported.mlir_module_serialized)
        if size > _LARGEST_PROGRAM:
            raise MemoryLimitError(
                f"the artifact would take {format_size(size)}, and JAX's format holds "
                f"{format_size(_LARGEST_PROGRAM)} at most; truncate more, or hand on the .majax file"
            )
        file.write(exported.serialize())
