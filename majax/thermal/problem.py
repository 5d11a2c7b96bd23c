"""What a propagation in imaginary time is asked, and the steps that it takes.

A step maps `ρ` to `exp(−τP/2) ρ exp(−τP/2) / cosh τ`, for a monomial `P`. Its *angle* `φ` has `sin φ = tanh τ` and
`cos φ = 1 / cosh τ`. A monomial that anticommutes with `P` takes the cosine; any other `M` becomes `M − sin φ · PM`.

A *Trotter step* goes through the Hamiltonian's terms and back. A last step rescales all the coefficients by its sine.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from majax.algebra.energy_scale import largest_coefficient
from majax.algebra.monomials import index_tuples
from majax.algebra.operators import MajoranaOperator
from majax.runtime.arrays import Array
from majax.support.errors import InputError
from majax.surrogate.problem.factors import AngleTable, HeisenbergSteps
from majax.surrogate.problem.limits import Limits, admitted
from majax.surrogate.problem.statement import Observables, checked_observables, checked_truncation
from majax.surrogate.rules import Engine
from majax.surrogate.truncation import Truncation, require_taken

MAX_STEPS = 10**8
_SIGN_FACTORS = np.array([[-1.0, 0.0]])  # a tape of matrix updates takes its signs from the last angle, π


@dataclass(frozen=True, eq=False)
class ThermalProblem:
    """Angle `k` belongs to the Hamiltonian's term `acting[k]`, and one more angle rescales."""

    observables: tuple[MajoranaOperator, ...]
    is_vector: bool
    hamiltonian: MajoranaOperator
    truncation: Truncation

    @classmethod
    def checked(
        cls, observable: Observables, hamiltonian: MajoranaOperator, truncation: Truncation | None
    ) -> "ThermalProblem":
        if not isinstance(hamiltonian, MajoranaOperator):
            raise InputError(f"the Hamiltonian must be a majax.MajoranaOperator, not {type(hamiltonian).__name__}")
        observables = checked_observables(observable, hamiltonian.num_modes, "Hamiltonian")
        is_vector = not isinstance(observable, MajoranaOperator)
        problem = cls(observables, is_vector, hamiltonian, _checked_rules(checked_truncation(truncation)))
        problem.require_admitted(hamiltonian.simplified(), "the Hamiltonian")
        for each in observables:
            problem.require_admitted(each.simplified(), "an observable")
        return problem

    def require_admitted(self, operator: MajoranaOperator, what: str) -> None:
        """A coefficient of the state is a monomial's expectation, so one that is dropped would read as zero."""
        outside = operator.rows[~admitted(operator.rows, Limits.of(self.truncation, self.num_modes))]
        if len(outside):
            raise InputError(
                f"the truncation drops the term {index_tuples(outside[:1])[0]} of {what}, so its thermal expectation "
                "would be zero at every temperature; raise the cutoff"
            )

    @property
    def num_modes(self) -> int:
        return self.hamiltonian.num_modes

    @cached_property
    def measured(self) -> tuple[MajoranaOperator, ...]:
        """The identity, which reads the trace; the Hamiltonian; and the observables."""
        return MajoranaOperator(self.num_modes, {(): 1.0}), self.hamiltonian, *self.observables

    @cached_property
    def measured_rows(self) -> np.ndarray:
        """The monomials of `measured`, one operator's after another's."""
        return np.concatenate([operator.rows for operator in self.measured])

    @cached_property
    def acting(self) -> np.ndarray:
        """The Hamiltonian's terms but for its constant."""
        return np.flatnonzero(self.hamiltonian.rows.any(axis=1))

    @cached_property
    def largest_coupling(self) -> float:
        """The largest magnitude among the acting terms' coefficients."""
        return largest_coefficient(self.hamiltonian)

    @cached_property
    def visits(self) -> np.ndarray:
        """How often a Trotter step takes each acting term. The last one's two halves are neighbours, and make one."""
        visits = np.full(len(self.acting), 2.0)
        visits[-1:] = 1.0
        return visits

    def measured_coefficients(self, couplings: Array) -> list[Array]:
        """Those of each of `measured`, with the couplings in place of the Hamiltonian's."""
        identity, _, *observables = self.measured
        return [identity.coefficients, couplings, *(observable.coefficients for observable in observables)]

    def times(self, step: float) -> np.ndarray:
        """Each acting term's `τ`, in a Trotter step that adds `step` to β."""
        return step * self.hamiltonian.coefficients[self.acting] / self.visits

    def steps(self, repeats: int = 1) -> HeisenbergSteps:
        """Those of so many Trotter steps. The generator of a step that rescales is the identity."""
        count = len(self.acting)
        forth = np.arange(count)
        angles = np.tile(np.concatenate([forth, forth[::-1][1:], [count]]), repeats)
        generators = np.concatenate([self.hamiltonian.rows[self.acting], self.measured_rows[:1]])
        numbers = np.arange(len(angles))
        return HeisenbergSteps(
            generators=generators[angles],
            angles=angles,
            signs=np.ones(len(angles), np.int64),
            is_clifford=np.zeros(len(angles), bool),
            gates=numbers,
            positions=numbers,
            table=AngleTable(np.arange(count + 1), np.ones(count + 1), np.zeros(count + 1), _SIGN_FACTORS),
        )

    def require_few_steps(self, num_trotter_steps: float) -> None:
        total = num_trotter_steps * max(2 * len(self.acting), 1)
        if total > MAX_STEPS:
            raise InputError(
                f"{num_trotter_steps:.3g} Trotter steps through {len(self.acting):,} terms and back pass the limit of "
                f"{MAX_STEPS:,} exponentials; take longer steps, or a lower beta"
            )


def require_nonnegative(betas: np.ndarray) -> None:
    if (betas < 0).any():
        raise InputError(f"beta must be 0 or more, not {betas.min():g}; for a negative temperature, negate H")


def _checked_rules(truncation: Truncation) -> Truncation:
    require_taken(truncation, Engine.IMAGINARY_TIME)
    if (truncation.min_coefficient or 0.0) >= 1:
        raise InputError(
            "in imaginary time min_coefficient bounds a monomial's expectation, which is at most 1, so "
            f"{truncation.min_coefficient} would drop the whole state"
        )
    # No Fock state reads the result, and a thermal state soon holds every one of the 2ⁿ paired monomials.
    return replace(truncation, keep_paired=False)
