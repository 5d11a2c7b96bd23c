"""Runs a tape that is in this process's memory, or mapped into it."""

import threading
import weakref
from typing import NamedTuple, Protocol

import numpy as np

from majax.compile.storage.container import mapping_of
from majax.compile.tape.instructions import Segment, Tape
from majax.native.helpers import mailboxes
from majax.native.jit import c_function
from majax.native.memory import c_library
from majax.native.numbers import Algebra
from majax.runtime.kernels.launch import entry_points
from majax.runtime.kernels.records import JOB, OK, SEGMENT
from majax.runtime.kernels.task import task
from majax.runtime.workspace import Output, hands_on_in_place, plan_workspace
from majax.support.errors import MemoryLimitError
from majax.support.memory import format_size
from majax.support.threads import MAX_THREADS, get_num_threads, thread_count

_GRADIENT_SWEEPS = 4
_UNINTERRUPTED_WORK = 2 * 10**8  # nanoseconds between chances for Ctrl-C


class Engine(Protocol):
    """Whatever can run a tape. A *number* is a last axis of `algebra.width` floats.

    It must be callable: JAX's caches hold callable parameters weakly, and would keep any other tape for ever.
    """

    tape: Tape
    num_parameters: int

    def __call__(
        self, algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The numbers `values[group]`, and `gradients[group, parameter]`, `terms[group, input]` or an empty array.

        Args:
            theta: the numbers `[group, parameter]`.
            inputs: the floats `[input]`, or `[group, input]`.
        """
        ...

    def workspace_bytes(self, algebra: Algebra, output: Output) -> int: ...


def output_size(engine: Engine, output: Output) -> int:
    return {Output.VALUE: 0, Output.GRADIENT: engine.num_parameters, Output.TERMS: engine.tape.num_inputs}[output]


class _Plan(NamedTuple):
    record: np.ndarray
    arms: np.ndarray


class NativeEngine:
    """Owns everything that its plans point to. Calls from several threads are safe."""

    def __init__(self, tape: Tape, num_parameters: int) -> None:
        self.tape, self.num_parameters = tape, num_parameters
        self._segments = [[handle.fetch() for handle in arm] for arm in (tape.forward_half, tape.backward_half)]
        self._views = [np.array([_view(segment) for segment in arm], SEGMENT) for arm in self._segments]
        self._in_place = all(map(hands_on_in_place, self._segments))
        self._plans: dict[tuple[Algebra, Output], _Plan] = {}
        self._sizes: dict[tuple[Algebra, Output], int] = {}
        self._lock = threading.Lock()
        self._pool = np.zeros(MAX_THREADS, np.int64)
        weakref.finalize(self, _free_blocks, self._pool).atexit = False

    def __reduce__(self) -> tuple[type, tuple[Tape, int]]:
        return NativeEngine, (self.tape, self.num_parameters)  # addresses must not travel

    def workspace_bytes(self, algebra: Algebra, output: Output) -> int:
        if (algebra, output) not in self._sizes:
            plan, _ = plan_workspace(self.tape, self.num_parameters, algebra, output, self._in_place)
            self._sizes[algebra, output] = int(plan["workspace_bytes"])
        return self._sizes[algebra, output]

    def plan(self, algebra: Algebra, output: Output) -> np.ndarray:
        """The PLAN record, whose address is valid while the engine lives."""
        with self._lock:
            if (algebra, output) not in self._plans:
                self._plans[algebra, output] = self._new_plan(algebra, output)
            return self._plans[algebra, output].record

    def __call__(
        self, algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        values = np.zeros((len(theta), algebra.width))
        details = np.empty((len(theta), output_size(self, output), algebra.width))
        wanted: dict[Output, dict[str, np.ndarray]] = {
            Output.VALUE: {"values": values},
            Output.GRADIENT: {"values": values, "gradients": details},
            Output.TERMS: {"terms": details},
        }
        if inputs.ndim == 1:
            inputs = np.broadcast_to(np.ascontiguousarray(inputs, np.float64), (len(theta), len(inputs)))
        else:
            inputs = np.ascontiguousarray(inputs, np.float64)
        self.run_job(algebra, output, theta=np.ascontiguousarray(theta, np.float64), inputs=inputs, **wanted[output])
        return values, details

    def run_job(self, algebra: Algebra, output: Output, **arrays: np.ndarray) -> None:
        """Run a JOB whose address fields are the given float64 arrays, each `[group, ...]`. Nothing is checked."""
        plan = self.plan(algebra, output)
        job = np.zeros(1, JOB)
        job["plan"], job["inputs_stride"] = plan.ctypes.data, arrays["inputs"].strides[0] // 8
        groups, at_once = len(arrays["theta"]), max(get_num_threads(), _UNINTERRUPTED_WORK // int(plan["work"]))
        for first in range(0, groups, at_once):
            for name, array in arrays.items():
                job[name] = array.ctypes.data + first * array.strides[0]
            job["stop"] = min(at_once, groups - first)
            if self._entry_points.run_job(job.ctypes.data) != OK:
                raise MemoryLimitError(f"no memory for a workspace of {format_size(int(plan['workspace_bytes']))}")

    def _new_plan(self, algebra: Algebra, output: Output) -> _Plan:
        tape, angles = self.tape, self.tape.angles
        plan, arms = plan_workspace(tape, self.num_parameters, algebra, output, self._in_place)
        arms["segments"], arms["num_segments"] = [view.ctypes.data for view in self._views], list(map(len, self._views))
        get_num_threads()  # fills in `thread_count`
        self._entry_points = entry_points()
        sweep = sum(segment.shape.cost for segment in tape.segments) + 5 * angles.size + 100
        addresses = {"arms": arms, "pool": self._pool, "thread_count": thread_count, "weights": tape.weights}
        fields = {name: array.ctypes.data for name, array in (addresses | angles._asdict()).items()} | {
            "task": c_function(task, algebra.pointer_type).address,
            "mailboxes": mailboxes(MAX_THREADS),
            "with_gradient": output == Output.GRADIENT,
            "work": sweep * (1 + algebra.width) / 2 * (_GRADIENT_SWEEPS if output == Output.GRADIENT else 1),
            "num_parameters": self.num_parameters,
            "num_free": len(angles.parameters),
            "num_fixed": len(angles.fixed),
            "num_inputs": tape.num_inputs,
            "num_weights": len(tape.weights),
            "num_boundary": tape.forward_half[-1].shape.outputs,
        }
        for name, value in fields.items():
            plan[name] = value
        return _Plan(plan, arms)


def _view(segment: Segment) -> tuple[int, ...]:
    shape, arrays = segment.shape, segment.arrays().values()
    counts = shape.inputs, shape.slots, shape.outputs, shape.pair_updates, shape.blocks, shape.flushes
    return *(array.ctypes.data for array in arrays), *counts, all(mapping_of(array) is not None for array in arrays)


def _free_blocks(pool: np.ndarray) -> None:
    for block in pool[pool != 0].tolist():
        c_library.free(block)
