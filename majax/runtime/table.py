"""A surrogate's formula as a flat table of sine and cosine products."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from majax.algebra.circuit import Circuit
from majax.compile.network.atoms import atom_values, byte_atoms
from majax.compile.paths import notation
from majax.compile.paths.expansion import Expansion, expand_tape
from majax.compile.paths.notation import PathAngle, PathTerm
from majax.compile.paths.powers import Packing
from majax.compile.xla.solve import product, take
from majax.runtime.arguments import angle_array
from majax.runtime.program import Program
from majax.runtime.rows import like, map_rows, on_device
from majax.support.errors import InputError
from majax.support.extras import require
from majax.support.files import StrPath
from majax.surrogate.budget import Budget

_BYTES_AT_ONCE = 2**16
_PRINTED_TERMS, _PRINTED_FACTORS = 20, 8


@dataclass(frozen=True, eq=False)
class _Products:
    """The part of a table that JAX treats as static: the terms without their coefficients."""

    circuit: Circuit
    outputs: tuple[int, ...]  # the shape of one value
    packing: Packing
    keys: np.ndarray
    owners: np.ndarray

    @cached_property
    def arrays(self) -> tuple[Any, ...]:
        """The angles; the atoms of each byte of a key; the keys' bytes `[slab, byte, term]`; the owners."""
        columns = np.flatnonzero(np.bitwise_or.reduce(self.keys, axis=0).view(np.uint8))
        width = max(1, min(len(self.keys), _BYTES_AT_ONCE // max(len(columns), 1)))
        padded = np.pad(self.keys.view(np.uint8)[:, columns], ((0, -len(self.keys) % width), (0, 0)))
        slabs = padded.reshape(len(padded) // width, width, len(columns)).swapaxes(1, 2)
        atoms = byte_atoms(self.packing.bit_atoms.reshape(-1, 8)[columns]).T.astype(np.uint32)
        return on_device((self.packing.angles, np.ascontiguousarray(atoms), np.ascontiguousarray(slabs), self.owners))

    @property
    def largest_atom(self) -> int:
        return int(self.packing.bit_atoms.max())


@jax.tree_util.register_pytree_node_class
class PathTable:
    """`f(θ) = Σₜ coefficientₜ · ∏ sin(angle) · ∏ cos(angle)`. `Surrogate.paths` makes one.

    It is a sequence of `PathTerm`s, those with the fewest sines first. It is also the function itself, called like a
    surrogate and made of JAX operations; and a pytree whose one leaf is `coefficients`.

    >>> import majax
    >>> circuit = majax.Circuit(2, [majax.rotation((0, 2), parameter=0), majax.rotation((1, 3), parameter=1)])
    >>> table = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0]).paths()
    >>> print(table)
    PathTable: 2 terms in 2 parameters
      +1 cos(theta_0) cos(theta_1)
      -1 sin(theta_0) sin(theta_1)
    >>> table[1].sines, round(float(table([0.1, 0.2])), 6)
    ((0, 1), 0.955336)
    """

    def __init__(self, products: _Products, coefficients: Any) -> None:
        self._products, self._coefficients = products, coefficients

    def __call__(self, theta: Any = ()) -> Any:
        """The value; for many observables, one each along the last axis. Leading axes of `theta` are a batch."""
        products, theta = self._products, angle_array(self._products.circuit, theta)
        return like(theta, _sums(products.largest_atom, products.outputs, products.arrays, self._coefficients, theta))

    def largest(self, theta: Any = (), count: int = 10) -> "PathTable":
        """The table of the `count` terms whose values at `theta` are largest in magnitude, the largest first."""
        if not isinstance(count, numbers.Integral) or int(count) < 0:
            raise InputError(f"count must be a whole number from 0 up, not {count!r}")
        return self[
            np.argsort(-np.abs(self.term_values(self._products.circuit.angle_vector(theta))), stable=True)[:count]
        ]

    def term_values(self, theta: Any = ()) -> Any:
        """What each term adds to the value, `[..., term]`."""
        products, theta = self._products, angle_array(self._products.circuit, theta)
        return like(theta, _term_rows(products.largest_atom, products.arrays, self._coefficients, theta))

    def to_sympy(self, symbols: Sequence[Any] | None = None) -> Any:
        """The formula as a SymPy expression; for many observables, a column matrix.

        Args:
            symbols: one SymPy expression or name for each parameter. By default, the symbols that the circuit was
                written in, or else the real symbols `theta_0`, `theta_1`, ...
        """
        sympy, outputs = require("sympy", "sympy"), self._products.outputs
        symbols = (self._products.circuit.parameter_symbols or self._names) if symbols is None else symbols
        symbols = [symbols] if isinstance(symbols, str | sympy.Expr) else symbols
        given = list(symbols) if np.iterable(symbols) and not isinstance(symbols, set | frozenset | dict) else None
        if (
            given is None
            or len(given) != self.num_parameters
            or not all(isinstance(each, str | sympy.Expr) for each in given)
        ):
            raise InputError(f"symbols must list {self.num_parameters} SymPy symbols or names, not {symbols!r}")
        given = [sympy.Symbol(each, real=True) if isinstance(each, str) else each for each in given]
        sums = notation.sympy_sums(self, self.angles, given, outputs[0] if outputs else 1)
        return sympy.ImmutableMatrix(sums) if outputs else sums[0]

    def to_json(self, path: StrPath) -> None:
        """Write the table as JSON, atomically."""
        outputs = self._products.outputs
        notation.write_json(path, self._expansion, self.angles, self._names, outputs[0] if outputs else None)

    @property
    def coefficients(self) -> Any:
        return self._coefficients

    @property
    def angles(self) -> tuple[PathAngle, ...]:
        """The arguments of the sines and cosines, which a term names by their indices here."""
        packing = self._products.packing
        return tuple(map(PathAngle, *(array[packing.order].tolist() for array in packing.angles[:3])))

    @property
    def num_parameters(self) -> int:
        return self._products.circuit.num_parameters

    def __len__(self) -> int:
        return len(self._products.keys)

    def __iter__(self) -> Iterator[PathTerm]:
        return notation.list_terms(self._expansion)

    def __getitem__(self, index: Any) -> Any:
        """A term for a number; a smaller table for a slice, a mask or an array of numbers."""
        chosen = (
            np.arange(len(self))[index] if not isinstance(index, numbers.Integral) else [range(len(self))[int(index)]]
        )
        products = replace(self._products, keys=self._products.keys[chosen], owners=self._products.owners[chosen])
        table = PathTable(products, self._coefficients[np.asarray(chosen)])
        return next(iter(table)) if isinstance(index, numbers.Integral) else table

    def __repr__(self) -> str:
        outputs, angles, names = self._products.outputs, self.angles, self._names
        counted = [_counted(len(self), "term"), _counted(self.num_parameters, "parameter")]
        lines = [
            f"PathTable: {' in '.join(counted)}" + (f", for {_counted(outputs[0], 'observable')}" if outputs else "")
        ]
        if isinstance(self._coefficients, jax.core.Tracer):
            return f"{lines[0]}, with traced coefficients"
        for term in self[:_PRINTED_TERMS]:
            label = f"[{term.observable}] " if outputs else ""
            lines.append(label + notation.term_text(term, angles, names, _PRINTED_FACTORS))
        if len(self) > _PRINTED_TERMS:
            lines.append(f"... and {len(self) - _PRINTED_TERMS:,} more")
        return "\n  ".join(lines)

    def tree_flatten(self) -> tuple[tuple[Any], _Products]:
        return (self._coefficients,), self._products

    @classmethod
    def tree_unflatten(cls, products: _Products, leaves: tuple[Any]) -> "PathTable":
        return cls(products, leaves[0])

    @property
    def _names(self) -> Sequence[str]:
        return self._products.circuit.parameter_names or [f"theta_{k}" for k in range(self.num_parameters)]

    @property
    def _expansion(self) -> Expansion:
        products = self._products
        return Expansion(products.packing, products.keys, products.owners, np.asarray(self._coefficients))


def path_table(program: Program, used: Any, max_terms: int) -> PathTable:
    """The table for the coefficients that the tape reads, which may be traced."""
    is_known = isinstance(used, np.ndarray)
    expansion, (terms, sources, weights) = expand_tape(
        program.tape, program.owners, used if is_known else None, max_terms, Budget(program.max_memory)
    )
    coefficients: Any = expansion.coefficients
    coefficients.flags.writeable = False
    if not is_known:
        coefficients = jnp.zeros(len(coefficients)).at[terms].add(weights * used[sources])
    return PathTable(_Products(program.problem.circuit, program.value_shape, *expansion[:3]), coefficients)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _term_values(largest_atom: int, arrays: tuple[Any, ...], coefficients: Any, theta: Any) -> Any:
    """A byte of a key picks one of 256 products, so a term costs one look-up for eight factors."""
    angles, atoms, slabs, _ = jax.lax.optimization_barrier(arrays)  # or XLA would fold these constants
    if not slabs.size:
        return coefficients * jnp.ones_like(theta, shape=())
    by_byte = product(atom_values(angles, theta, largest_atom), atoms)
    starts = 256 * jnp.arange(slabs.shape[1], dtype=np.uint32)[:, None]
    slab_products = jax.checkpoint(lambda slab: take(by_byte, starts + slab).prod(axis=0), prevent_cse=False)
    return coefficients * jax.lax.map(slab_products, slabs).ravel()[: len(coefficients)]


def _row_size(arrays: tuple[Any, ...]) -> int:
    _, atoms, slabs, owners = arrays
    return atoms.size + min(slabs.size, _BYTES_AT_ONCE) + len(owners)


@partial(jax.jit, static_argnums=0)
def _term_rows(largest_atom: int, arrays: tuple[Any, ...], coefficients: Any, theta: Any) -> Any:
    return map_rows(partial(_term_values, largest_atom, arrays, coefficients), theta, _row_size(arrays))


@partial(jax.jit, static_argnums=(0, 1))
def _sums(largest_atom: int, outputs: tuple[int, ...], arrays: tuple[Any, ...], coefficients: Any, theta: Any) -> Any:
    def one(row: Any) -> Any:
        values = _term_values(largest_atom, arrays, coefficients, row)
        return jnp.zeros(outputs).at[arrays[-1]].add(values) if outputs else values.sum()

    return map_rows(one, theta, _row_size(arrays))
