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
    layout = lax.optimization_barrier(layout)  # or XLA would fold these constants, slowly
    factors = product(atom_values(angles, theta, largest_atom), layout.factors)
    seeds = layout.weights * product(factors, layout.seed_scalings)
    values = lax.custom_linear_solve(
        partial(_residual, layout, factors),
        jnp.pad(seeds, (0, layout.scalings[0].size - len(seeds))),
        solve=lambda _, right: _solve(layout, factors, right),
        transpose_solve=lambda _, right: _solve_transposed(layout, factors, right),
    )
    return take(values, layout.outlets)


def take(vector: Any, indices: Any) -> Any:
    """`vector[indices]` with no checks and no wider copy of the indices."""
    numbers = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(vector, indices[..., None], numbers, (1,), mode="promise_in_bounds")


def product(vector: Any, indices: Any) -> Any:
    """`∏ₖ vector[indices[k]]`, for a few `k`. Separate arrays are looked up one by one, which runs faster."""
    return reduce(
        jnp.multiply, [take(vector, each) for each in indices] if isinstance(indices, tuple) else take(vector, indices)
    )


def _mixed(links: Links, factors: Any, values: Any) -> Any:
    return jnp.add(*(take(factors, mixings) * take(values, ends) for ends, mixings in zip(*links, strict=True)))


def _in_rows(arrays: Any, size: int) -> Any:
    return jax.tree.map(lambda array: array.reshape(-1, size), arrays)


def _residual(layout: Layout, factors: Any, values: Any) -> Any:
    """`x - W x`. Slabs keep the derivatives' temporaries small."""

    @partial(jax.checkpoint, prevent_cse=False)
    def slab(arrays: tuple[Links, Any]) -> Any:
        return product(factors, arrays[1]) * _mixed(arrays[0], factors, values)

    size = len(values) // len(layout.scalings[0])
    return values - lax.map(slab, _in_rows((layout.sources, layout.scalings), size)).ravel()


def _solve(layout: Layout, factors: Any, right: Any) -> Any:
    size = layout.scalings[0].shape[-1]

    def step(carry: tuple[Any, Any], arrays: tuple[Links, Any]) -> tuple[Any, None]:
        (start, values), (sources, scalings) = carry, arrays
        new = lax.dynamic_slice(values, (start,), (size,)) + product(factors, scalings) * _mixed(
            sources, factors, values
        )
        return (start + size, lax.dynamic_update_slice(values, new, (start,))), None

    return lax.scan(step, (jnp.uint32(0), right), _in_rows((layout.sources, layout.scalings), size))[0][1]


def _solve_transposed(layout: Layout, factors: Any, right: Any) -> Any:
    """Links read values with their scalings, so those are what replaces `right`, chunk by chunk."""
    size = layout.scalings[0].shape[-1]

    def step(carry: tuple[Any, Any], arrays: tuple[Links, Any]) -> tuple[Any, Any]:
        (start, scaled), (readers, scalings) = carry, arrays
        # XLA would fuse a slice into both results, and then copy all of `scaled` to keep it readable.
        new = take(scaled, start + jnp.arange(size, dtype=jnp.uint32)) + _mixed(readers, factors, scaled)
        return (start - size, lax.dynamic_update_slice(scaled, product(factors, scalings) * new, (start,))), new

    arrays = _in_rows((layout.readers, layout.scalings), size)
    return lax.scan(step, (jnp.uint32(len(right) - size), right), arrays, reverse=True)[1].ravel()
