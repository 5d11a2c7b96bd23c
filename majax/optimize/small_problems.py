"""The choice of a truncation where a state vector costs less than an estimate of the error would."""

import math

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.analysis.choice import CHEMICAL_ACCURACY
from majax.checks.excursion import suits_normal_order
from majax.optimize.descent import Box
from majax.optimize.lbfgs import Lbfgs
from majax.pipeline import build
from majax.runtime.compiling import compile_ahead
from majax.support.memory import Size
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Problem
from majax.surrogate.state_vector.layout import state_vector_of
from majax.surrogate.truncation import Truncation

_CHEAPEST = Truncation(max_length=4, normal_order=True)
_SMALL_WORK = 2e6  # as `StateVector` counts it: some milliseconds
_ROUGH_STEPS = 20
_ROUGH_TOLERANCE = 1e-4
_MARGIN = 0.75  # of chemical accuracy: the surrogate's own minimum lies a little aside


def proven_truncation(
    hamiltonian: MajoranaOperator, circuit: Circuit, state: StateLike, *, max_memory: Size | None = None
) -> Truncation | None:
    """Normal order at length 4, if a state vector shows at once that it is chemically accurate at the minimum."""
    compile_ahead(has_matrices=True)
    exact = state_vector_of(Problem.checked(hamiltonian, circuit, state, None), _SMALL_WORK, Budget(max_memory))
    if exact is None:
        return None
    zeros = np.zeros(circuit.num_parameters)
    anywhere = Box.around(zeros, math.inf)
    minimum, _ = Lbfgs(exact.value_and_grad, zeros, 1.0, _ROUGH_TOLERANCE, anywhere).leg(anywhere, _ROUGH_STEPS)
    if not suits_normal_order(Problem.at_angles(hamiltonian, circuit, state, minimum.angles, None)):
        return None
    # A surrogate, as its kernels are needed next anyway; `expectation` would compile others.
    value, _ = build(hamiltonian, circuit, state, _CHEAPEST, max_memory=max_memory).value_and_grad(minimum.angles)
    return _CHEAPEST if abs(value - minimum.energy) <= _MARGIN * CHEMICAL_ACCURACY else None
