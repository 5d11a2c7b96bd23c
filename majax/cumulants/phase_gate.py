"""What `exp(iφ n[a] n[b])` does to the one-body matrix, and to the rows of `a` and `b`.

The gate takes `a†` to `a† (1 + z n[b])` with `z = exp(−iφ) − 1`, and `b†` likewise. So an entry of the two-body matrix
that holds several of `a` and `b` takes a phase at most, and `⟨a† q† s r⟩` gains `z ⟨a† q† b† b s r⟩`. That is expanded
in cumulants, and only the three-body one is not known. Rows come stacked: that of `a`, then that of `b`.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp

from majax.cumulants.blocks import for_each_mode
from majax.cumulants.three_body import three_body_terms

_Products = list[tuple[jax.Array, jax.Array]]


class Slices(NamedTuple):
    """All that a gate reads of the state.

    Attributes:
        rows: of its two modes.
        mixed_rows: the sums of the rows of each mode's species, with `mixing_weights`; None at order 1.
    """

    one: jax.Array
    rows: jax.Array
    mixed_rows: jax.Array | None


class _Mode(NamedTuple):
    """One of the gate's modes. `is_own` marks its species, and `is_mode` its place in `[species, orbital]`."""

    species: jax.Array
    orbital: jax.Array
    is_own: jax.Array
    is_mode: jax.Array
    one: jax.Array  # ⟨mode† r⟩
    row: jax.Array


def after_gate(slices: Slices, pair: jax.Array, angle: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Give the new one-body matrix, and the new rows of the pair's modes."""
    one, rows, mixed_rows = slices
    z = jnp.exp(-1j * angle) - 1
    a, b = _modes(one, rows, pair)
    change = z * (_one_body_change(a, b) + _one_body_change(b, a))
    new_one = one + change + change.conj().swapaxes(1, 2)
    three_body = None if mixed_rows is None else three_body_terms(z, one, rows, mixed_rows, pair)
    factors = jax.tree.map(
        lambda *both: jnp.stack(both), *(_factors(*each, one, new_one, z) for each in ((a, b), (b, a)))
    )
    return new_one, for_each_mode(partial(_new_row, z), factors, rows, rows[::-1], three_body)


def mixing_weights(one: jax.Array, rows: jax.Array, pair: jax.Array) -> jax.Array:
    """Give `Σ_l λ[a, b, l, b] (2 one − 1)[l, m]`, for the one term of order 2 that reads every row `m`."""
    a, b = _modes(one, rows, pair)
    connected = a.row[b.species, b.orbital, :, b.orbital], b.row[a.species, a.orbital, :, a.orbital]
    return jnp.stack([2 * each @ one[mode.species] - each for each, mode in zip(connected, (a, b), strict=True)])


def _modes(one: jax.Array, rows: jax.Array, pair: jax.Array) -> list[_Mode]:
    num_species, size, _ = one.shape
    modes = []
    for mode, row in zip(pair, rows, strict=True):
        species, orbital = jnp.divmod(mode, size)
        is_own = jnp.arange(num_species) == species
        is_mode = is_own[:, None] & (jnp.arange(size) == orbital)
        modes.append(_Mode(species, orbital, is_own, is_mode, one[species, orbital], row))
    return modes


def _pair_matrix(a: _Mode, b: _Mode) -> jax.Array:
    """Give `⟨a† b† s r⟩` as `[r, s]`, with `r` in the species of `a`."""
    exchange = (a.species == b.species) * jnp.outer(b.one, a.one)
    return a.row[b.species, b.orbital] + jnp.outer(a.one, b.one) - exchange


def _one_body_change(a: _Mode, b: _Mode) -> jax.Array:
    """Give `⟨a† n[b] r⟩` at `[a, r]`, for every `r` outside the pair."""
    is_outside = ~(a.is_mode | b.is_mode)
    return jnp.where(a.is_mode[:, :, None] & is_outside[:, None], _pair_matrix(a, b)[:, b.orbital], 0)


class _Factors(NamedTuple):
    """The small arrays from which a new row is made. A *product* is two of them that broadcast to a row."""

    own_weight: jax.Array
    partner_weight: jax.Array
    connected: _Products
    wedge: _Products
    new_wedge: _Products
    in_pair: tuple[jax.Array, ...]  # whether q is one of the gate's modes, and r, and s
    creates_pair: jax.Array
    removes_pair: jax.Array


def _factors(a: _Mode, b: _Mode, one: jax.Array, new_one: jax.Array, z: jax.Array) -> _Factors:
    """Expand `z ⟨a† q† b† b s r⟩` in the lower cumulants, but for the terms that only change the wedge."""
    same = a.species == b.species
    from_a, from_b = z * a.is_own[:, None] * a.one, z * b.is_own[:, None] * b.one
    partner_plane = b.row[:, :, b.orbital]
    in_pair = a.is_mode | b.is_mode
    removes_pair = _on_r(a.is_mode[a.species]) & _on_s(b.is_mode) | _on_r(b.is_mode[a.species]) & _on_s(a.is_mode)
    return _Factors(
        own_weight=1 + z * b.one[b.orbital],
        partner_weight=-z * same * a.one[b.orbital],
        connected=[
            (_on_r(z * a.one), partner_plane[:, :, None]),
            (_on_s(-from_a), partner_plane[..., None]),
            (_on_r(-z * same * b.one), a.row[:, :, b.orbital][:, :, None]),
            (_on_s(-from_b), a.row[..., b.orbital][..., None]),
            (_on_q(-z * b.is_own[:, None] * b.one.conj()), _pair_matrix(a, b)),
        ],
        wedge=_wedge(a, one),
        new_wedge=_wedge(a, new_one),
        in_pair=(_on_q(in_pair), _on_r(in_pair[a.species]), _on_s(in_pair)),
        creates_pair=_on_q(b.is_mode),
        removes_pair=removes_pair,
    )


def _wedge(a: _Mode, one: jax.Array) -> _Products:
    """Give the part of `⟨a† q† s r⟩` that Wick's theorem gives."""
    own = one[a.species, a.orbital]
    return [(_on_r(own), one[:, :, None]), (_on_s(a.is_own[:, None] * -own), one[..., None])]


def _new_row(
    z: jax.Array, factors: _Factors, row: jax.Array, partner_row: jax.Array, three_body: jax.Array | None
) -> jax.Array:
    """Give `λ[a, q, r, s]` after the gate, as `[species, q, r, s]`."""
    outside = factors.own_weight * row + factors.partner_weight * partner_row + _total(factors.connected)
    if three_body is not None:
        outside += three_body
    phase = jnp.where(factors.creates_pair, 1 + z, 1) * jnp.where(factors.removes_pair, 1 + z.conj(), 1)
    inside = phase * (row + _total(factors.wedge)) - _total(factors.new_wedge)
    return jnp.where(reduce(jnp.logical_or, factors.in_pair), inside, outside)


def _total(products: _Products) -> jax.Array:
    return reduce(jnp.add, (left * right for left, right in products))


def _on_q(vectors: jax.Array) -> jax.Array:
    return vectors[:, :, None, None]


def _on_r(vector: jax.Array) -> jax.Array:
    return vector[:, None]


def _on_s(vectors: jax.Array) -> jax.Array:
    return vectors[:, None, None]
