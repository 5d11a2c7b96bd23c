"""`⟨M B⟩`: the complex weights that take the place of a state's in a correlation function."""

from collections.abc import Callable

import numpy as np

from majax.algebra.complex_operators import ComplexOperator, joined_terms
from majax.algebra.monomials import POWERS_OF_I, patterns, product_power, unique_rows
from majax.algebra.states import State
from majax.dynamics.derived_state import DerivedState
from majax.support.progress import progress

_BATCH_WORDS = 1 << 22  # of products, for each call of the state
_MAX_PATTERNS = 1 << 22  # more would cost the reach more than it saves


class Overlaps:
    """`⟨M B⟩` in a state, for any monomials `M` and some operators `B`."""

    def __init__(self, state: State, operators: list[ComplexOperator]) -> None:
        self.state = state
        self.num_operators = len(operators)
        rows, coefficients, owners = joined_terms(operators)
        self._rows, places = unique_rows(rows)
        self._coefficients = np.zeros((len(self._rows), len(operators)), complex)
        np.add.at(self._coefficients, (places, owners), coefficients)

    def of(self, rows: np.ndarray) -> np.ndarray:
        """Return the overlaps as a table `[row, operator]`."""
        table = np.zeros((len(rows), self.num_operators), complex)
        stride = max(1, _BATCH_WORDS // max(1, rows.size))
        with progress("measuring", len(self._rows), "term") as advance:
            for start in range(0, len(self._rows), stride):
                factors = self._rows[start : start + stride]
                values = self.state.expectations((rows[:, None] ^ factors).reshape(-1, rows.shape[1]))
                nonzero = np.flatnonzero(values)
                lefts, rights = np.divmod(nonzero, len(factors))
                phased = np.zeros((len(rows), len(factors)), complex)
                phased[lefts, rights] = values[nonzero] * POWERS_OF_I[product_power(rows[lefts], factors[rights])]
                table += phased @ self._coefficients[start : start + stride]
                advance(len(factors))
        return table

    def patterns(self) -> np.ndarray | None:
        """Return the patterns of the monomials that can have an overlap, or None if any can."""
        of_state = self.state.patterns()
        of_operators, _ = unique_rows(patterns(self._rows))
        if of_state is None or not 0 < len(of_state) * len(of_operators) <= _MAX_PATTERNS:
            return None
        distinct, _ = unique_rows((of_state[:, None] ^ of_operators).reshape(-1, of_state.shape[1]))
        return distinct


class OverlapWeights(DerivedState):
    """What a walk takes as its state: any `weights[..., row]` of rows, which vanish where the overlaps do."""

    def __init__(self, overlaps: Overlaps, weights: Callable[[np.ndarray], np.ndarray]) -> None:
        self._num_modes = overlaps.state.num_modes
        self._overlaps = overlaps
        self._weights = weights

    def expectations(self, rows: np.ndarray) -> np.ndarray:
        return self._weights(rows)

    def patterns(self) -> np.ndarray | None:
        return self._overlaps.patterns()
