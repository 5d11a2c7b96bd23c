"""A network as JAX operations.

The nodes' values solve the triangular system `x = seeds + W(θ) x`. `custom_linear_solve` turns that into derivatives of
every order, each of them more solves with `W` or its transpose. Both are loops that only gather: a scatter inside a
loop would cost XLA a pass over all the nodes for every chunk.
"""

from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from majax.compile.atoms import atom_values
from majax.compile.layout import Layout, Links
from majax.surrogate.factors import AngleTable


def input_expectations(angles: AngleTable, largest_atom: int, layout: Layout, theta: Any) -> Any:
    """The expectation of each of the tape's inputs, evolved at one vector `theta`."""
    layout = lax.optimization_barrier(layout)  # or XLA spends minutes folding these constants
    factors = product(atom_values(angles, theta, largest_atom), layout.factors)
    slabs, chunks, _, chunk = layout.scalings.shape
    seeds = layout.weights * product(factors, layout.seed_scalings)
    values = lax.custom_linear_solve(
        partial(_residual, layout, factors),
        jnp.pad(seeds, (0, slabs * chunks * chunk - len(seeds))),
        solve=lambda _, right: _solve(layout, factors, right),
        transpose_solve=lambda _, right: _solve_transposed(layout, factors, right),
    )
    return take(values, layout.outlets)


def take(vector: Any, indices: Any) -> Any:
    """`vector[indices]` with no checks and no wider copy of the indices."""
    numbers = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(vector, indices[..., None], numbers, (1,), mode="promise_in_bounds")


def product(vector: Any, indices: Any) -> Any:
    """`∏ₖ vector[indices[..., k, :]]`, for a few `k`."""
    return reduce(jnp.multiply, (take(vector, indices[..., k, :]) for k in range(indices.shape[-2])))


def _mixed(links: Links, factors: Any, values: Any) -> Any:
    first, second = (take(factors, links.mixings[..., k, :]) * take(values, links.ends[..., k, :]) for k in range(2))
    return first + second


def _residual(layout: Layout, factors: Any, values: Any) -> Any:
    """`x - W x`. Slabs keep the derivatives' temporaries small."""

    @partial(jax.checkpoint, prevent_cse=False)
    def slab(arrays: tuple[Links, Any]) -> Any:
        return -product(factors, arrays[1]) * _mixed(arrays[0], factors, values)

    return values + lax.map(slab, (layout.sources, layout.scalings)).ravel()


def _by_chunk(arrays: Any) -> Any:
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), arrays)


def _solve(layout: Layout, factors: Any, right: Any) -> Any:
    size = layout.scalings.shape[-1]

    def step(carry: tuple[Any, Any], arrays: tuple[Links, Any]) -> tuple[Any, None]:
        start, values = carry
        new = lax.dynamic_slice(values, (start,), (size,)) + product(factors, arrays[1]) * _mixed(
            arrays[0], factors, values
        )
        return (start + size, lax.dynamic_update_slice(values, new, (start,))), None

    return lax.scan(step, (jnp.uint32(0), right), _by_chunk((layout.sources, layout.scalings)))[0][1]


def _solve_transposed(layout: Layout, factors: Any, right: Any) -> Any:
    size = layout.scalings.shape[-1]

    def step(carry: tuple[Any, Any, Any], arrays: tuple[Links, Any]) -> tuple[Any, None]:
        start, values, scaled = carry
        new = lax.dynamic_slice(values, (start,), (size,)) + _mixed(arrays[0], factors, scaled)
        scaled = lax.dynamic_update_slice(scaled, product(factors, arrays[1]) * new, (start,))
        return (start - size, lax.dynamic_update_slice(values, new, (start,)), scaled), None

    start = jnp.uint32(len(right) - size), right, jnp.zeros_like(right)
    return lax.scan(step, start, _by_chunk((layout.readers, layout.scalings)), reverse=True)[0][1]
