"""The density matrices after alternating orbital rotations and runs of phase gates."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp

from majax.cumulants.blocks import contracted
from majax.cumulants.phases import Cumulants, after_phases
from majax.runtime.forms import ArrayT

_BYTES_PER_ENTRY = 16
_KEPT_BY_ROTATION = 4  # cumulants that a gradient keeps for each layer, beside the gates' slices
_WORKING_COPIES = 12  # of the cumulant, in a gradient
_MOST_KEPT_BYTES = 2**31  # past this, a gradient runs each layer twice and keeps only its start: a third more time


class Layers(NamedTuple):
    """A circuit at known angles. Layer `k` is a run of phase gates, between rotations `k` and `k + 1`.

    Attributes:
        rotations: `[layer + 1, species, q, p]`. Each takes `p†` to `Σ_q rotation[q, p] q†`.
        pairs: `[layer, gate, 2]`, the two modes of each gate.
        angles: `[layer, gate]`. A gate is `exp(i angle n[a] n[b])`; gates of angle 0 fill up the shorter runs.
    """

    rotations: jax.Array
    pairs: jax.Array
    angles: jax.Array


def propagated(one: jax.Array, layers: Layers, order: int) -> Cumulants:
    """Carry the Slater determinant that has this one-body matrix through the layers."""
    num_species, size, _ = one.shape
    no_cumulant = jnp.zeros((num_species, size) * 2 + (size, size), complex)
    if not layers.angles.size:
        return rotated_one(one, reduce(jnp.matmul, layers.rotations[::-1])), no_cumulant

    def after_layer(state: Cumulants, layer: tuple[jax.Array, ...]) -> tuple[Cumulants, None]:
        pairs, angles, rotation = layer
        one, cumulant = after_phases(order, state, pairs, angles)
        return (rotated_one(one, rotation), _rotated_cumulant(cumulant, rotation)), None

    state = rotated_one(one, layers.rotations[0]), no_cumulant
    _, recomputes = gradient_memory((num_species, size), layers.angles.shape, order)
    step = jax.checkpoint(after_layer, prevent_cse=False) if recomputes else after_layer
    return jax.lax.scan(step, state, (layers.pairs, layers.angles, layers.rotations[1:]))[0]


def gradient_memory(modes_shape: tuple[int, int], angles_shape: tuple[int, ...], order: int) -> tuple[int, bool]:
    """Give about the bytes that a gradient takes, and whether it runs each layer twice to save some."""
    num_species, size = modes_shape
    num_layers, num_gates = angles_shape
    row = _BYTES_PER_ENTRY * num_species * size**3
    whole = num_species * size * row
    layer = _KEPT_BY_ROTATION * whole + 2 * order * num_gates * row
    recomputes = num_layers > 1 and num_layers * layer > _MOST_KEPT_BYTES
    kept = num_layers * (whole if recomputes else layer)
    return _WORKING_COPIES * whole + 2 * layer + kept, recomputes


def two_body_matrix(state: Cumulants) -> jax.Array:
    """Give `⟨p† q† s r⟩`, laid out like the cumulant."""
    one, cumulant = state
    direct = one[:, :, None, None, :, None] * one[:, :, None, :]
    is_same_species = jnp.eye(len(one))[:, None, :, None, None, None]
    exchange = one[:, :, None, None, None, :] * one[:, :, :, None]
    return cumulant + direct - is_same_species * exchange


def rotated_one(one: ArrayT, rotation: ArrayT) -> ArrayT:
    return rotation.conj() @ one @ rotation.swapaxes(1, 2)


def _rotated_cumulant(cumulant: jax.Array, rotation: jax.Array) -> jax.Array:
    def after_axis(entries: jax.Array, matrix: jax.Array) -> tuple[jax.Array, None]:
        return contracted("pqrs,tp->qrst", entries, matrix), None  # the first axis becomes the last

    def block(first: int, second: int) -> jax.Array:
        matrices = jnp.stack([rotation[first].conj(), rotation[second].conj(), rotation[first], rotation[second]])
        return jax.lax.scan(after_axis, cumulant[first, :, second], matrices)[0]

    if len(rotation) == 1:
        return block(0, 0)[None, :, None]
    mixed = block(0, 1)
    blocks = [[block(0, 0), mixed], [mixed.transpose(1, 0, 3, 2), block(1, 1)]]
    return jnp.stack([jnp.stack(row, axis=1) for row in blocks])
