"""A run of phase gates on the whole state, in place, and its derivative.

Left to itself, reverse mode would copy and keep the whole cumulant at every gate. Here a gate keeps only the slices
that it read, and the way back writes those into place again. JAX still differentiates each gate.
"""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import lax

from majax.cumulants.blocks import for_each_mode
from majax.cumulants.phase_gate import Slices, after_gate, mixing_weights

Cumulants = tuple[jax.Array, jax.Array]  # one, cumulant
_Saved = tuple[jax.Array, jax.Array, Slices, jax.Array | None]  # pairs, angles, each gate's slices, the last cumulant


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def after_phases(order: int, state: Cumulants, pairs: jax.Array, angles: jax.Array) -> Cumulants:
    """Apply `exp(i angles[k] n[a] n[b])` for each `(a, b) = pairs[k]`, in order."""
    return _forwards(order, state, pairs, angles)[0]


def _forwards(order: int, state: Cumulants, pairs: jax.Array, angles: jax.Array) -> tuple[Cumulants, _Saved]:
    # Each step reads the next one's rows last. A read before its writes would make XLA copy the whole array.
    def step(carry: tuple, gate: tuple) -> tuple[tuple, Slices]:
        one, cumulant, rows = carry
        pair, angle, next_pair = gate
        mixed_rows = None
        if order == 2:
            mixed_rows = for_each_mode(partial(_mixed_row, cumulant), pair, mixing_weights(one, rows, pair))
        slices = Slices(one, rows, mixed_rows)
        one, rows = after_gate(slices, pair, angle)
        cumulant = _in_turn(_with_row, cumulant, pair, rows)
        return (one, cumulant, _rows(cumulant, next_pair)), slices

    start = *state, _rows(state[1], pairs[0])
    (one, cumulant, _), slices = lax.scan(step, start, (pairs, angles, jnp.roll(pairs, -1, axis=0)))
    return (one, cumulant), (pairs, angles, slices, cumulant if order == 2 else None)


def _backwards(order: int, saved: _Saved, cotangents: Cumulants) -> tuple[Cumulants, None, jax.Array]:
    """Pull the cotangents back. That of the cumulant is right for every change that keeps its symmetries."""
    pairs, angles, all_slices, last_cumulant = saved

    def step(carry: tuple, gate: tuple) -> tuple[tuple, jax.Array]:
        cumulant, by_one, by_cumulant, by_new_rows = carry
        slices, pair, angle, earlier_pair = gate
        _, pull_back = jax.vjp(lambda slices, angle: after_gate(slices, pair, angle), slices, angle)
        (by_one, by_rows, by_mixed_rows), by_angle = pull_back((by_one, by_new_rows))
        if order == 2:
            cumulant = _in_turn(_with_row, cumulant, pair, slices.rows)
            weights, pull_back = jax.vjp(partial(mixing_weights, pair=pair), slices.one, slices.rows)
            by_weights = for_each_mode(partial(_overlaps, cumulant), pair, by_mixed_rows)
            by_one, by_rows = jax.tree.map(jnp.add, (by_one, by_rows), pull_back(by_weights))
            by_cumulant = _in_turn(_plus_mixing, by_cumulant, pair, weights, by_mixed_rows)
        by_cumulant = _in_turn(partial(_added, axes=_ROW_AXES), by_cumulant, pair, by_rows - by_new_rows)
        return (cumulant, by_one, by_cumulant, _cotangent_of_rows(by_cumulant, earlier_pair)), by_angle

    start = last_cumulant, *cotangents, _cotangent_of_rows(cotangents[1], pairs[-1])
    gates = all_slices, pairs, angles, jnp.roll(pairs, 1, axis=0)
    (_, by_one, by_cumulant, _), by_angles = lax.scan(step, start, gates, reverse=True)
    return (by_one, by_cumulant), None, by_angles


after_phases.defvjp(_forwards, _backwards)

# The four places of a mode in `cumulant[σ, p, τ, q, r, s]`: the axes of its species and its orbital; the axes of its
# row, in the order in which they lie there; and whether the row is conjugated.
_PLACES = (
    ((0, 1), (0, 1, 2, 3), False),
    ((2, 3), (0, 1, 3, 2), False),
    ((0, 4), (2, 0, 3, 1), True),
    ((2, 5), (0, 3, 2, 1), True),
)
_ROW_AXES = _PLACES[0][0]
_SPECIES_AXES = _ROW_AXES[:1]  # fixing these leaves all the rows of a species


def _corner(cumulant: jax.Array, mode: jax.Array, axes: tuple[int, ...]) -> list[jax.Array]:
    """Give the first index of a mode's slice."""
    fixed = dict(zip(axes, jnp.divmod(mode, cumulant.shape[1]), strict=False))
    return [fixed.get(axis, jnp.zeros_like(mode)) for axis in range(cumulant.ndim)]


def _read(cumulant: jax.Array, mode: jax.Array, axes: tuple[int, ...]) -> jax.Array:
    sizes = [1 if axis in axes else size for axis, size in enumerate(cumulant.shape)]
    return lax.dynamic_slice(cumulant, _corner(cumulant, mode, axes), sizes).squeeze(axes)


def _written(cumulant: jax.Array, mode: jax.Array, axes: tuple[int, ...], entries: jax.Array) -> jax.Array:
    return lax.dynamic_update_slice(cumulant, jnp.expand_dims(entries, axes), _corner(cumulant, mode, axes))


def _in_turn(update: Callable[..., jax.Array], cumulant: jax.Array, *arguments: jax.Array) -> jax.Array:
    """Update the array in place for one of a gate's modes, and then for the other."""
    return lax.scan(lambda array, each: (update(array, *each), None), cumulant, arguments)[0]


def _added(cumulant: jax.Array, mode: jax.Array, entries: jax.Array, axes: tuple[int, ...]) -> jax.Array:
    return _written(cumulant, mode, axes, _read(cumulant, mode, axes) + entries)


def _rows(cumulant: jax.Array, pair: jax.Array) -> jax.Array:
    return for_each_mode(partial(_read, cumulant, axes=_ROW_AXES), pair)


def _mixed_row(cumulant: jax.Array, mode: jax.Array, weights: jax.Array) -> jax.Array:
    """Sum the rows of a mode's species. Written out, this is one pass; a matrix product would copy them first."""
    rows = _read(cumulant, mode, _SPECIES_AXES)
    return reduce(jnp.add, (weights[m] * rows[m] for m in range(len(weights))))


def _overlaps(cumulant: jax.Array, mode: jax.Array, row: jax.Array) -> jax.Array:
    """Give the transpose of `_mixed_row` in its weights."""
    rows = _read(cumulant, mode, _SPECIES_AXES)
    return reduce(jnp.add, (rows[:, :, q] * row[:, q] for q in range(len(rows)))).sum(axis=(1, 2, 3))


def _plus_mixing(by_cumulant: jax.Array, mode: jax.Array, weights: jax.Array, row: jax.Array) -> jax.Array:
    """Add the transpose of `_mixed_row` in the cumulant."""
    return _added(by_cumulant, mode, weights[:, None, None, None, None] * row, _SPECIES_AXES)


def _with_row(cumulant: jax.Array, mode: jax.Array, row: jax.Array) -> jax.Array:
    """Set every entry that holds a mode."""
    for axes, permutation, is_conjugate in _PLACES:
        cumulant = _written(cumulant, mode, axes, (row.conj() if is_conjugate else row).transpose(permutation))
    return cumulant


def _cotangent_of_rows(by_cumulant: jax.Array, pair: jax.Array) -> jax.Array:
    """Give the transpose of setting both rows. An entry that is written several times is shared among its writers."""
    num_species, size = by_cumulant.shape[:2]
    in_pair = jax.nn.one_hot(pair, num_species * size).sum(axis=0).reshape(num_species, size)

    def of_mode(mode: jax.Array) -> jax.Array:
        total = jnp.zeros(by_cumulant.shape[2:], by_cumulant.dtype)
        for axes, permutation, is_conjugate in _PLACES:
            entries = jnp.moveaxis(_read(by_cumulant, mode, axes), range(len(permutation)), permutation)
            total += entries.conj() if is_conjugate else entries
        writers = 1 + in_pair[:, :, None, None] + in_pair[mode // size, :, None] + in_pair[:, None, None, :]
        return total * (1 / writers)

    return for_each_mode(of_mode, pair)
