"""Building and minimising in alternation, until the truncation error at the minimum meets a tolerance.

When no cutoff is given, `starting_truncation` picks one of either kind for chemical accuracy. `minimize_to_tolerance`
starts from that, and judges it again at the minimum.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.analysis.choice import CHEMICAL_ACCURACY, choose_truncation, modest_choice
from majax.analysis.cutoff_schedule import DEFAULT_LENGTH
from majax.checks.estimate import estimate_error
from majax.checks.excursion import takes_normal_order
from majax.optimize.minimizer import minimize
from majax.optimize.result import MinimizeResult
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate
from majax.support.errors import MemoryLimitError, warn
from majax.support.files import StrPath
from majax.support.memory import Size
from majax.surrogate.problem.statement import Problem
from majax.surrogate.truncation import Truncation

if TYPE_CHECKING:
    from distributed import Client

_MAX_REBUILDS = 3

# A rough optimisation gives angles of the right size:
_ROUGH_TRUNCATION = Truncation(max_length=4, normal_order=True)
_ROUGH_STEPS = 12
_ROUGH_RADIUS = 0.25  # further out, it would chase the truncation's error


def starting_truncation(
    hamiltonian: MajoranaOperator,
    circuit: Circuit,
    state: StateLike,
    tolerance: float = CHEMICAL_ACCURACY,
    *,
    max_memory: Size | None = None,
) -> Truncation:
    """The truncation to minimise with, from zero angles, when the user gives no cutoff.

    It is the cheapest of either kind that meets the tolerance at roughly optimised angles. If that would take long to
    find, it is the best that does not, so the error at the minimum still needs an estimate.
    """
    problem = Problem.checked(hamiltonian, circuit, state, None)
    if not takes_normal_order(problem):
        return Truncation(max_length=DEFAULT_LENGTH)
    try:
        angles = _rough_angles(hamiltonian, circuit, state, max_memory)
    except MemoryLimitError:
        return _ROUGH_TRUNCATION  # its tape may still fit on disk or on a cluster
    return modest_choice(replace(problem, reference_angles=angles), tolerance, max_memory).truncation


def angles_for_budget(
    hamiltonian: MajoranaOperator, circuit: Circuit, state: StateLike, truncation: Truncation, max_memory: Size | None
) -> np.ndarray | None:
    """Where to judge `max_terms` before the minimum is known: at zero angles, most terms would tie. None without it."""
    return None if truncation.max_terms is None else _rough_angles(hamiltonian, circuit, state, max_memory)


def _rough_angles(
    hamiltonian: MajoranaOperator, circuit: Circuit, state: StateLike, max_memory: Size | None
) -> np.ndarray:
    rough = build(hamiltonian, circuit, state, _ROUGH_TRUNCATION, max_memory=max_memory)
    return minimize(rough, max_steps=_ROUGH_STEPS, trust_radius=_ROUGH_RADIUS, check=False).angles


def minimize_to_tolerance(
    hamiltonian: MajoranaOperator,
    circuit: Circuit,
    state: StateLike,
    truncation: Truncation | None,
    *,
    tolerance: float,
    max_steps: int,
    max_memory: Size | None = None,
    scratch: StrPath | None = None,
    client: "Client | None" = None,
) -> tuple[Surrogate, MinimizeResult]:
    """The last surrogate, and its minimum.

    The error is judged at the optimised angles, which depend on the truncation. So the two are found alternately.

    Args:
        truncation: the first one, whose rules then stay as they are. By default it is `starting_truncation`.
        tolerance: on the estimated truncation error. A warning says if the minimum does not meet it.
    """

    def build_and_minimize(chosen: Truncation, start: np.ndarray | None) -> tuple[Surrogate, MinimizeResult]:
        energy = build(
            hamiltonian,
            circuit,
            state,
            chosen,
            reference_angles=start if chosen.judges_coefficients else None,
            max_memory=max_memory,
            scratch=scratch,
            client=client,
        )
        return energy, minimize(energy, start, max_steps=max_steps, max_memory=max_memory)

    first = truncation or starting_truncation(hamiltonian, circuit, state, tolerance, max_memory=max_memory)
    energy, result = build_and_minimize(first, angles_for_budget(hamiltonian, circuit, state, first, max_memory))
    for _ in range(_MAX_REBUILDS):
        chosen = choose_truncation(
            hamiltonian, circuit, state, result.angles, tolerance, truncation=truncation, max_memory=max_memory
        )
        if chosen == energy.truncation:
            return energy, result
        energy, result = build_and_minimize(chosen, result.angles)
        if estimate_error(hamiltonian, circuit, state, result.angles, chosen, max_memory=max_memory) <= tolerance:
            return energy, result
    message = "optimising keeps moving the error past the tolerance; start from a longer cutoff"
    warn(message)
    return energy, result
