"""`build`: checks a problem, and chooses the engine that propagates it and the place that keeps its tape."""

from typing import TYPE_CHECKING

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.states import StateLike
from majax.analysis.choice import meeting_tolerance
from majax.compile.tape.chunks import PackedRecorder
from majax.compile.tape.local import MemoryPlace
from majax.compile.tape.passes import build_tape
from majax.compile.tape.protocol import RecorderFactory
from majax.compile.tape.scratch import tape_on_disk
from majax.compile.tape.strings import ChunkedStringRecorder, WholeStringRecorder
from majax.compile.tape.whole import WholeRecorder
from majax.distributed.cluster import build_on_cluster
from majax.runtime.arguments import require_x64
from majax.runtime.compiling import compile_ahead
from majax.runtime.surrogate import Surrogate, new_surrogate
from majax.support.errors import InputError
from majax.support.files import StrPath
from majax.support.memory import Size
from majax.support.messages import (
    CLIENT,
    SCRATCH,
    Message,
)
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.early_rotations import warn_of_early_rotation
from majax.surrogate.problem.statement import Observables, Problem
from majax.surrogate.truncation import Truncation

if TYPE_CHECKING:
    from distributed import Client


def build(
    observable: Observables,
    circuit: Circuit,
    state: StateLike,
    truncation: Truncation | None = None,
    *,
    reference_angles: ThetaLike | None = None,
    tolerance: float | None = None,
    max_memory: Size | None = None,
    scratch: StrPath | None = None,
    client: "Client | None" = None,
) -> Surrogate:
    """Compile a surrogate: the function `θ ↦ ⟨state| U(θ)† observable U(θ) |state⟩`, with the angles unknown.

    Args:
        observable: a `MajoranaOperator`; or a list of them, for a function that gives a vector.
        circuit: `U`, on as many modes as the observable.
        state: the occupied modes of a Fock state, or any other state.
        truncation: by default nothing is dropped, and the cost can grow exponentially with the gates.
        reference_angles: the parameters, in radians, at which `min_coefficient`, `max_terms` and `tolerance` are
            judged. None will do without those.
        tolerance: choose the truncation so that the estimated error is below this, in the observable's unit; see
            `choose_truncation`. By default `truncation` is taken as it is.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free. It also limits the surrogate's path
            table and XLA graph. On a cluster, it is for each worker.
        scratch: a folder in which to keep the tape. By default it is kept in memory.
        client: a `dask.distributed.Client`, whose workers then build, keep and run the tape. By default this process
            does.

    Returns:
        A `Surrogate`, which is called with the parameters, and which JAX can differentiate, batch and compile.

    Raises:
        InputError: if the arguments do not fit each other, `reference_angles` are needed and missing, or the circuit
            has a linear map.
        MemoryLimitError: if the build would pass `max_memory`.

    Warns:
        MajaxWarning: for normal order with a large orbital rotation in mid-circuit, which `build_cumulant` suits.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.hopping((0, 1), parameter=0)])
        >>> occupation = majax.build(majax.MajoranaOperator(2, {(): 0.5, (0, 1): 0.5}), circuit, [0])
        >>> value, gradient = occupation.value_and_grad([0.5])  # cos²θ and −sin 2θ
        >>> round(float(value), 4), round(float(gradient[0]), 4)
        (0.7702, -0.8415)
    """
    require_x64()
    problem = Problem.checked(observable, circuit, state, truncation, reference_angles)
    if scratch is not None and client is not None:
        reason = "Dask's workers spill to their own local_directory"
        raise InputError(Message("pass ", SCRATCH, " or ", CLIENT, f", not both: {reason}"))
    if tolerance is not None:
        problem = meeting_tolerance(problem, tolerance, max_memory)
    warn_of_early_rotation(problem)
    normal_order = problem.truncation.normal_order
    in_pieces: RecorderFactory = ChunkedStringRecorder if normal_order else PackedRecorder
    if client is not None:
        return build_on_cluster(in_pieces, problem, max_memory, client)
    compile_ahead(normal_order)
    if scratch is not None:
        tape = tape_on_disk(in_pieces, problem, max_memory, scratch)
        return new_surrogate(problem, tape, max_memory=max_memory).lower("native")
    whole = WholeStringRecorder if normal_order else WholeRecorder
    budget = Budget(max_memory, truncation=problem.truncation, can_move_tape=True)
    tape = build_tape(MemoryPlace(whole(problem, budget)))
    return new_surrogate(problem, tape, max_memory=max_memory)
