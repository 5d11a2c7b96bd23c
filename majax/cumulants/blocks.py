"""Tensors over modes that keep only the blocks which the conservation of each species allows."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp


class Mode(NamedTuple):
    """A mode whose species is known while tracing, though its orbital is not."""

    species: int
    orbital: jax.Array


@dataclass(frozen=True)
class Blocks:
    """An array for each tuple of its axes' species. A block that is missing is zero."""

    arrays: dict[tuple[int, ...], jax.Array]

    def __add__(self, other: "Blocks") -> "Blocks":
        sums = {key: array + other.arrays[key] for key, array in self.arrays.items() if key in other.arrays}
        return Blocks(self.arrays | other.arrays | sums)

    def __sub__(self, other: "Blocks") -> "Blocks":
        return self + Blocks({key: -array for key, array in other.arrays.items()})

    def swapped(self) -> "Blocks":
        """The tensor with its last two axes exchanged."""
        return Blocks({(*key[:-2], key[-1], key[-2]): array.swapaxes(-1, -2) for key, array in self.arrays.items()})

    def conj(self) -> "Blocks":
        return Blocks({key: array.conj() for key, array in self.arrays.items()})

    def at(self, axis: int, mode: Mode) -> "Blocks":
        """The slice in which one axis is fixed at a mode."""
        return Blocks(
            {
                key[:axis] + key[axis + 1 :]: jax.lax.dynamic_index_in_dim(array, mode.orbital, axis, keepdims=False)
                for key, array in self.arrays.items()
                if key[axis] == mode.species
            }
        )


def for_each_mode(function: Callable[..., jax.Array], *arguments: object) -> jax.Array:
    """Map a function over the first axes of its arguments, which run over a gate's two modes.

    The loop is compiled once for both. It also stops XLA from fusing the work on small arrays into that on rows, and
    so repeating it for every entry. Derivatives run the function again, which is cheaper than keeping its steps.
    """
    return jax.lax.map(jax.checkpoint(lambda each: function(*each), prevent_cse=False), arguments)


def einsum(formula: str, tensor: Blocks, matrix: Blocks) -> Blocks:
    """`jnp.einsum`, summed over the blocks that agree on the species of each letter."""
    inputs, output = formula.split("->")
    total = Blocks({})
    for (key, block), (matrix_key, matrix_block) in product(tensor.arrays.items(), matrix.arrays.items()):
        labelled = set(zip(inputs.replace(",", ""), key + matrix_key, strict=True))
        species_of = dict(labelled)
        if len(species_of) == len(labelled):
            total += Blocks({tuple(map(species_of.__getitem__, output)): contracted(formula, block, matrix_block)})
    return total


def contracted(formula: str, tensor: jax.Array, matrix: jax.Array) -> jax.Array:
    """`jnp.einsum` of a complex tensor and matrix. On a CPU, XLA multiplies twice as fast if they are made real."""
    if tensor.ndim <= matrix.ndim:
        return jnp.einsum(formula, tensor, matrix)
    inputs, output = formula.split("->")
    left, right = inputs.split(",")
    (summed,), (free,) = set(right) - set(output), set(right) & set(output)
    kept = left.replace(summed, "")
    tensor = jnp.einsum(f"{left}->{kept}{summed}", tensor)
    matrix = jnp.einsum(f"{right}->{summed}{free}", matrix)
    real_matrix = _as_real(jnp.stack([matrix, 1j * matrix], axis=1)).reshape(2 * len(matrix), -1)
    parts = (_as_real(tensor).reshape(-1, len(real_matrix)) @ real_matrix).reshape(*tensor.shape[:-1], -1, 2)
    return jnp.einsum(f"{kept}{free}->{output}", _as_complex(parts))


def _as_real(array: jax.Array) -> jax.Array:
    return jnp.stack([array.real, array.imag], axis=-1)


def _as_complex(parts: jax.Array) -> jax.Array:
    return jax.lax.complex(*jnp.unstack(parts, axis=-1))
