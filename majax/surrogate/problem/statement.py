"""What a propagation is asked, checked once before any kernel sees it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.arguments import SYMMETRY_TOLERANCE
from majax.algebra.circuit import Circuit
from majax.algebra.energy_scale import largest_coefficient
from majax.algebra.monomials import unique_rows, unpack
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import State, StateLike, as_state
from majax.support.arguments import frozen
from majax.support.errors import InputError
from majax.support.messages import (
    GIVE_REFERENCE_ANGLES,
    Message,
)
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.truncation import Truncation, cutoffs_of

Observables = MajoranaOperator | Iterable[MajoranaOperator]

_BYTES_PER_VALUE = 16  # a float in the table of values, and its copy in the walk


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
        cls,
        observable: Observables,
        circuit: Circuit,
        state: StateLike,
        truncation: Truncation | None,
        angles: ThetaLike | None = None,
    ) -> "Problem":
        observables = checked_observables(observable, checked_circuit(circuit).num_modes)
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
        return frozen(np.concatenate([observable.coefficients for observable in self.observables]))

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

    def threshold_angles(self) -> np.ndarray | None:
        """The angles at which a build judges `min_coefficient` and `max_terms`; None if it has neither."""
        if not self.truncation.judges_coefficients:
            return None
        if self.circuit.num_parameters == 0:
            return np.empty(0)
        if self.reference_angles is None:
            rule = next(rule for rule in cutoffs_of(self.truncation) if rule.judges_coefficients)
            raise InputError(Message(rule.argument, " is judged at known angles", remedies=[GIVE_REFERENCE_ANGLES]))
        return self.reference_angles

    def require_values(self, budget: Budget, num_rows: int) -> None:
        """Stop unless there is room to start a walk with the table of `values`."""
        last_gate = len(self.circuit.gates) - 1
        budget.require(_BYTES_PER_VALUE * num_rows * len(self.observables), last_gate, num_rows)

    def values(self, num_rows: int, term_rows: np.ndarray | None) -> np.ndarray:
        """The coefficients as a table `[row, observable]`."""
        if term_rows is None:
            return self.coefficients[:, None]
        table = np.zeros((num_rows, len(self.observables)))
        table[term_rows, self.owners(np.arange(len(term_rows)))] = self.coefficients
        return table

    def aligned_coefficients(self, observable: Observables) -> np.ndarray:
        """Other observables' coefficients, term by term. Each may use only the monomials of the one it replaces."""
        replacements = checked_observables(observable, self.circuit.num_modes)
        if len(replacements) != len(self.observables):
            raise InputError(f"expected {len(self.observables)} observables, but got {len(replacements)}")
        limits = Limits.of(self.truncation, self.circuit.num_modes)
        if self.truncation.normal_order:  # a monomial's paired modes give shorter strings too
            limits = Limits.of(Truncation(max_unpaired=limits.unpaired), self.circuit.num_modes)
        pairs = zip(self.observables, replacements, strict=True)
        return np.concatenate([_aligned(old, new, limits) for old, new in pairs])


def _aligned(old: MajoranaOperator, new: MajoranaOperator, limits: Limits) -> np.ndarray:
    """The coefficients of `new` on the monomials of `old`. Its other monomials must be outside the limits."""
    rows, inverse = unique_rows(np.concatenate([old.rows, new.rows]))
    old_rows, new_rows = np.split(inverse, [len(old)])
    coefficients = np.bincount(new_rows, new.coefficients, len(rows))
    noise = SYMMETRY_TOLERANCE * largest_coefficient(new)  # as a solver leaves where a symmetry forbids a term
    is_unknown = (np.abs(coefficients) > noise) & admitted(rows, limits)
    is_unknown[old_rows] = False
    unknown = np.flatnonzero(is_unknown)
    if len(unknown):
        example = tuple(int(index) for index in unpack(rows[unknown[:1]])[0] if index >= 0)
        raise InputError(
            f"{len(unknown):,} monomials, such as {example}, were not in the observable that was built; "
            "build with one that has them, if only with zero coefficients"
        )
    return coefficients[old_rows]


def checked_circuit(circuit: object) -> Circuit:
    if not isinstance(circuit, Circuit):
        raise InputError(f"the circuit must be a majax.Circuit, not {type(circuit).__name__}")
    return circuit


def checked_observables(
    observable: Observables, num_modes: int, owner: str = "circuit"
) -> tuple[MajoranaOperator, ...]:
    """They must have the `num_modes` of the `owner`."""
    given: list[object] = [observable]
    if isinstance(observable, Iterable) and not isinstance(observable, MajoranaOperator | dict):
        given = list(observable)
    if not given:
        raise InputError("the list of observables is empty")
    return tuple(_checked_observable(each, num_modes, owner) for each in given)


def _checked_observable(observable: object, num_modes: int, owner: str) -> MajoranaOperator:
    if not isinstance(observable, MajoranaOperator):
        raise InputError(f"an observable must be a majax.MajoranaOperator, not {type(observable).__name__}")
    if observable.num_modes != num_modes:
        raise InputError(f"the observable has {observable.num_modes} modes, but the {owner} has {num_modes}")
    return observable


def checked_truncation(truncation: Truncation | None) -> Truncation:
    if truncation is not None and not isinstance(truncation, Truncation):
        raise InputError(f"truncation must be a majax.Truncation, such as Truncation(max_length=6), not {truncation!r}")
    return truncation or Truncation()
