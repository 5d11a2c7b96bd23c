"""How far a circuit can take its initial state, which decides whether normal order is to be trusted."""

from collections.abc import Sequence

import numpy as np

from majax.algebra.gates import UnitaryGate
from majax.algebra.monomials import patterns, unique_rows, unpack
from majax.algebra.rates import gate_rates, step_angles
from majax.support.errors import InputError
from majax.surrogate.normal_order.reference import Reference
from majax.surrogate.normal_order.steps import whole_gates
from majax.surrogate.problem.statement import Problem

NEAR = 0.75  # up to this excursion, normal order may be chosen for the user
FAR = 2.0  # past this one, its cutoffs need not converge

_LARGE_ANGLE = 0.6  # radians of an excitation, at which a third of the reference has left
_LARGEST_TURN = np.pi / 3  # past this, so little stays unflipped that all short cutoffs can lose the same terms


def excursion(problem: Problem) -> float:
    """About the most that a mode's occupation can have moved from the reference, anywhere in the circuit.

    Rotations with one pattern add their half angles, as the steps of a Trotter circuit do. Each pattern then adds the
    squared sine of that sum to its modes. A Slater determinant starts with its squared coherences. It is infinite if
    a sum passes π/3.
    """
    assert problem.reference_angles is not None
    steps = problem.circuit.steps
    angles = step_angles(problem.circuit, problem.reference_angles)
    distinct, owners = unique_rows(patterns(steps.generators))
    half_angles = np.bincount(owners, np.abs(angles) / 2, len(distinct))
    probabilities = np.where(half_angles > _LARGEST_TURN, np.inf, np.sin(half_angles) ** 2)

    operators = unpack(distinct)
    rows, columns = np.nonzero(operators >= 0)
    moved = np.bincount(operators[rows, columns] // 2, probabilities[rows], problem.circuit.num_modes)
    coherences = Reference.of(problem.state).coherences
    if coherences is not None:
        moved = moved + np.square(np.abs(coherences)).sum(axis=1)
    return float(moved.max(initial=0.0))


def has_large_angles(gates: Sequence[UnitaryGate], angles: np.ndarray) -> bool:
    """Whether one of these gates alone, each with an angle of its own, takes the state far from the reference."""
    return bool((np.abs(angles[: len(gates)]) * gate_rates(gates) > _LARGE_ANGLE).any())


def takes_normal_order(problem: Problem) -> bool:
    """Whether normal order accepts the gates and the state."""
    try:
        whole_gates(problem.circuit, Reference.of(problem.state).occupations)
    except InputError:
        return False
    return True


def suits_normal_order(problem: Problem) -> bool:
    """Whether it accepts them, and the state stays near the reference."""
    return takes_normal_order(problem) and excursion(problem) <= NEAR
