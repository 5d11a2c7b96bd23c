"""Keeps track of JAX's meshes, which are part of an array's type.

Inside `shard_map`, an array *varies* over some of the mesh's axes. On a mesh with *explicit* axes, as `jax.make_mesh`
gives them, the type says how each of the array's own axes is split.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import jax
from jax.sharding import PartitionSpec

_Tree = TypeVar("_Tree")  # a pytree of arrays


def varying_alike(arrays: _Tree) -> _Tree:
    """Make each array vary over every axis that any of them does. A derivative sums over the axes added here."""
    axes = frozenset().union(*map(_varying_axes, jax.tree.leaves(arrays)))
    if not axes:
        return arrays

    def cast(array: jax.Array) -> jax.Array:
        missing = axes - _varying_axes(array)
        return jax.lax.pcast(array, tuple(missing), to="varying") if missing else array

    return jax.tree.map(cast, arrays)


def batch_spec(theta: jax.core.ShapedArray) -> PartitionSpec:
    """Return how all the axes but the last are split."""
    return PartitionSpec(*theta.sharding.spec[:-1])


def on_any_mesh(function: Callable[..., _Tree], rows: str = "theta") -> Callable[..., _Tree]:
    """Let a function under `jit` run on a mesh.

    Its results must have the batch axes of the argument named `rows`, and are split alike.

    Its arrays vary alike, so that a derivative that it takes is each device's own. Explicit axes are left to the
    compiler meanwhile, because JAX has no rules for them in gathers and scatters.
    """
    position = list(inspect.signature(function).parameters).index(rows)

    @wraps(function)
    def wrapped(*arguments: object) -> _Tree:
        leaves, tree = jax.tree.flatten(arguments)
        arrays = varying_alike({k: leaf for k, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)})

        def of_arrays(arrays: dict[int, jax.Array]) -> _Tree:
            return function(*jax.tree.unflatten(tree, [arrays.get(k, leaf) for k, leaf in enumerate(leaves)]))

        meshes = (jax.typeof(array).sharding.mesh for array in arrays.values())
        mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
        if mesh is None:
            return of_arrays(arrays)
        by_row = batch_spec(jax.typeof(arguments[position]))
        with jax.sharding.use_abstract_mesh(mesh):
            return jax.sharding.auto_axes(of_arrays, axes=mesh.explicit_axes, out_sharding=by_row)(arrays)

    return wrapped


def _varying_axes(array: jax.Array) -> frozenset[str]:
    return jax.typeof(array).manual_axis_type.varying
