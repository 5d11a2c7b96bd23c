"""Passes 2 to 4 in imaginary time: the tape of the traces `Tr(O ρ)`, as a function of the steps' angles."""

import numpy as np

from majax.compile.tape.assemble import assemble
from majax.compile.tape.instructions import Tape
from majax.compile.tape.schedule import schedule
from majax.support.errors import InputError, MemoryLimitError
from majax.support.progress import progress
from majax.surrogate.normal_order.elimination import find_uses, path_graph
from majax.surrogate.normal_order.recording import StringRecording, joined_recording
from majax.surrogate.problem.budget import Budget
from majax.surrogate.walks.matrices import NO_INDEX
from majax.thermal.problem import ThermalProblem
from majax.thermal.walk import ACTS, MATRICES, ThermalWalk

_BYTES_PER_STEP = 1000  # of its arrays as Python objects


def thermal_tape(problem: ThermalProblem, repeats: int, times: np.ndarray | None, budget: Budget) -> Tape:
    """Build the tape of the operators `problem.measured`, after `repeats` Trotter steps.

    Coefficients are judged at the `times`.

    The walk goes from the state to the observables, so the halves trade places: the identity is the one weight.
    """
    recording, places = _record(problem, repeats, times, budget)
    terms = np.flatnonzero(places >= 0)
    outputs, term_inputs = np.unique(places[terms], return_inverse=True)
    is_read = np.zeros(len(recording.survivors), bool)
    is_read[outputs] = True

    steps = problem.steps(repeats)
    graph = path_graph(recording, find_uses(recording, is_read, MATRICES, ACTS), MATRICES, steps.signs, budget)
    del recording
    budget.held = 0
    scheduled = assemble(graph, steps, budget)
    if scheduled.output_order is not None:
        term_inputs = np.argsort(scheduled.output_order)[term_inputs]
    return Tape(
        angles=steps.table,
        forward_half=scheduled.backward or (schedule(graph, steps, steps.size, steps.size),),
        backward_half=scheduled.forward,
        weights=np.ones(1),
        terms=terms,
        term_inputs=term_inputs,
        num_monomials=len(graph.rows),
    )


def _record(
    problem: ThermalProblem, repeats: int, times: np.ndarray | None, budget: Budget
) -> tuple[StringRecording, np.ndarray]:
    """Return all the steps' updates, and the place among the survivors of each of `problem.measured_rows`."""
    walk = ThermalWalk(problem, budget, with_values=times is not None, record=True)
    if times is not None:
        walk.set_times(times)
    input_rows = walk.live()
    recorded = []
    with progress("cooling", repeats * walk.steps.size, "step") as advance:
        for _ in range(repeats * walk.steps.size):
            updates = walk.advance()
            recorded.append(updates)
            budget.held += 2 * sum(array.nbytes for array in updates) + _BYTES_PER_STEP  # and their copy
            if walk.num_labels >= NO_INDEX:
                raise MemoryLimitError(f"more than {NO_INDEX:,} monomials on one tape; truncate more")
            if np.isnan(walk.log_trace):
                raise InputError("the truncated state has no positive trace at reference_beta; truncate less")
            advance(1, f"{walk.num_live:,} monomials")
    recording = joined_recording(0, input_rows, recorded, walk.live("labels"))
    budget.held = recording.nbytes
    return recording, walk.find(problem.measured_rows)
