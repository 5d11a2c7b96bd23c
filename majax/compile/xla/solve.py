"""A network as JAX operations.

The nodes' values solve the triangular system `x = b + W(θ) x`, where `b` holds the inlets' scaled weights.
`custom_linear_solve` makes derivatives of every order from that, each of them more solves with `W` or its transpose.
Both are loops that reach the nodes by gathers alone: XLA would make a pass over all the nodes for each scatter into
them.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from majax.compile.xla.layout import Layout, Links

_GATHER = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
_SCATTER = lax.ScatterDimensionNumbers((), inserted_window_dims=(0,), scatter_dims_to_operand_dims=(0,))

_Tree = TypeVar("_Tree")
_Total = TypeVar("_Total")
_Record = TypeVar("_Record")
_Arguments = tuple[Layout, jax.Array, jax.Array]  # of `weighted_sum`, or their tangents
_Gradients = tuple[jax.Array, jax.Array]  # by the factors, and by the coefficients


class _Rows(NamedTuple):
    """Some rows of `W` or of its transpose: all of them, a slab or a tile."""

    links: Links
    scalings: tuple[np.ndarray, ...]


def take(vector: jax.Array, indices: np.ndarray | jax.Array) -> jax.Array:
    """Return `vector[indices]` with no checks and no wider copy of the indices."""
    return lax.gather(vector, indices[..., None], _GATHER, (1,), mode="promise_in_bounds")


def product(vector: jax.Array, indices: np.ndarray | jax.Array) -> jax.Array:
    """Return `∏ₖ vector[indices[k]]`, for a few `k`."""
    return reduce(jnp.multiply, take(vector, indices))


def outlet_values(layout: Layout, factors: jax.Array) -> jax.Array:
    """Return what arrives at each outlet, given the value of each factor."""

    def solve_transposed(_: object, right: jax.Array) -> jax.Array:
        _, unscaled = _scaled_sweep(layout, layout.readers, factors, right, reverse=True)
        return unscaled

    values = lax.custom_linear_solve(
        partial(_residual, layout, factors),
        _padded(layout, layout.weights * product(factors, layout.inlet_scalings)),
        solve=lambda _, right: _solve(layout, factors, right),
        transpose_solve=solve_transposed,
    )
    return take(values, layout.outlets)


@jax.custom_jvp
def weighted_sum(layout: Layout, factors: jax.Array, coefficients: jax.Array) -> jax.Array:
    """Return `outlet_values(layout, factors) @ coefficients`, with a faster first derivative."""
    return outlet_values(layout, factors) @ coefficients


@weighted_sum.defjvp
def _weighted_sum_jvp(primals: _Arguments, tangents: _Arguments) -> tuple[jax.Array, jax.Array]:
    layout, factors, coefficients = primals
    _, factor_tangents, coefficient_tangents = tangents
    by_factor, by_coefficient = _gradients(layout, factors, coefficients)
    value = by_coefficient @ coefficients
    return value, by_factor @ factor_tangents + by_coefficient @ coefficient_tangents


@jax.custom_jvp
def _gradients(layout: Layout, factors: jax.Array, coefficients: jax.Array) -> _Gradients:
    """Return the gradients of `weighted_sum`.

    That by the factors is summed in the adjoint sweep, which saves a third.
    """
    values, unscaled = _scaled_sweep(layout, layout.sources, factors, _padded(layout, layout.weights))
    cotangents = jnp.zeros_like(values).at[layout.outlets].add(coefficients)
    arrays = _Rows(layout.readers, layout.scalings), unscaled
    step = partial(_adjoint_step, factors)
    _, by_factor, _ = _sweep(layout, step, cotangents, arrays, jnp.zeros_like(factors), reverse=True)
    return by_factor, take(values, layout.outlets)


@_gradients.defjvp
def _gradients_jvp(primals: _Arguments, tangents: _Arguments) -> tuple[_Gradients, _Gradients]:
    """Differentiate the gradients through `outlet_values`, which JAX can differentiate again and again."""
    layout, factors, coefficients = primals
    _, factor_tangents, coefficient_tangents = tangents

    def gradients(factors: jax.Array, coefficients: jax.Array) -> _Gradients:
        values, pullback = jax.vjp(partial(outlet_values, layout), factors)
        (by_factor,) = pullback(coefficients)
        return by_factor, values

    return jax.jvp(gradients, (factors, coefficients), (factor_tangents, coefficient_tangents))


def _adjoint_step(
    factors: jax.Array, adjoints: jax.Array, own: jax.Array, gradient: jax.Array, tile: tuple[_Rows, jax.Array]
) -> tuple[jax.Array, jax.Array, None]:
    """Return the adjoints of a tile's unscaled values, and `gradient` plus the derivatives by the factors that they
    meet.
    """
    (readers, scalings), unscaled = tile
    adjoint = own + _link_sum(readers, factors, adjoints)
    scaling = _scaling(scalings, factors)
    derivatives = [take(adjoints, ends) * scaling * unscaled for ends in readers.ends]
    for k in range(len(scalings)):
        others = scalings[:k] + scalings[k + 1 :]
        derivatives.append(adjoint * unscaled * _scaling(others, factors))
    for indices, derivative in zip((*readers.factors, *scalings), derivatives, strict=True):
        gradient = lax.scatter_add(gradient, indices[:, None], derivative, _SCATTER, mode="promise_in_bounds")
    return scaling * adjoint, gradient, None


def _padded(layout: Layout, inlet_values: np.ndarray | jax.Array) -> jax.Array:
    """Return a vector over all positions, zero past the inlets."""
    num_positions = layout.scalings[0].size
    return jnp.pad(inlet_values, (0, num_positions - len(inlet_values)))


def _scaling(scalings: tuple[np.ndarray, ...], factors: jax.Array) -> jax.Array:
    return reduce(jnp.multiply, [take(factors, indices) for indices in scalings])


def _link_sum(links: Links, factors: jax.Array, values: jax.Array) -> jax.Array:
    """Return, for each position, the sum of its neighbours' values, each times the factor on its link."""
    first, second = (
        take(factors, indices) * take(values, ends) for ends, indices in zip(links.ends, links.factors, strict=True)
    )
    return first + second


def _apply(rows: _Rows, factors: jax.Array, values: jax.Array) -> jax.Array:
    """Return these rows of `W x`."""
    return _scaling(rows.scalings, factors) * _link_sum(rows.links, factors, values)


def _in_groups(arrays: _Tree, size: int) -> _Tree:
    """Reshape arrays over all positions to `[group, position]`, for a loop over groups of `size`."""
    return jax.tree.map(lambda array: array.reshape(-1, size), arrays)


def _sweep(
    layout: Layout,
    step: Callable[[jax.Array, jax.Array, _Total, _Tree], tuple[jax.Array, _Total, _Record]],
    vector: jax.Array,
    arrays: _Tree,
    total: _Total,
    *,
    reverse: bool = False,
) -> tuple[jax.Array, _Total, _Record]:
    """Replace `vector` tile by tile. Returns it, the last total, and the tiles' records.

    `step(vector, its tile, total, the tile of arrays)` gives the new tile, the new total and a record.
    """
    size = layout.scalings[0].shape[-1]

    def advance(
        carry: tuple[jax.Array, jax.Array, _Total], tile: _Tree
    ) -> tuple[tuple[jax.Array, jax.Array, _Total], _Record]:
        start, vector, total = carry
        # Not a slice: XLA would fuse that into each result, and then copy the whole vector to keep it readable.
        own = take(vector, start + jnp.arange(size, dtype=jnp.uint32))
        new, total, record = step(vector, own, total, tile)
        following = start - size if reverse else start + size
        return (following, lax.dynamic_update_slice(vector, new, (start,)), total), record

    first = jnp.uint32(len(vector) - size if reverse else 0)
    (_, vector, total), records = lax.scan(advance, (first, vector, total), _in_groups(arrays, size), reverse=reverse)
    return vector, total, records


def _solve(layout: Layout, factors: jax.Array, right: jax.Array) -> jax.Array:
    """Solve `x = right + W x`."""

    def step(values: jax.Array, own: jax.Array, _: None, tile: _Rows) -> tuple[jax.Array, None, None]:
        return own + _apply(tile, factors, values), None, None

    values, _, _ = _sweep(layout, step, right, _Rows(layout.sources, layout.scalings), None)
    return values


def _scaled_sweep(
    layout: Layout, links: Links, factors: jax.Array, right: jax.Array, *, reverse: bool = False
) -> tuple[jax.Array, jax.Array]:
    """Solve `scaled = scalings * unscaled` and `unscaled = right + links @ scaled` for both."""

    def step(scaled: jax.Array, own: jax.Array, _: None, tile: _Rows) -> tuple[jax.Array, None, jax.Array]:
        unscaled = own + _link_sum(tile.links, factors, scaled)
        return _scaling(tile.scalings, factors) * unscaled, None, unscaled

    scaled, _, unscaled = _sweep(layout, step, right, _Rows(links, layout.scalings), None, reverse=reverse)
    return scaled, unscaled.ravel()


def _residual(layout: Layout, factors: jax.Array, values: jax.Array) -> jax.Array:
    """Return `x - W x`. Slabs keep the derivatives' temporaries small."""

    @partial(jax.checkpoint, prevent_cse=False)
    def apply_slab(slab: _Rows) -> jax.Array:
        return _apply(slab, factors, values)

    num_slabs = len(layout.scalings[0])
    slabs = _in_groups(_Rows(layout.sources, layout.scalings), len(values) // num_slabs)
    return values - lax.map(apply_slab, slabs).ravel()
