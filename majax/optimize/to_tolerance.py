"""Building and minimising in alternation, until the truncation error at the minimum meets a tolerance."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.analysis.choice import choose_truncation
from majax.analysis.cutoff_schedule import DEFAULT_LENGTH
from majax.analysis.estimate import estimate_error
from majax.optimize.minimizer import minimize
from majax.optimize.result import MinimizeResult
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate
from majax.support.errors import MajaxWarning
from majax.support.files import StrPath
from majax.support.memory import Size
from majax.surrogate.truncation import Truncation

if TYPE_CHECKING:
    from distributed import Client

_MAX_REBUILDS = 3


def minimize_to_tolerance(
    hamiltonian: MajoranaOperator,
    circuit: Circuit,
    state: StateLike,
    truncation: Truncation | None,
    *,
    tolerance: float | None,
    max_steps: int,
    max_memory: Size | None = None,
    scratch: StrPath | None = None,
    client: "Client | None" = None,
) -> tuple[Surrogate, MinimizeResult]:
    """The last surrogate, and its minimum.

    The error is judged at the optimised angles, which depend on the truncation. So the two are found alternately.

    Args:
        truncation: the first one, whose rules then stay as they are. By default the first has the default length.
        tolerance: on the estimated truncation error. With None, the first truncation is the only one.
    """

    def build_and_minimize(chosen: Truncation, start: np.ndarray | None) -> tuple[Surrogate, MinimizeResult]:
        energy = build(hamiltonian, circuit, state, chosen, max_memory=max_memory, scratch=scratch, client=client)
        return energy, minimize(energy, start, max_steps=max_steps)

    energy, result = build_and_minimize(truncation or Truncation(max_length=DEFAULT_LENGTH), None)
    if tolerance is None:
        return energy, result
    for _ in range(_MAX_REBUILDS):
        chosen = choose_truncation(
            hamiltonian, circuit, state, result.angles, tolerance, truncation=truncation, max_memory=max_memory
        )
        if chosen == energy.truncation:
            return energy, result
        energy, result = build_and_minimize(chosen, result.angles)
        if estimate_error(hamiltonian, circuit, state, result.angles, chosen, max_memory=max_memory) <= tolerance:
            return energy, result
    warnings.warn(
        "optimising keeps moving the error past the tolerance; set a higher --max-length", MajaxWarning, stacklevel=1
    )
    return energy, result
