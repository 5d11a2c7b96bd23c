"""A network as JAX operations.

The nodes' values solve the triangular system `x = seeds + W(θ) x`. `custom_linear_solve` turns that into derivatives of
every order, each of them more solves with `W` or its transpose. Both are loops that reach the nodes by gathers alone:
XLA would make a pass over all the nodes for each scatter into them.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from majax.compile.xla.layout import Layout, Links

_GATHER = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
_SCATTER = lax.ScatterDimensionNumbers((), inserted_window_dims=(0,), scatter_dims_to_operand_dims=(0,))


def take(vector: Any, indices: Any) -> Any:
    """`vector[indices]` with no checks and no wider copy of the indices."""
    return lax.gather(vector, indices[..., None], _GATHER, (1,), mode="promise_in_bounds")


def product(vector: Any, indices: Any) -> Any:
    """`∏ₖ vector[indices[k]]`, for a few `k`."""
    return reduce(jnp.multiply, take(vector, indices))


def outlet_values(layout: Layout, factors: Any) -> Any:
    """What arrives at each outlet, given the value of each factor."""
    values = lax.custom_linear_solve(
        partial(_residual, layout, factors),
        _padded(layout, layout.weights * product(factors, layout.seed_scalings)),
        solve=lambda _, right: _solve(layout, factors, right),
        transpose_solve=lambda _, right: _scaled_sweep(layout, layout.readers, factors, right, reverse=True)[1],
    )
    return take(values, layout.outlets)


@jax.custom_jvp
def weighted_sum(layout: Layout, factors: Any, coefficients: Any) -> Any:
    """`outlet_values(layout, factors) @ coefficients`, with a faster first derivative."""
    return outlet_values(layout, factors) @ coefficients


@weighted_sum.defjvp
def _weighted_sum_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    by_factor, by_coefficient = _slopes(*primals)
    return by_coefficient @ primals[2], by_factor @ tangents[1] + by_coefficient @ tangents[2]


@jax.custom_jvp
def _slopes(layout: Layout, factors: Any, coefficients: Any) -> tuple[Any, Any]:
    """The derivatives of `weighted_sum`. Those by the factors are summed on the way back, which saves a third sweep."""

    def backward(adjoints: Any, own: Any, slopes: Any, chunk: tuple[Links, Any, Any]) -> tuple[Any, Any, None]:
        readers, scalings, plain = chunk
        adjoint, scaling = own + _mixed(readers, factors, adjoints), _scaling(scalings, factors)
        parts = [take(adjoints, ends) * scaling * plain for ends in readers.ends]
        parts += [adjoint * plain * _scaling(scalings[:k] + scalings[k + 1 :], factors) for k in range(len(scalings))]
        for indices, part in zip((*readers.mixings, *scalings), parts, strict=True):
            slopes = lax.scatter_add(slopes, indices[:, None], part, _SCATTER, mode="promise_in_bounds")
        return scaling * adjoint, slopes, None

    values, plain = _scaled_sweep(layout, layout.sources, factors, _padded(layout, layout.weights))
    pulls = jnp.zeros_like(values).at[layout.outlets].add(coefficients)
    arrays = layout.readers, layout.scalings, plain
    _, slopes, _ = _sweep(layout, backward, pulls, arrays, jnp.zeros_like(factors), reverse=True)
    return slopes, take(values, layout.outlets)


@_slopes.defjvp
def _slopes_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    def slopes(factors: Any, coefficients: Any) -> tuple[Any, Any]:
        values, pull = jax.vjp(partial(outlet_values, primals[0]), factors)
        return pull(coefficients)[0], values

    return jax.jvp(slopes, primals[1:], tangents[1:])


def _padded(layout: Layout, seeds: Any) -> Any:
    return jnp.pad(seeds, (0, layout.scalings[0].size - len(seeds)))


def _scaling(scalings: tuple[Any, ...], factors: Any) -> Any:
    return reduce(jnp.multiply, [take(factors, indices) for indices in scalings])


def _mixed(links: Links, factors: Any, values: Any) -> Any:
    return jnp.add(*(take(factors, mixings) * take(values, ends) for ends, mixings in zip(*links, strict=True)))


def _in_rows(arrays: Any, size: int) -> Any:
    return jax.tree.map(lambda array: array.reshape(-1, size), arrays)


def _sweep(
    layout: Layout, step: Callable[..., Any], vector: Any, arrays: Any, total: Any = None, *, reverse: bool = False
) -> tuple[Any, Any, Any]:
    """Replace `vector` chunk by chunk. Returns it, the last total, and the chunks' records.

    `step(vector, its chunk, total, the chunk of arrays)` gives the new chunk, the new total and a record.
    """
    size = layout.scalings[0].shape[-1]

    def advance(carry: tuple[Any, Any, Any], chunk: Any) -> tuple[Any, Any]:
        start, vector, total = carry
        # Not a slice: XLA would fuse that into each result, and then copy the whole vector to keep it readable.
        own = take(vector, start + jnp.arange(size, dtype=jnp.uint32))
        new, total, record = step(vector, own, total, chunk)
        following = start - size if reverse else start + size
        return (following, lax.dynamic_update_slice(vector, new, (start,)), total), record

    first = jnp.uint32(len(vector) - size if reverse else 0)
    (_, vector, total), records = lax.scan(advance, (first, vector, total), _in_rows(arrays, size), reverse=reverse)
    return vector, total, records


def _solve(layout: Layout, factors: Any, right: Any) -> Any:
    def step(values: Any, own: Any, _: None, chunk: tuple[Links, Any]) -> tuple[Any, None, None]:
        return own + _scaling(chunk[1], factors) * _mixed(chunk[0], factors, values), None, None

    return _sweep(layout, step, right, (layout.sources, layout.scalings))[0]


def _scaled_sweep(layout: Layout, links: Links, factors: Any, right: Any, *, reverse: bool = False) -> tuple[Any, Any]:
    """Solve `scaled = scalings * plain` and `plain = right + links @ scaled` for both."""

    def step(scaled: Any, own: Any, _: None, chunk: tuple[Links, Any]) -> tuple[Any, None, Any]:
        plain = own + _mixed(chunk[0], factors, scaled)
        return _scaling(chunk[1], factors) * plain, None, plain

    scaled, _, plain = _sweep(layout, step, right, (links, layout.scalings), reverse=reverse)
    return scaled, plain.ravel()


def _residual(layout: Layout, factors: Any, values: Any) -> Any:
    """`x - W x`. Slabs keep the derivatives' temporaries small."""

    @partial(jax.checkpoint, prevent_cse=False)
    def slab(arrays: tuple[Links, Any]) -> Any:
        return _scaling(arrays[1], factors) * _mixed(arrays[0], factors, values)

    size = len(values) // len(layout.scalings[0])
    return values - lax.map(slab, _in_rows((layout.sources, layout.scalings), size)).ravel()
