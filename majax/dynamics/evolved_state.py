"""A truncated state as a table of expectations."""

from collections.abc import Iterable
from functools import cached_property
from typing import overload

import numpy as np

from majax.algebra.complex_operators import AnyOperator, ComplexOperator, joined_terms
from majax.algebra.monomials import index_tuples
from majax.algebra.operators import MajoranaOperator
from majax.algebra.sums import add_by
from majax.dynamics.arguments import Operators, operator_list
from majax.dynamics.derived_state import DerivedState
from majax.dynamics.state_basis import StateBasis
from majax.support.errors import warn
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.row_index import RowIndex


class EvolvedState(DerivedState):
    """`ρ = 2⁻ⁿ Σ ⟨M⟩ M` over the monomials that a truncation kept. `evolve` makes one.

    It serves as an initial state, except under normal order, and cannot be saved. Truncated, it need not be positive.

    Attributes:
        operator: `2ⁿ ρ`, in which each monomial's coefficient is its expectation.
        truncation: what it was evolved with.
        num_monomials: of `operator`.

    Example:
        >>> import majax
        >>> majax.evolve(majax.Circuit(1), [0]).operator.terms
        {(): 1.0, (0, 1): 1.0}
    """

    def __init__(self, operator: MajoranaOperator, basis: StateBasis) -> None:
        self._num_modes = operator.num_modes
        self._operator = operator
        self._basis = basis

    @property
    def operator(self) -> MajoranaOperator:
        return self._operator

    @property
    def truncation(self) -> Truncation:
        return self._basis.truncation

    @property
    def num_monomials(self) -> int:
        return len(self._operator)

    @overload
    def expectation(self, observable: MajoranaOperator) -> float: ...
    @overload
    def expectation(self, observable: ComplexOperator) -> complex: ...
    @overload
    def expectation(self, observable: Iterable[AnyOperator]) -> np.ndarray: ...
    def expectation(self, observable: Operators) -> float | complex | np.ndarray:
        """`Tr(ρ observable)`.

        Args:
            observable: a `MajoranaOperator` or a `ComplexOperator`; or a list of them, which is quicker than one call
                for each.

        Returns:
            The value, or an array for a list. It is complex if there is a `ComplexOperator`.

        Raises:
            InputError: for an operator of another kind, or on other modes.

        Warns:
            MajaxWarning: if a term is past the cutoff. It then counts as zero.

        Example:
            >>> import majax
            >>> state = majax.evolve(majax.Circuit(2, [majax.hopping((0, 1), angle=0.5)]), [0])
            >>> round(state.expectation(majax.number_operator(2, [0])), 4)  # cos² 0.5
            0.7702
        """
        given = list(observable) if isinstance(observable, Iterable) else [observable]
        rows, coefficients, owners = joined_terms(operator_list(given, self._num_modes))
        values = add_by(owners, coefficients * self.expectations(rows), len(given))
        if all(isinstance(operator, MajoranaOperator) for operator in given):
            values = values.real.copy()
        return values if isinstance(observable, Iterable) else values.item()

    def expectations(self, rows: np.ndarray) -> np.ndarray:
        warn_of_unknown(rows, self._basis)
        return self._index.look_up(self._operator.coefficients, rows)

    @cached_property
    def _index(self) -> RowIndex:
        return RowIndex(self._operator.rows)

    def __repr__(self) -> str:
        return f"<EvolvedState: {self._num_modes} modes, {self.num_monomials:,} monomials, {self.truncation}>"


def warn_of_unknown(rows: np.ndarray, basis: StateBasis) -> None:
    """Warn unless a state that is evolved in this basis has the expectations of all the rows."""
    unknown = np.flatnonzero(~basis.contains(rows))
    if len(unknown):
        (example,) = index_tuples(rows[unknown[:1]])
        warn(
            f"the state is evolved with {basis.truncation}, so monomials such as {example} are past its cutoff and "
            "count as zero; evolve it with a higher one"
        )
