"""Building and minimising: once, or in alternation until the truncation error at the minimum meets a tolerance."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.energy_scale import CHEMICAL_ACCURACY
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.analysis.choice import choose_truncation
from majax.checks.estimate import estimate_error
from majax.optimize.default_truncation import proven_surrogate, rough_angles, starting_truncation
from majax.optimize.minimizer import minimize
from majax.optimize.result import MinimizeResult
from majax.pipeline import build
from majax.runtime.surrogate import Surrogate
from majax.support.errors import warn
from majax.support.files import StrPath
from majax.support.memory import Size
from majax.surrogate.truncation import Truncation

if TYPE_CHECKING:
    from distributed import Client

_MAX_REBUILDS = 3  # each is a whole optimisation, and a cutoff that has not settled by then is running away


def minimize_to_tolerance(
    hamiltonian: MajoranaOperator,
    circuit: Circuit,
    state: StateLike,
    truncation: Truncation | None,
    *,
    tolerance: float | None,
    max_steps: int,
    check: bool = True,
    max_memory: Size | None = None,
    scratch: StrPath | None = None,
    client: "Client | None" = None,
) -> tuple[Surrogate, MinimizeResult]:
    """The last surrogate, and its minimum.

    The error is judged at the optimised angles, which depend on the truncation. So the two are found alternately.

    Args:
        truncation: the first one, whose rules then stay as they are. By default one is chosen.
        tolerance: on the estimated truncation error; a warning says if the minimum does not meet it. With None, the
            first surrogate is the last.
    """
    problem = hamiltonian, circuit, state

    def built(chosen: Truncation, angles: np.ndarray | None) -> Surrogate:
        return build(*problem, chosen, reference_angles=angles, max_memory=max_memory, scratch=scratch, client=client)

    def minimum(energy: Surrogate, start: np.ndarray | None) -> MinimizeResult:
        return minimize(energy, start, max_steps=max_steps, check=check, max_error=tolerance, max_memory=max_memory)

    start = None
    proven = proven_surrogate(*problem, max_memory=max_memory) if truncation is None and tolerance is None else None
    if proven is not None:
        energy = proven if scratch is None and client is None else built(proven.truncation, None)
    else:
        first = truncation or starting_truncation(*problem, tolerance or CHEMICAL_ACCURACY, max_memory=max_memory)
        if first.max_terms is not None:  # at zero angles, most terms would tie
            start = rough_angles(*problem, max_memory)
        energy = built(first, start)
    if tolerance is None:
        return energy, minimum(energy, start)

    with _held_warnings() as held:  # those of a surrogate that is then replaced say nothing of the result
        result = minimum(energy, start)
        for _ in range(_MAX_REBUILDS):
            chosen = choose_truncation(*problem, result.angles, tolerance, truncation=truncation, max_memory=max_memory)
            if chosen == energy.truncation:
                break
            held.clear()
            energy = built(chosen, result.angles)
            result = minimum(energy, result.angles)
            if estimate_error(*problem, result.angles, chosen, max_memory=max_memory) <= tolerance:
                break
        else:
            warn("optimising keeps moving the error past the tolerance; start from a longer cutoff")
    return energy, result


@contextmanager
def _held_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Hold back warnings in a list, and give those that are still in it when the block ends."""
    with warnings.catch_warnings(record=True, action="always") as held:
        yield held
    for each in held:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
