"""A surrogate's formula as a flat table of sine and cosine products."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, overload

import jax
import jax.numpy as jnp
import numpy as np

from majax.algebra.angles import ThetaLike
from majax.compile.paths import notation
from majax.compile.paths.expansion import Expansion, expand_tape
from majax.compile.paths.notation import PathAngle, PathTerm
from majax.runtime.products import Products
from majax.runtime.program import Program
from majax.support.arguments import frozen, whole_number
from majax.support.errors import InputError
from majax.support.extras import require
from majax.support.files import StrPath
from majax.surrogate.problem.budget import Budget

if TYPE_CHECKING:
    from sympy import Expr, ImmutableMatrix

_PRINTED_TERMS = 20
_PRINTED_FACTORS = 8

_Selection = slice | Sequence[int] | np.ndarray | jax.Array


@jax.tree_util.register_pytree_node_class
class PathTable:
    """`f(θ) = Σₜ coefficientₜ · ∏ sin(angle) · ∏ cos(angle)`. `Surrogate.paths` makes one.

    It is a sequence of `PathTerm`s, those with the fewest sines first; a slice, a mask or an array of numbers picks a
    smaller table. It is also the function itself, called like a surrogate and made of JAX operations; and a pytree
    whose one leaf is `coefficients`.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.rotation((0, 2), parameter=0), majax.rotation((1, 3), parameter=1)])
        >>> table = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0]).paths()
        >>> print(table)
        PathTable: 2 terms in 2 parameters
          +1 cos(theta_0) cos(theta_1)
          -1 sin(theta_0) sin(theta_1)
        >>> table[1].sines
        (0, 1)
    """

    def __init__(self, products: Products, coefficients: np.ndarray | jax.Array) -> None:
        self._products = products
        self._coefficients = coefficients

    def __call__(self, theta: ThetaLike = ()) -> np.ndarray | jax.Array:
        """`f(θ)`, the sum of the terms.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            The value `[...]`; for many observables, `[..., observable]`.

        Raises:
            InputError: if the angles do not fit the circuit.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.rotation((0, 2), parameter=0), majax.rotation((1, 3), parameter=1)])
            >>> table = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0]).paths()
            >>> round(float(table([0.1, 0.2])), 6)  # cos(0.1 + 0.2)
            0.955336
        """
        return self._products.sums(self._coefficients, theta)

    def largest(self, theta: ThetaLike = (), count: int = 10) -> "PathTable":
        """The terms that matter most at some angles.

        Args:
            theta: one vector of angles, in radians, or a dict by name.
            count: the most terms to keep.

        Returns:
            The table of those whose values at `theta` are largest in magnitude, the largest first.

        Raises:
            InputError: if the angles do not fit the circuit, or `count` is not a whole number from 0 up.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.rotation((0, 2), parameter=0), majax.rotation((1, 3), parameter=1)])
            >>> table = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0]).paths()
            >>> print(table.largest([1.5, 1.5], count=1))
            PathTable: 1 term in 2 parameters
              -1 sin(theta_0) sin(theta_1)
        """
        count = whole_number(count, "count", 0, highest=None)
        magnitudes = np.abs(self.term_values(self._products.circuit.angle_vector(theta)))
        return self[np.argsort(-magnitudes, stable=True)[:count]]

    def term_values(self, theta: ThetaLike = ()) -> np.ndarray | jax.Array:
        """What each term adds to the value.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            `[..., term]`, in the observable's units.

        Raises:
            InputError: if the angles do not fit the circuit.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.rotation((0, 2), parameter=0), majax.rotation((1, 3), parameter=1)])
            >>> table = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0]).paths()
            >>> table.term_values([0.1, 0.2]).round(4).tolist()
            [0.9752, -0.0198]
        """
        return self._products.term_values(self._coefficients, theta)

    def to_sympy(self, symbols: "Sequence[Expr | str] | None" = None) -> "Expr | ImmutableMatrix":
        """The formula in SymPy.

        Args:
            symbols: one SymPy expression or name for each parameter. By default, the symbols or names that the circuit
                was written in, or else the real symbols `theta_0`, `theta_1`, ...

        Returns:
            An expression; for many observables, a column matrix.

        Raises:
            InputError: unless there is one symbol for each parameter.
            MissingExtraError: without the `sympy` extra.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.rotation((0, 2), parameter=0), majax.rotation((1, 3), parameter=1)])
            >>> table = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0]).paths()
            >>> table.to_sympy(["a", "b"])
            -sin(a)*sin(b) + cos(a)*cos(b)
        """
        sympy = require("sympy", "sympy")
        if symbols is None:
            symbols = self._products.circuit.parameter_symbols or self._names
        expressions = _checked_symbols(symbols, self.num_parameters)
        if self._num_observables is None:
            return notation.sympy_sums(self, self.angles, expressions, 1)[0]
        return sympy.ImmutableMatrix(notation.sympy_sums(self, self.angles, expressions, self._num_observables))

    def to_json(self, path: StrPath) -> None:
        """Write the parameters' names, the angles and the terms as JSON.

        Args:
            path: the file, which is replaced whole or not at all.

        Raises:
            FileAccessError: if it cannot be written.

        Example:
            >>> import json, pathlib, tempfile
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.rotation((0, 2), parameter=0), majax.rotation((1, 3), parameter=1)])
            >>> table = majax.build(majax.MajoranaOperator(2, {(0, 1): 1.0}), circuit, [0]).paths()
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     table.to_json(f"{folder}/table.json")
            ...     json.loads(pathlib.Path(folder, "table.json").read_text())["terms"][0]
            {'coefficient': 1.0, 'sines': [], 'cosines': [0, 1], 'observable': 0}
        """
        notation.write_json(path, self._expansion, self.angles, self._names, self._num_observables)

    @property
    def coefficients(self) -> np.ndarray | jax.Array:
        """One for each term, in the observable's units."""
        return self._coefficients

    @property
    def angles(self) -> tuple[PathAngle, ...]:
        """The arguments of the sines and cosines, which a term names by their indices here."""
        packing = self._products.packing
        columns = packing.angles.parameters, packing.angles.scales, packing.angles.offsets
        return tuple(map(PathAngle, *(column[packing.order].tolist() for column in columns)))

    @property
    def num_parameters(self) -> int:
        """The length of θ."""
        return self._products.circuit.num_parameters

    def __len__(self) -> int:
        return len(self._products.keys)

    def __iter__(self) -> Iterator[PathTerm]:
        return notation.list_terms(self._expansion)

    @overload
    def __getitem__(self, index: int | np.integer) -> PathTerm: ...

    @overload
    def __getitem__(self, index: _Selection) -> "PathTable": ...

    def __getitem__(self, index: int | np.integer | _Selection) -> "PathTerm | PathTable":
        """Return a term for a number; a smaller table for a slice, a mask or an array of numbers."""
        if isinstance(index, numbers.Integral):
            position = range(len(self))[int(index)]  # negative and out-of-range numbers act as in a list
            (term,) = self._subtable(np.array([position]))
            return term
        return self._subtable(np.arange(len(self))[index])

    def __repr__(self) -> str:
        title = f"PathTable: {_counted(len(self), 'term')} in {_counted(self.num_parameters, 'parameter')}"
        if self._num_observables is not None:
            title += f", for {_counted(self._num_observables, 'observable')}"
        if isinstance(self._coefficients, jax.core.Tracer):
            return f"{title}, with traced coefficients"
        angles = self.angles
        names = self._names
        lines = [title]
        for term in self[:_PRINTED_TERMS]:
            label = "" if self._num_observables is None else f"[{term.observable}] "
            lines.append(label + notation.term_text(term, angles, names, _PRINTED_FACTORS))
        if len(self) > _PRINTED_TERMS:
            lines.append(f"... and {len(self) - _PRINTED_TERMS:,} more")
        return "\n  ".join(lines)

    def tree_flatten(self) -> tuple[tuple[np.ndarray | jax.Array], Products]:
        return (self._coefficients,), self._products

    @classmethod
    def tree_unflatten(cls, products: Products, leaves: tuple[np.ndarray | jax.Array]) -> "PathTable":
        (coefficients,) = leaves
        return cls(products, coefficients)

    def _subtable(self, terms: np.ndarray) -> "PathTable":
        products = replace(self._products, keys=self._products.keys[terms], owners=self._products.owners[terms])
        return PathTable(products, self._coefficients[terms])

    @property
    def _num_observables(self) -> int | None:
        """Count the observables, or return None for a scalar value."""
        shape = self._products.value_shape
        return shape[0] if shape else None

    @property
    def _names(self) -> Sequence[str]:
        return self._products.circuit.parameter_names or [f"theta_{k}" for k in range(self.num_parameters)]

    @property
    def _expansion(self) -> Expansion:
        products = self._products
        return Expansion(products.packing, products.keys, products.owners, np.asarray(self._coefficients))


def path_table(program: Program, used: np.ndarray | jax.Array, max_terms: int) -> PathTable:
    """Return the table for the coefficients that the tape reads, which may be traced."""
    known = used if isinstance(used, np.ndarray) else None
    expansion, contributions = expand_tape(program.tape, program.owners, known, max_terms, Budget(program.max_memory))
    circuit = program.problem.circuit
    products = Products(circuit, program.value_shape, expansion.packing, expansion.keys, expansion.owners)
    if known is not None:
        return PathTable(products, frozen(expansion.coefficients))
    terms, sources, weights = contributions
    return PathTable(products, jnp.zeros(len(expansion.keys)).at[terms].add(weights * used[sources]))


def _checked_symbols(symbols: object, count: int) -> list["Expr"]:
    """Return `count` SymPy expressions in a definite order. A name becomes a real symbol."""
    sympy = require("sympy", "sympy")
    if isinstance(symbols, str | sympy.Expr):
        symbols = [symbols]
    if np.iterable(symbols) and not isinstance(symbols, set | frozenset | dict):
        listed = list(symbols)
        if len(listed) == count and all(isinstance(each, str | sympy.Expr) for each in listed):
            return [sympy.Symbol(each, real=True) if isinstance(each, str) else each for each in listed]
    raise InputError(f"symbols must list {count} SymPy symbols or names, not {symbols!r}")


def _counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"
