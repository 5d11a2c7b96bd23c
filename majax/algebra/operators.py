"""Hermitian operators as real coefficients on Majorana monomials."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra import integrals, ladder
from majax.algebra.arguments import distinct_indices, mode_count
from majax.algebra.monomials import (
    PADDING,
    WORD_BITS,
    index_tuples,
    lengths,
    num_words,
    pack,
    padded,
    sorting_signs,
    unique_rows,
    unpack,
)
from majax.algebra.states import StateLike, as_state
from majax.algebra.sums import add_by, hermitian_part, product
from majax.support.arguments import finite_array, frozen, integer_array, nonnegative_number, real_number
from majax.support.errors import InputError

_TERMS_SHOWN = 8


class MajoranaOperator:
    """`Σ c M`, with real `c` and Hermitian monomials `M`. It is immutable.

    Mode `j` has the Majorana operators `m[2j] = a†[j] + a[j]` and `m[2j+1] = i(a†[j] − a[j])`. A monomial is their
    product in ascending order, times `i` if its length is 2 or 3 mod 4. So `M(2j, 2j+1) = 2n[j] − 1`.

    Terms keep the order that they are given in, and zero coefficients stay. Equal monomials are added. `+`, `-` and `*`
    take real numbers and operators, and `/` takes numbers; a product of operators needs them to commute. `len` counts
    the terms.

    Args:
        num_modes: up to 32,768. There are twice as many Majorana operators.
        terms: coefficients by index tuple; `()` is the identity. Unsorted indices take their permutation's sign.

    Raises:
        InputError: if an index is repeated or out of range, or a coefficient is not real and finite.

    Example:
        >>> import majax
        >>> number = majax.MajoranaOperator(2, {(): 0.5, (0, 1): 0.5})
        >>> number.expectation([0]), (2 * number - 1).expectation([1])
        (1.0, -1.0)
    """

    __slots__ = ("_coefficients", "_num_modes", "_rows")
    __array_ufunc__ = None  # Makes NumPy scalars use the reflected operators below.
    _num_modes: int
    _rows: np.ndarray
    _coefficients: np.ndarray

    def __init__(self, num_modes: int, terms: Mapping[tuple[int, ...], complex]) -> None:
        if not isinstance(terms, Mapping):
            raise InputError(f"terms must be a dict like {{(0, 1): 0.5}}, not {type(terms).__name__}")
        count = 2 * mode_count(num_modes)
        indices = padded([distinct_indices(monomial, "the monomial", count) for monomial in terms])
        made = self.from_arrays(num_modes, indices, list(terms.values()))
        self._num_modes = made._num_modes
        self._rows = made._rows
        self._coefficients = made._coefficients

    @classmethod
    def from_arrays(cls, num_modes: int, indices: ArrayLike, coefficients: ArrayLike) -> "MajoranaOperator":
        """An operator from arrays, which is quicker than from a dict.

        Args:
            num_modes: there are twice as many Majorana operators.
            indices: `[term, position]`, each term's Majorana operators, padded with -1.
            coefficients: a real number for each term.

        Returns:
            The operator, with equal monomials added.

        Raises:
            InputError: if an index is repeated or out of range, or the coefficients are not one real number a term.

        Example:
            >>> import majax
            >>> majax.MajoranaOperator.from_arrays(2, [[-1, -1], [1, 0]], [2.0, 0.5])
            MajoranaOperator(2, {(): 2.0, (0, 1): -0.5})
        """
        num_modes = mode_count(num_modes)
        indices = integer_array(indices, "the indices")
        if indices.shape == (0,):
            indices = indices.reshape(0, 0)
        rows = _checked_pack(indices, num_modes)
        values = _coefficients_for(len(rows), coefficients) * sorting_signs(indices)
        return cls.from_rows(num_modes, rows, values)

    @classmethod
    def from_rows(
        cls, num_modes: int, rows: np.ndarray, coefficients: ArrayLike, distinct: bool = False
    ) -> "MajoranaOperator":
        """An operator from bit-packed monomials.

        Args:
            num_modes: there are twice as many Majorana operators.
            rows: uint64 `[term, word]`, as in the attribute `rows`.
            coefficients: a real number for each term.
            distinct: promises that no row is repeated, which saves looking.

        Returns:
            The operator, with its own copy of the arrays.

        Raises:
            InputError: if the rows do not fit `num_modes`, or the coefficients are not one real number a term.

        Example:
            >>> import majax
            >>> rows = majax.number_operator(1).rows
            >>> majax.MajoranaOperator.from_rows(1, rows, [2.0, 3.0])
            MajoranaOperator(1, {(): 2.0, (0, 1): 3.0})
        """
        num_modes = mode_count(num_modes)
        rows = _checked_rows(rows, num_modes)
        values = _coefficients_for(len(rows), coefficients)
        magnitudes = np.abs(values)
        if distinct:
            rows = rows.copy()
            values = values.copy()
        else:
            rows, inverse = unique_rows(rows)
            values = add_by(inverse, values, len(rows))
            magnitudes = add_by(inverse, magnitudes, len(rows))
        return cls.adopt(num_modes, rows, hermitian_part(rows, values, magnitudes, "the operator"))

    @classmethod
    def from_ladder(cls, num_modes: int, terms: Mapping[ladder.LadderProduct, complex]) -> "MajoranaOperator":
        """An operator from products of creation and annihilation operators.

        Args:
            num_modes: of the whole system.
            terms: `{((mode, is_creation), ...): coefficient}`, with the factors from left to right.

        Returns:
            Their sum, as monomials. Those that cancel are left out.

        Raises:
            InputError: if the sum is not Hermitian, a mode is out of range, or a term touches more than 22 modes.

        Example:
            >>> import majax
            >>> majax.MajoranaOperator.from_ladder(1, {((0, True), (0, False)): 1.0}).terms
            {(): 0.5, (0, 1): 0.5}
        """
        num_modes = mode_count(num_modes)
        return cls.adopt(num_modes, *ladder.ladder_to_majorana(num_modes, terms))

    @classmethod
    def from_integrals(
        cls,
        one_body: ArrayLike,
        two_body: ArrayLike,
        constant: float = 0.0,
        *,
        spin_orbitals: bool = False,
        tolerance: float = 1e-13,
    ) -> "MajoranaOperator":
        """`constant + Σ h[p, q] a†[p] a[q] + ½ Σ (pq|rs) a†[p] a†[r] a[s] a[q]`, summed over both spins.

        Orbital `p` of `n` is the modes `p` (alpha) and `n + p` (beta). The integrals may be complex, and need
        no symmetry beyond what makes the sum Hermitian.

        Args:
            one_body: `h`, or a pair (alpha, beta). It is an energy, usually in hartree.
            two_body: `(pq|rs)` in chemists' order, or a triple (alpha-alpha, alpha-beta, beta-beta).
            constant: such as the nuclear repulsion.
            spin_orbitals: each index is one mode, and there is no sum over spins.
            tolerance: coefficients up to this fraction of the largest integral behind them are rounding noise,
                and are left out.

        Returns:
            The Hamiltonian, in the integrals' unit, on `2n` modes; on `n` with `spin_orbitals`.

        Raises:
            InputError: if the shapes do not match, or the sum is not Hermitian.

        Example:
            >>> import majax
            >>> atom = majax.MajoranaOperator.from_integrals([[-1.0]], [[[[0.5]]]])
            >>> atom.expectation([0, 1])
            -1.5
        """
        tolerance = nonnegative_number(real_number(tolerance, "tolerance"), "tolerance")
        convert = integrals.spin_orbital_terms if spin_orbitals else integrals.spatial_terms
        num_modes, terms = convert(one_body, two_body, real_number(constant, "the constant"), tolerance)
        return cls.adopt(num_modes, *terms)

    @classmethod
    def adopt(cls, num_modes: int, rows: np.ndarray, coefficients: np.ndarray) -> "MajoranaOperator":
        """Take over distinct rows that nobody else will change. For majax's own modules; not a stable interface."""
        self = object.__new__(cls)
        self._num_modes = num_modes
        self._rows = frozen(np.ascontiguousarray(rows))
        self._coefficients = frozen(np.ascontiguousarray(finite_array(coefficients, "the coefficients")))
        return self

    @property
    def num_modes(self) -> int:
        """The number of modes, which is half that of the Majorana operators."""
        return self._num_modes

    @property
    def rows(self) -> np.ndarray:
        """The monomials as uint64 words `[term, word]`, in which bit `k` is Majorana operator `k`."""
        return self._rows

    @property
    def coefficients(self) -> np.ndarray:
        """One for each of `rows`, as a read-only float64 array."""
        return self._coefficients

    @property
    def terms(self) -> dict[tuple[int, ...], float]:
        """A new dict of the coefficients by sorted index tuple."""
        return dict(zip(index_tuples(self._rows), self._coefficients.tolist(), strict=True))

    def to_arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The operator as `from_arrays` takes it.

        Returns:
            New arrays: the indices `[term, position]`, padded with -1, and the coefficients.

        Example:
            >>> import majax
            >>> indices, coefficients = majax.number_operator(1).to_arrays()
            >>> indices.tolist(), coefficients.tolist()
            ([[-1, -1], [0, 1]], [0.5, 0.5])
        """
        return unpack(self._rows), self._coefficients.copy()

    def to_ladder(self) -> ladder.LadderTerms:
        """The operator as `from_ladder` takes it.

        Returns:
            Complex coefficients by product, in normal order: creation first, each kind by descending mode.

        Raises:
            InputError: if a term touches more than 22 modes.

        Example:
            >>> import majax
            >>> majax.number_operator(1).to_ladder()
            {((0, True), (0, False)): (1+0j)}
        """
        return ladder.majorana_to_ladder(self._rows, self._coefficients)

    def expectation(self, state: StateLike) -> float:
        """`⟨state| operator |state⟩`, with no circuit.

        Args:
            state: a `State`, or the occupied modes of a Fock state.

        Returns:
            The exact value, in the coefficients' unit.

        Raises:
            InputError: if the state does not fit the operator's modes.

        Example:
            >>> import majax
            >>> majax.number_operator(4).expectation([0, 3])
            2.0
        """
        expectations = as_state(state, self._num_modes).expectations(self._rows)
        nonzero = np.flatnonzero(expectations)
        return float(np.sum(expectations[nonzero] * self._coefficients[nonzero]))

    def simplified(self, tolerance: float = 0.0) -> "MajoranaOperator":
        """The operator without its small terms.

        Args:
            tolerance: terms with `|c| ≤ tolerance` go; by default only zeros.

        Returns:
            A new operator, with the other terms in their order.

        Raises:
            InputError: if `tolerance` is not a finite real number.

        Example:
            >>> import majax
            >>> majax.MajoranaOperator(2, {(0, 1): 1.0, (2, 3): 1e-9}).simplified(1e-6)
            MajoranaOperator(2, {(0, 1): 1.0})
        """
        kept = np.abs(self._coefficients) > real_number(tolerance, "tolerance")
        return self.adopt(self._num_modes, self._rows[kept], self._coefficients[kept])

    def __len__(self) -> int:
        return len(self._rows)

    def __add__(self, other: "MajoranaOperator | float") -> "MajoranaOperator":
        if _has_reflected_operators(other):
            return NotImplemented
        if not isinstance(other, MajoranaOperator):
            constant = real_number(other, "what is added to a Hermitian operator")
            if constant == 0:
                return self
            other = MajoranaOperator(self._num_modes, {(): constant})
        self._check_modes(other)
        rows = np.concatenate([self._rows, other._rows])
        return self.from_rows(self._num_modes, rows, np.concatenate([self._coefficients, other._coefficients]))

    __radd__ = __add__

    def __neg__(self) -> "MajoranaOperator":
        return self * -1.0

    def __sub__(self, other: "MajoranaOperator | float") -> "MajoranaOperator":
        if _has_reflected_operators(other):
            return NotImplemented
        if isinstance(other, MajoranaOperator):
            return self + (-other)
        return self + (-real_number(other, "what is taken from a Hermitian operator"))

    def __rsub__(self, other: float) -> "MajoranaOperator":
        return -self + other

    def __mul__(self, other: "MajoranaOperator | float") -> "MajoranaOperator":
        """Return a multiple, or a product of operators that commute; others' products are not Hermitian."""
        if _has_reflected_operators(other):
            return NotImplemented
        if not isinstance(other, MajoranaOperator):
            factor = real_number(other, "a factor of a Hermitian operator")
            return self.adopt(self._num_modes, self._rows, self._coefficients * factor)
        self._check_modes(other)
        total = product((self._rows, self._coefficients), (other._rows, other._coefficients))
        return self.adopt(self._num_modes, *total.hermitian("the product of operators that do not commute"))

    __rmul__ = __mul__

    def __matmul__(self, other: "MajoranaOperator") -> "MajoranaOperator":
        return self * other if isinstance(other, MajoranaOperator) else NotImplemented

    def __truediv__(self, divisor: float) -> "MajoranaOperator":
        divisor = real_number(divisor, "a divisor of a Hermitian operator")
        if divisor == 0:
            raise InputError("an operator cannot be divided by zero")
        return self.adopt(self._num_modes, self._rows, self._coefficients / divisor)

    def __eq__(self, other: object) -> bool:
        """Say whether all coefficients are exactly equal, whatever the order of the terms."""
        if not isinstance(other, MajoranaOperator):
            return NotImplemented
        return self._num_modes == other._num_modes and not (self - other)._coefficients.any()

    def __hash__(self) -> int:
        return hash((self._num_modes, np.count_nonzero(self._coefficients), np.abs(self._coefficients).max(initial=0)))

    def __reduce__(self) -> tuple[object, ...]:
        return self.adopt, (self._num_modes, self._rows, self._coefficients)

    def __repr__(self) -> str:
        if len(self) <= _TERMS_SHOWN:
            return f"MajoranaOperator({self._num_modes}, {self.terms})"
        longest = lengths(self._rows).max()
        return f"<MajoranaOperator: {self._num_modes} modes, {len(self):,} terms of length up to {longest}>"

    def _check_modes(self, other: "MajoranaOperator") -> None:
        if other._num_modes != self._num_modes:
            raise InputError(f"one operator has {self._num_modes} modes, but the other has {other._num_modes}")


def checked_operator(operator: object) -> MajoranaOperator:
    if not isinstance(operator, MajoranaOperator):
        raise InputError(f"the operator must be a majax.MajoranaOperator, not {type(operator).__name__}")
    return operator


def _checked_pack(indices: np.ndarray, num_modes: int) -> np.ndarray:
    """Return the rows of padded indices, which must be in range and not repeated within a term."""
    if indices.ndim != 2:
        raise InputError(f"the indices must have one row for each term, but their shape is {indices.shape}")
    wrong = ((indices < PADDING) | (indices >= 2 * num_modes)).any(axis=1)
    if not wrong.any():
        rows = pack(indices, num_modes)
        wrong = lengths(rows) != (indices != PADDING).sum(axis=1)
    if wrong.any():
        first = indices[wrong.argmax()]
        distinct_indices(first[first != PADDING], "the monomial", 2 * num_modes)  # Raises, with the cause.
    return rows


def _checked_rows(rows: np.ndarray, num_modes: int) -> np.ndarray:
    rows = np.asarray(rows)
    width = num_words(num_modes)
    if rows.dtype != np.uint64 or rows.shape[1:] != (width,):
        raise InputError(f"rows for {num_modes} modes must be uint64[n, {width}], not {rows.dtype}{rows.shape}")
    bits_in_last_word = 2 * num_modes - WORD_BITS * (width - 1)
    if int(rows[:, -1].max(initial=0)).bit_length() > bits_in_last_word:
        raise InputError(f"a row has an index that is out of range for {num_modes} modes")
    return rows


def _coefficients_for(num_terms: int, coefficients: ArrayLike) -> np.ndarray:
    values = finite_array(coefficients, "the coefficients")
    if values.shape != (num_terms,):
        raise InputError(f"{num_terms} monomials need {num_terms} coefficients, but the shape is {values.shape}")
    return values


def _has_reflected_operators(other: object) -> bool:
    """Say whether another class, such as `ComplexOperator`, asks by NumPy's convention to do the arithmetic itself."""
    return not isinstance(other, MajoranaOperator) and getattr(other, "__array_ufunc__", True) is None
