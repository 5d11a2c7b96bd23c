"""Operators that need not be Hermitian, as a pair of Hermitian ones."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from majax.algebra.ladder import LadderProduct, LadderTerms
from majax.algebra.operators import MajoranaOperator, checked_operator
from majax.algebra.states import StateLike
from majax.algebra.sums import ROUNDING, Terms, product
from majax.support.arguments import finite_array, reading, whole_number
from majax.support.errors import InputError


@dataclass(frozen=True)
class ComplexOperator:
    """`real + i imag`, for Hermitian parts. Any operator has this form. It is immutable.

    It adds to and multiplies with complex numbers and operators of either kind. `*` and `@` are the same product.

    Args:
        real: `(A + A†) / 2`.
        imag: `(A − A†) / 2i`.

    Raises:
        InputError: unless both are `MajoranaOperator`s on equally many modes.

    Example:
        >>> import majax
        >>> (majax.creation(2, 0) * majax.annihilation(2, 0)).expectation([0])
        (1+0j)
    """

    real: MajoranaOperator
    imag: MajoranaOperator

    __array_ufunc__ = None  # Makes NumPy scalars use the reflected operators below.

    def __post_init__(self) -> None:
        if checked_operator(self.real).num_modes != checked_operator(self.imag).num_modes:
            raise InputError(f"the real part has {self.real.num_modes} modes, but the other has {self.imag.num_modes}")

    @classmethod
    def from_ladder(cls, num_modes: int, terms: Mapping[LadderProduct, complex]) -> "ComplexOperator":
        """An operator from any sum of products of creation and annihilation operators.

        Args:
            num_modes: of the whole system.
            terms: `{((mode, is_creation), ...): coefficient}`, with the factors from left to right.

        Returns:
            Their sum, split into its Hermitian parts.

        Raises:
            InputError: if `terms` has another form, a mode is out of range, or a term touches more than 22 modes.

        Example:
            >>> import majax
            >>> majax.ComplexOperator.from_ladder(1, {((0, True), (0, False)): 2j}).expectation([0])
            2j
        """
        real: LadderTerms = defaultdict(complex)
        imag: LadderTerms = defaultdict(complex)
        with reading("ladder terms like {((mode, is_creation), ...): coefficient}"):
            for factors, value in terms.items():
                half = _complex_number(value, "a coefficient") / 2
                adjoint = tuple((mode, not creates) for mode, creates in reversed(factors))
                for part, coefficient in ((real, half), (imag, -1j * half)):
                    part[factors] += coefficient
                    part[adjoint] += coefficient.conjugate()
        return cls(MajoranaOperator.from_ladder(num_modes, real), MajoranaOperator.from_ladder(num_modes, imag))

    @property
    def num_modes(self) -> int:
        """The number of modes of either part."""
        return self.real.num_modes

    def adjoint(self) -> "ComplexOperator":
        """The Hermitian conjugate.

        Returns:
            `A† = real − i imag`.

        Example:
            >>> import majax
            >>> majax.annihilation(2, 0).adjoint() == majax.creation(2, 0)
            True
        """
        return ComplexOperator(self.real, -self.imag)

    def expectation(self, state: StateLike) -> complex:
        """`⟨state| A |state⟩`, with no circuit.

        Args:
            state: a `State`, or the occupied modes of a Fock state.

        Returns:
            `⟨real⟩ + i ⟨imag⟩`.

        Raises:
            InputError: if the state does not fit the operator's modes.

        Example:
            >>> import majax
            >>> hop = majax.creation(2, 0) * majax.annihilation(2, 1)
            >>> hop.expectation(majax.Superposition(2, {(0,): 1, (1,): 1j}))
            0.5j
        """
        return complex(self.real.expectation(state), self.imag.expectation(state))

    def complex_terms(self) -> Terms:
        """Rows, which may repeat, and their complex coefficients. For majax's own modules; not a stable interface."""
        rows = np.concatenate([self.real.rows, self.imag.rows])
        return rows, np.concatenate([self.real.coefficients, 1j * self.imag.coefficients])

    def __add__(self, other: "AnyOperator | complex") -> "ComplexOperator":
        other = self._operand(other)
        return ComplexOperator(self.real + other.real, self.imag + other.imag)

    __radd__ = __add__

    def __neg__(self) -> "ComplexOperator":
        return ComplexOperator(-self.real, -self.imag)

    def __sub__(self, other: "AnyOperator | complex") -> "ComplexOperator":
        return self + -self._operand(other)

    def __rsub__(self, other: "MajoranaOperator | complex") -> "ComplexOperator":
        return -self + other

    def __mul__(self, other: "AnyOperator | complex") -> "ComplexOperator":
        total = product(self.complex_terms(), self._operand(other).complex_terms())

        def part(values: np.ndarray) -> MajoranaOperator:
            cancelled = np.abs(values) <= ROUNDING * total.magnitudes
            return MajoranaOperator.adopt(self.num_modes, total.rows[~cancelled], values[~cancelled])

        finite_array(total.magnitudes, "the product's coefficients")
        return ComplexOperator(part(total.values.real), part(total.values.imag))

    def __rmul__(self, other: "MajoranaOperator | complex") -> "ComplexOperator":
        return self._operand(other) * self

    __matmul__ = __mul__
    __rmatmul__ = __rmul__

    def __truediv__(self, divisor: complex) -> "ComplexOperator":
        divisor = _complex_number(divisor, "a divisor of an operator")
        if divisor == 0:
            raise InputError("an operator cannot be divided by zero")
        return self * (1 / divisor)

    def _operand(self, other: object) -> "ComplexOperator":
        if isinstance(other, AnyOperator):
            return as_complex(other, self.num_modes)
        number = _complex_number(other, "what is added to or multiplies an operator")
        identity = MajoranaOperator(self.num_modes, {(): 1.0})
        return ComplexOperator((number.real * identity).simplified(), (number.imag * identity).simplified())


AnyOperator = MajoranaOperator | ComplexOperator


def annihilation(num_modes: int, mode: int) -> ComplexOperator:
    """`a[mode] = (m[2 mode] + i m[2 mode + 1]) / 2`.

    Args:
        num_modes: of the whole system.
        mode: the one that it empties.

    Returns:
        An operator for `correlation`, or to make others from.

    Raises:
        InputError: if the mode is out of range.

    Example:
        >>> import majax
        >>> majax.annihilation(2, 1).imag.terms
        {(3,): 0.5}
    """
    return ComplexOperator.from_ladder(num_modes, {((whole_number(mode, "the mode"), False),): 1.0})


def creation(num_modes: int, mode: int) -> ComplexOperator:
    """`a†[mode]`, the adjoint of `annihilation`.

    Args:
        num_modes: of the whole system.
        mode: the one that it fills.

    Returns:
        An operator for `correlation`, or to make others from.

    Raises:
        InputError: if the mode is out of range.

    Example:
        >>> import majax
        >>> majax.creation(2, 1).imag.terms
        {(3,): -0.5}
    """
    return annihilation(num_modes, mode).adjoint()


def as_complex(operator: object, num_modes: int) -> ComplexOperator:
    """Return an operator of either kind, which must have `num_modes` modes."""
    if not isinstance(operator, AnyOperator):
        raise InputError(f"expected a majax.MajoranaOperator or ComplexOperator, not {type(operator).__name__}")
    if operator.num_modes != num_modes:
        raise InputError(f"an operator has {operator.num_modes} modes, but it is used with {num_modes} modes")
    if isinstance(operator, ComplexOperator):
        return operator
    return ComplexOperator(operator, MajoranaOperator(num_modes, {}))


def joined_terms(operators: list[ComplexOperator]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows and coefficients of all the terms that are not zero, and the operator that each belongs to."""
    terms = [operator.complex_terms() for operator in operators]
    rows, coefficients = map(np.concatenate, zip(*terms, strict=True))
    owners = np.repeat(np.arange(len(terms)), [len(values) for _, values in terms])
    used = coefficients != 0
    return rows[used], coefficients[used], owners[used]


def _complex_number(value: object, what: str) -> complex:
    array = finite_array(value, what)
    if array.ndim:
        raise InputError(f"{what} must be one number, but its shape is {array.shape}")
    return complex(array)
