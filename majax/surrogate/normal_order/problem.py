"""A problem in the terms of normal order: its reference, its observables as strings, and its gates as steps."""

from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import num_words, pack
from majax.surrogate.normal_order.basis import BasisChange, to_strings
from majax.surrogate.normal_order.generators import Factor, Kind
from majax.surrogate.normal_order.reference import Reference
from majax.surrogate.normal_order.steps import GateSteps, LocalStep, gate_steps, whole_gates
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.limits import Limits
from majax.surrogate.problem.statement import Problem
from majax.surrogate.truncation import Truncation

_CHARGES = {Factor.CREATE: 1, Factor.DESTROY: -1, Factor.NUMBER: 0}


class StringProblem(NamedTuple):
    """A problem in normal order.

    The sources of `terms` are the problem's terms. `state_patterns` is None if the walk is to keep all strings.
    """

    reference: Reference
    terms: BasisChange
    gate_steps: GateSteps
    state_patterns: np.ndarray | None

    @classmethod
    def of(
        cls, problem: Problem, budget: Budget, *, repeats: int = 1, for_state: bool = True, truncated: bool = True
    ) -> "StringProblem":
        """Restate a problem in strings, or raise an `InputError` for a gate or a state that normal order does not take.

        Args:
            for_state: leave out the strings that cannot change the expectation in the problem's state.
            truncated: leave out the observables' strings that the truncation drops.
        """
        num_modes = problem.circuit.num_modes
        reference = Reference.of(problem.state)
        steps, local_steps = whole_gates(problem.circuit, reference.occupations)
        conserved = _conserved_counts(local_steps, reference) if for_state else []
        limits = Limits.of(problem.truncation if truncated else Truncation(), num_modes)
        rows = np.concatenate([observable.rows for observable in problem.observables])
        masks = np.array([pack(2 * np.flatnonzero(modes)[None], num_modes)[0] for modes in conserved], np.uint64)
        terms = to_strings(rows, reference.occupations, limits, masks.reshape(-1, rows.shape[1]), budget)
        return cls(
            reference,
            terms,
            gate_steps(steps, local_steps, problem.circuit, terms.rows, repeats),
            reference.patterns(num_words(num_modes)) if for_state else None,
        )

    def values(self, problem: Problem, budget: Budget) -> np.ndarray:
        """Return the observables' coefficients `[string, observable]`."""
        problem.require_values(budget, len(self.terms.rows))
        return self.terms.applied(problem.coefficients, problem.owners(self.terms.sources), len(problem.observables))


def _conserved_counts(local_steps: list[LocalStep], reference: Reference) -> list[np.ndarray]:
    """Return sets of modes, as flags, whose number of particles no gate changes and the reference fixes or mixes.

    A string that changes such a number never gains an expectation, whatever its coefficient. Three sets are tried:
    all the modes, and one spin's in either order.
    """
    modes = np.arange(len(reference.occupations))
    distinct = {(step.generator, step.modes): step for step in local_steps}.values()
    conserved = []
    for is_member in (modes >= 0, modes < len(modes) // 2, modes % 2 == 0):
        leaks = reference.coherences is not None and reference.coherences[is_member][:, ~is_member].any()
        members = is_member.tolist()
        if not leaks and all(_conserves(step, members) for step in distinct):
            conserved.append(is_member)
    return conserved


def _conserves(step: LocalStep, is_member: list[bool]) -> bool:
    factors = [factor for factor, mode in zip(step.generator.factors, step.modes, strict=True) if is_member[mode]]
    if step.generator.kind == Kind.ROTATION:
        return all(factor == Factor.BOTH_MAJORANAS for factor in factors)
    return sum(_CHARGES[factor] for factor in factors) == 0
