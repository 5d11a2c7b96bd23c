"""Runs a tape that is in this process's memory, or mapped into it."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from majax.compile.tape.instructions import Segment, Tape
from majax.native.bits import WORD_BYTES
from majax.native.c_library import free_block
from majax.native.numbers import REAL, Algebra
from majax.runtime.compiling import kernel_addresses
from majax.runtime.kernels.launch import entry_points
from majax.runtime.kernels.records import JOB, OK, SEGMENT
from majax.runtime.workspace import Output, exits_ascend, plan_workspace
from majax.support.errors import MemoryLimitError
from majax.support.forks import ForkSafeLock
from majax.support.memory import format_size
from majax.support.paging import mapping_of
from majax.support.threads import MAX_THREADS, get_num_threads, thread_count

# Work is in nanoseconds, roughly.
_CALL_WORK = 100
_ANGLE_WORK = 5
_UNINTERRUPTED_WORK = 2 * 10**8  # between chances for Ctrl-C
_GRADIENT_SWEEPS = 4  # a gradient's work, in primal sweeps


class Engine(Protocol):
    """Whatever can run a tape. A *number* is a last axis of `algebra.width` floats.

    It must be callable: JAX's caches hold callable parameters weakly, and would keep any other tape for ever.
    """

    tape: Tape
    num_parameters: int

    def __call__(
        self, algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers `values[group]`, and `gradients[group, parameter]`, `terms[group, input]` or an empty
        array.

        Args:
            theta: the numbers `[group, parameter]`.
            inputs: the floats `[input]`, or `[group, input]`.
        """
        ...

    def workspace_bytes(self, algebra: Algebra, output: Output) -> int: ...


def output_size(engine: Engine, output: Output) -> int:
    """Return the numbers in each group of an engine's second result."""
    return {Output.VALUE: 0, Output.GRADIENT: engine.num_parameters, Output.TERMS: engine.tape.num_inputs}[output]


class VectorKernel(NamedTuple):
    """A kernel with all its arguments bound but one float64 vector of angles.

    `run(theta, gradient)` returns the value, and fills `gradient`, as long as `theta`, if the kernel is for one. It
    returns NaN if the angles are too few or too many, not contiguous or not finite, or if memory runs out.
    """

    run: Callable[[np.ndarray, np.ndarray], float]
    kept_alive: tuple[object, ...]  # what `run` knows only by address


class _Plan(NamedTuple):
    record: np.ndarray
    halves: np.ndarray  # the record points to them


class NativeEngine:
    """Owns everything that its plans point to. Calls from several threads are safe."""

    def __init__(self, tape: Tape, num_parameters: int) -> None:
        self.tape = tape
        self.num_parameters = num_parameters
        self._halves = [[handle.fetch() for handle in half] for half in (tape.forward_half, tape.backward_half)]
        self._segment_records = [np.array(list(map(_segment_record, half)), SEGMENT) for half in self._halves]
        self._in_place = all(map(exits_ascend, self._halves))
        self._plans: dict[tuple[Algebra, Output], _Plan] = {}
        self._sizes: dict[tuple[Algebra, Output], int] = {}
        self._lock = ForkSafeLock()
        self._pool = np.zeros(MAX_THREADS, np.int64)  # each worker's idle workspace, by address
        weakref.finalize(self, _free_blocks, self._pool).atexit = False

    def __reduce__(self) -> tuple[type, tuple[Tape, int]]:
        return NativeEngine, (self.tape, self.num_parameters)  # addresses must not travel

    def __call__(
        self, algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        theta = np.ascontiguousarray(theta, np.float64)
        inputs = np.ascontiguousarray(inputs, np.float64)
        if inputs.ndim == 1:
            inputs = np.broadcast_to(inputs, (len(theta), len(inputs)))
        values = np.zeros((len(theta), algebra.width))
        details = np.empty((len(theta), output_size(self, output), algebra.width))
        results: dict[Output, dict[str, np.ndarray]] = {
            Output.VALUE: {"values": values},
            Output.GRADIENT: {"values": values, "gradients": details},
            Output.TERMS: {"terms": details},
        }
        self.run_job(algebra, output, theta=theta, inputs=inputs, **results[output])
        return values, details

    def run_job(self, algebra: Algebra, output: Output, **arrays: np.ndarray) -> None:
        """Run a JOB whose address fields are the given float64 arrays, each `[group, ...]`. Nothing is checked."""
        plan = self.plan(algebra, output)
        job = np.zeros(1, JOB)
        job["plan"] = plan.ctypes.data
        job["inputs_stride"] = arrays["inputs"].strides[0] // WORD_BYTES
        num_groups = len(arrays["theta"])
        at_once = max(get_num_threads(), _UNINTERRUPTED_WORK // int(plan["work"]))
        for first in range(0, num_groups, at_once):
            for name, array in arrays.items():
                job[name] = array.ctypes.data + first * array.strides[0]
            job["stop"] = min(at_once, num_groups - first)
            if entry_points().run_job(job.ctypes.data) != OK:
                raise MemoryLimitError(f"no memory for a workspace of {format_size(int(plan['workspace_bytes']))}")

    def vector_kernel(self, output: Output, inputs: np.ndarray) -> VectorKernel:
        """Return a kernel for the value, or the value and gradient, at these contiguous float64 inputs."""
        job = np.zeros(1, JOB)
        job["plan"] = self.plan(REAL, output).ctypes.data
        job["inputs"] = inputs.ctypes.data
        return VectorKernel(partial(entry_points().run_one, job.view(np.int64)), (self, inputs))

    def workspace_bytes(self, algebra: Algebra, output: Output) -> int:
        if (algebra, output) not in self._sizes:
            plan, _ = plan_workspace(self.tape, self.num_parameters, algebra, output, self._in_place)
            self._sizes[algebra, output] = int(plan["workspace_bytes"])
        return self._sizes[algebra, output]

    def plan(self, algebra: Algebra, output: Output) -> np.ndarray:
        """Return the PLAN record, whose address is valid while the engine lives."""
        with self._lock:
            if (algebra, output) not in self._plans:
                self._plans[algebra, output] = self._new_plan(algebra, output)
            return self._plans[algebra, output].record

    def _new_plan(self, algebra: Algebra, output: Output) -> _Plan:
        tape = self.tape
        plan, halves = plan_workspace(tape, self.num_parameters, algebra, output, self._in_place)
        halves["segments"] = [records.ctypes.data for records in self._segment_records]
        halves["num_segments"] = [len(records) for records in self._segment_records]
        get_num_threads()  # fills in `thread_count`

        arrays = {"halves": halves, "pool": self._pool, "thread_count": thread_count, "weights": tape.weights}
        for name, array in (arrays | tape.angles._asdict()).items():
            plan[name] = array.ctypes.data
        kinds = {bool(segment.shape.matrices) for segment in tape.segments if segment.shape.operands}
        for name, address in kernel_addresses(algebra, output, kinds).items():
            plan[name] = address
        plan["with_gradient"] = output == Output.GRADIENT
        plan["work"] = _work_of_a_group(tape, algebra, output)
        plan["num_parameters"] = self.num_parameters
        plan["num_free"] = len(tape.angles.parameters)
        plan["num_fixed"] = len(tape.angles.fixed)
        plan["num_inputs"] = tape.num_inputs
        plan["num_weights"] = len(tape.weights)
        plan["num_boundary"] = tape.forward_half[-1].shape.outputs
        return _Plan(plan, halves)


def _work_of_a_group(tape: Tape, algebra: Algebra, output: Output) -> float:
    """Estimate the work of one group. Each lane after the first costs about half as much as the first."""
    sweep = sum(segment.shape.cost for segment in tape.segments) + _ANGLE_WORK * tape.angles.size + _CALL_WORK
    num_sweeps = _GRADIENT_SWEEPS if output == Output.GRADIENT else 1
    return sweep * (1 + algebra.width) / 2 * num_sweeps


def _segment_record(segment: Segment) -> tuple[int, ...]:
    """Return the fields of a SEGMENT, in order."""
    shape = segment.shape
    arrays = segment.arrays().values()
    addresses = [array.ctypes.data for array in arrays]
    counts = [shape.inputs, shape.slots, shape.outputs, shape.operands, shape.blocks, shape.flushes, shape.matrices]
    released = segment.operands, segment.pending, segment.flush, segment.exits
    is_mapped = all(mapping_of(array) is not None for array in released)
    return *addresses, *counts, is_mapped


def _free_blocks(pool: np.ndarray) -> None:
    for block in pool[pool != 0].tolist():
        free_block(block)
