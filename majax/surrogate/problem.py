"""What a propagation is asked, checked once before any kernel sees it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.monomials import unique_rows, unpack
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import State, StateLike, as_state
from majax.support.errors import InputError
from majax.surrogate.limits import Limits, admitted
from majax.surrogate.truncation import Truncation

Observables = MajoranaOperator | Iterable[MajoranaOperator]


@dataclass(frozen=True, eq=False)
class Problem:
    """A *term* is one coefficient of one observable; terms are counted through the observables in order."""

    observables: tuple[MajoranaOperator, ...]
    is_vector: bool
    circuit: Circuit
    state: State
    truncation: Truncation
    reference_angles: np.ndarray | None = None

    @classmethod
    def checked(
        cls, observable: Observables, circuit: Circuit, state: Any, truncation: Truncation | None, angles: Any = None
    ) -> "Problem":
        observables = checked_observables(observable, circuit)
        return cls(
            observables,
            not isinstance(observable, MajoranaOperator),
            circuit,
            as_state(state, circuit.num_modes),
            checked_truncation(truncation),
            None if angles is None else circuit.angle_vector(angles),
        )

    @classmethod
    def at_angles(
        cls,
        observable: Observables,
        circuit: Circuit,
        state: StateLike,
        theta: ThetaLike | None,
        truncation: Truncation | None,
    ) -> "Problem":
        """A problem whose angles must be known."""
        return cls.checked(observable, circuit, state, truncation, () if theta is None else theta)

    @property
    def observable(self) -> MajoranaOperator | tuple[MajoranaOperator, ...]:
        """In the form that it was given in."""
        return self.observables if self.is_vector else self.observables[0]

    @cached_property
    def coefficients(self) -> np.ndarray:
        if len(self.observables) == 1:
            return self.observables[0].coefficients
        coefficients = np.concatenate([observable.coefficients for observable in self.observables])
        coefficients.flags.writeable = False
        return coefficients

    @cached_property
    def term_stops(self) -> np.ndarray:
        """Where each observable's terms end."""
        return np.cumsum([len(observable) for observable in self.observables])

    def owners(self, terms: np.ndarray) -> np.ndarray:
        """The observable of each term."""
        return np.searchsorted(self.term_stops, terms, side="right")

    def distinct_rows(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The monomials of all the observables; and for each term its row, unless that is the term's own number."""
        if len(self.observables) == 1:
            return self.observables[0].rows, None
        return unique_rows(np.concatenate([observable.rows for observable in self.observables]))

    def values(self, num_rows: int, term_rows: np.ndarray | None) -> np.ndarray:
        """The coefficients as a table `[row, observable]`."""
        if term_rows is None:
            return self.coefficients[:, None]
        table = np.zeros((num_rows, len(self.observables)))
        table[term_rows, self.owners(np.arange(len(term_rows)))] = self.coefficients
        return table

    def aligned_coefficients(self, observable: Observables) -> np.ndarray:
        """Other observables' coefficients, term by term. Each may use only the monomials of the one it replaces."""
        replacements = checked_observables(observable, self.circuit)
        if len(replacements) != len(self.observables):
            raise InputError(f"expected {len(self.observables)} observables, but got {len(replacements)}")
        limits, parts = Limits.of(self.truncation, self.circuit.num_modes), []
        for old, new in zip(self.observables, replacements, strict=True):
            rows, inverse = unique_rows(np.concatenate([old.rows, new.rows]))
            coefficients = np.bincount(inverse[len(old) :], new.coefficients, len(rows))
            parts.append(coefficients[inverse[: len(old)]])
            coefficients[inverse[: len(old)]] = 0.0
            if len(unknown := np.flatnonzero((coefficients != 0) & admitted(rows, limits))):
                example = tuple(int(index) for index in unpack(rows[unknown[:1]])[0] if index >= 0)
                raise InputError(
                    f"{len(unknown):,} monomials, such as {example}, were not in the observable that was built; "
                    "build with one that has them, if only with zero coefficients"
                )
        return np.concatenate(parts)


def checked_observables(observable: Observables, circuit: Circuit) -> tuple[MajoranaOperator, ...]:
    if not isinstance(circuit, Circuit):
        raise InputError(f"the circuit must be a majax.Circuit, not {type(circuit).__name__}")
    is_many = isinstance(observable, Iterable) and not isinstance(observable, MajoranaOperator | dict)
    observables: tuple[Any, ...] = tuple(observable) if is_many else (observable,)  # type: ignore[arg-type]
    if not observables:
        raise InputError("the list of observables is empty")
    for each in observables:
        if not isinstance(each, MajoranaOperator):
            raise InputError(f"an observable must be a majax.MajoranaOperator, not {type(each).__name__}")
        if each.num_modes != circuit.num_modes:
            raise InputError(f"the observable has {each.num_modes} modes, but the circuit has {circuit.num_modes}")
    return observables


def checked_truncation(truncation: Truncation | None) -> Truncation:
    if truncation is not None and not isinstance(truncation, Truncation):
        raise InputError(f"truncation must be a majax.Truncation, such as Truncation(max_length=6), not {truncation!r}")
    return truncation or Truncation()
