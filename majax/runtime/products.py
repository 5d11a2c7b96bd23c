"""Evaluates a path table's packed products of sines and cosines in JAX."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.compile.network.atoms import BYTE_BITS, BYTE_VALUES, byte_atoms
from majax.compile.paths.powers import Packing
from majax.compile.xla.atom_values import atom_values
from majax.compile.xla.sharding import on_any_mesh
from majax.compile.xla.solve import product, take
from majax.runtime.arguments import angle_array
from majax.runtime.rows import map_rows, numpy_if_given_numpy, on_device
from majax.surrogate.problem.factors import AngleTable

_SLAB_BYTES = 2**16  # of the keys that are evaluated at once


class _Arrays(NamedTuple):
    """What the device holds. A *column* is one byte of every key; those that are always zero are left out."""

    angles: AngleTable
    atoms: np.ndarray  # [8, column * 256 + byte]: those that the byte is the product of
    slabs: np.ndarray  # [slab, column, term]: the keys' bytes
    owners: np.ndarray


@dataclass(frozen=True, eq=False)
class Products:
    """The part of a table that JAX treats as static: the terms without their coefficients."""

    circuit: Circuit
    value_shape: tuple[int, ...]
    packing: Packing
    keys: np.ndarray
    owners: np.ndarray  # the observable of each term

    def sums(self, coefficients: np.ndarray | jax.Array, theta: ThetaLike) -> np.ndarray | jax.Array:
        """Return the sum of each observable's terms."""
        angles = angle_array(self.circuit, theta)
        return numpy_if_given_numpy(
            angles, _batch_sums(self._largest_atom, self.value_shape, self._arrays, coefficients, angles)
        )

    def term_values(self, coefficients: np.ndarray | jax.Array, theta: ThetaLike) -> np.ndarray | jax.Array:
        """Return each product times its coefficient, `[..., term]`."""
        angles = angle_array(self.circuit, theta)
        return numpy_if_given_numpy(angles, _batch_term_values(self._largest_atom, self._arrays, coefficients, angles))

    @cached_property
    def _arrays(self) -> _Arrays:
        columns = np.flatnonzero(np.bitwise_or.reduce(self.keys, axis=0).view(np.uint8))
        bit_atoms = self.packing.bit_atoms.reshape(-1, BYTE_BITS)[columns]
        atoms = np.ascontiguousarray(byte_atoms(bit_atoms).T, np.uint32)
        slabs = _in_slabs(self.keys.view(np.uint8)[:, columns])
        return on_device(_Arrays(self.packing.angles, atoms, slabs, self.owners))

    @property
    def _largest_atom(self) -> int:
        return int(self.packing.bit_atoms.max())


def _in_slabs(key_bytes: np.ndarray) -> np.ndarray:
    """Rearrange `[term, column]` as `[slab, column, term]`, padded with zeros."""
    num_terms, num_columns = key_bytes.shape
    slab_terms = max(1, min(num_terms, _SLAB_BYTES // max(num_columns, 1)))
    padded = np.pad(key_bytes, ((0, -num_terms % slab_terms), (0, 0)))
    slabs = padded.reshape(len(padded) // slab_terms, slab_terms, num_columns)
    return np.ascontiguousarray(slabs.swapaxes(1, 2))


def _term_values(largest_atom: int, arrays: _Arrays, coefficients: jax.Array, theta: jax.Array) -> jax.Array:
    """Evaluate the terms. A byte of a key picks one of 256 products, so a term costs one look-up for eight factors."""
    angles, atoms, slabs, _ = jax.lax.optimization_barrier(arrays)  # or XLA would fold these constants
    if not slabs.size:
        return coefficients * jnp.ones_like(theta, shape=())
    byte_products = product(atom_values(angles, theta, largest_atom), atoms)
    column_starts = BYTE_VALUES * jnp.arange(slabs.shape[1], dtype=np.uint32)[:, None]

    @partial(jax.checkpoint, prevent_cse=False)
    def slab_products(slab: jax.Array) -> jax.Array:
        return take(byte_products, column_starts + slab).prod(axis=0)

    return coefficients * jax.lax.map(slab_products, slabs).ravel()[: len(coefficients)]


def _row_size(arrays: _Arrays) -> int:
    """Return the numbers that one vector of angles needs."""
    return arrays.atoms.size + min(arrays.slabs.size, _SLAB_BYTES) + len(arrays.owners)


@partial(jax.jit, static_argnames="largest_atom")
@on_any_mesh
def _batch_term_values(largest_atom: int, arrays: _Arrays, coefficients: jax.Array, theta: jax.Array) -> jax.Array:
    return map_rows(partial(_term_values, largest_atom, arrays, coefficients), theta, _row_size(arrays))


@partial(jax.jit, static_argnames=("largest_atom", "value_shape"))
@on_any_mesh
def _batch_sums(
    largest_atom: int, value_shape: tuple[int, ...], arrays: _Arrays, coefficients: jax.Array, theta: jax.Array
) -> jax.Array:
    def sums(row: jax.Array) -> jax.Array:
        values = _term_values(largest_atom, arrays, coefficients, row)
        return jnp.zeros(value_shape).at[arrays.owners].add(values) if value_shape else values.sum()

    return map_rows(sums, theta, _row_size(arrays))
