"""The compiler's stages in a row."""

from typing import Any

import numpy as np

from majax.algebra.circuit import Circuit
from majax.compile.tape.assemble import assemble
from majax.compile.tape.instructions import Tape
from majax.runtime.arguments import require_x64
from majax.runtime.surrogate import Surrogate, new_surrogate
from majax.support.errors import InputError
from majax.support.files import StrPath
from majax.support.memory import Size
from majax.surrogate.budget import Budget
from majax.surrogate.graph import prune
from majax.surrogate.problem import Observables, Problem
from majax.surrogate.recording import Recorder
from majax.surrogate.truncation import Truncation


def build(
    observable: Observables,
    circuit: Circuit,
    state: Any,
    truncation: Truncation | None = None,
    *,
    reference_angles: Any = None,
    tolerance: float | None = None,
    max_memory: Size | None = None,
    scratch: StrPath | None = None,
    client: Any = None,
) -> Surrogate:
    """Compile `θ ↦ ⟨state| U(θ)† observable U(θ) |state⟩`.

    Args:
        observable: a `MajoranaOperator`; or a list of them, for a function that gives a vector.
        state: the occupied modes of a Fock state, or any other state.
        truncation: by default nothing is dropped, and the cost can grow exponentially with the gates.
        reference_angles: where `min_coefficient` and `tolerance` are judged.
        tolerance: choose the truncation so that the estimated error is below this; see `choose_truncation`.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free. A build that would pass it raises
            `MemoryLimitError`. On a cluster, it is for each worker.
        scratch: a folder in which to keep the tape, in place of memory.
        client: a `dask.distributed.Client`, whose workers then build, keep and run the tape.
    """
    require_x64()
    problem = Problem.checked(observable, circuit, state, truncation, reference_angles)
    if scratch is not None and client is not None:
        raise InputError("pass scratch or client, not both: Dask's workers spill to their own local_directory")
    if tolerance is not None:
        from majax.analysis.choice import meeting_tolerance

        problem = meeting_tolerance(problem, tolerance, max_memory)
    if client is not None:
        from majax.distributed.cluster import build_on_cluster

        return build_on_cluster(problem, max_memory, client)
    if scratch is not None:
        from majax.compile.tape.scratch import tape_on_disk

        return new_surrogate(problem, tape_on_disk(problem, max_memory, scratch), max_memory=max_memory).lower("native")
    return new_surrogate(problem, compile_tape(problem, Budget(max_memory)), max_memory=max_memory)


def compile_tape(problem: Problem, budget: Budget) -> Tape:
    recorder = Recorder(problem, budget)
    recording = recorder.record()  # reach and propagate
    weights = recorder.finish()
    graph, is_read = prune(recording, weights != 0, recorder.steps.generators, budget)
    terms, term_inputs = recorder.feeding(is_read)
    return assemble(graph, recorder.steps, weights[np.flatnonzero(weights)], terms, term_inputs, budget)
