"""The truncation to minimise a Hamiltonian's energy with, from zero angles, when the user gives none."""

import math
from dataclasses import replace

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.energy_scale import CHEMICAL_ACCURACY
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.analysis.choice import modest_choice
from majax.checks.excursion import suits_normal_order, takes_normal_order
from majax.optimize.descent import Box
from majax.optimize.lbfgs import Lbfgs
from majax.optimize.minimizer import minimize
from majax.optimize.trust_region import FIRST_RADIUS
from majax.pipeline import build
from majax.runtime.compiling import compile_ahead
from majax.runtime.surrogate import Surrogate
from majax.support.errors import MemoryLimitError
from majax.support.memory import Size
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem
from majax.surrogate.state_vector.layout import state_vector_of
from majax.surrogate.truncation import DEFAULT_NORMAL_ORDER, DEFAULT_PLAIN, Truncation

_SMALL_WORK = 2e6  # as `StateVector` counts it: some milliseconds, which is less than an estimate of the error takes
_ROUGH_STEPS = 12  # enough for angles of the right size; each costs a gradient
_MARGIN = 0.75  # of chemical accuracy: the surrogate's own minimum lies a little aside


def proven_surrogate(
    hamiltonian: MajoranaOperator, circuit: Circuit, state: StateLike, *, max_memory: Size | None = None
) -> Surrogate | None:
    """The cheapest surrogate, if a state vector shows at once that it is chemically accurate at the minimum."""
    compile_ahead(True)
    exact = state_vector_of(Problem.checked(hamiltonian, circuit, state, None), _SMALL_WORK, Budget(max_memory))
    if exact is None:
        return None
    zeros = np.zeros(circuit.num_parameters)
    anywhere = Box.around(zeros, math.inf)
    minimum, _ = Lbfgs(exact.value_and_grad, zeros, 1.0, 0.0, anywhere).leg(anywhere, _ROUGH_STEPS)
    if not suits_normal_order(Problem.at_angles(hamiltonian, circuit, state, minimum.angles, None)):
        return None
    energy = build(hamiltonian, circuit, state, DEFAULT_NORMAL_ORDER, max_memory=max_memory)
    value, _ = energy.value_and_grad(minimum.angles)  # a value alone would compile a kernel of its own
    return energy if abs(value - minimum.energy) <= _MARGIN * CHEMICAL_ACCURACY else None


def starting_truncation(
    hamiltonian: MajoranaOperator,
    circuit: Circuit,
    state: StateLike,
    tolerance: float = CHEMICAL_ACCURACY,
    *,
    max_memory: Size | None = None,
) -> Truncation:
    """The cheapest truncation of either kind that meets the tolerance at roughly optimised angles.

    If that would take long to find, it is the best that does not, so the error at the minimum still needs an estimate.
    """
    problem = Problem.checked(hamiltonian, circuit, state, None)
    if not takes_normal_order(problem):
        return DEFAULT_PLAIN
    try:
        angles = rough_angles(hamiltonian, circuit, state, max_memory)
    except MemoryLimitError:
        return DEFAULT_NORMAL_ORDER  # its tape may still fit on disk or on a cluster
    return modest_choice(replace(problem, reference_angles=angles), tolerance, max_memory).truncation


def rough_angles(
    hamiltonian: MajoranaOperator, circuit: Circuit, state: StateLike, max_memory: Size | None
) -> np.ndarray:
    """Angles of the minimum's size, from a short descent that stays too near to chase the truncation's error."""
    rough = build(hamiltonian, circuit, state, DEFAULT_NORMAL_ORDER, max_memory=max_memory)
    return minimize(rough, max_steps=_ROUGH_STEPS, trust_radius=FIRST_RADIUS, check=False).angles
