"""A whole tape on every worker, and a batch split among them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from majax.compile.tape.instructions import Tape
from majax.distributed.workers import Workers
from majax.native.numbers import Algebra
from majax.runtime.engine import NativeEngine, output_size
from majax.runtime.program import Program
from majax.runtime.surrogate import Surrogate
from majax.runtime.workspace import Output, plan_workspace
from majax.support.errors import InputError, MemoryLimitError
from majax.support.memory import format_size


def replicate(surrogate: Surrogate, client: Any) -> Surrogate:
    """The same function, run by a Dask cluster: each worker gets one copy now, and a share of every batch.

    A call costs some milliseconds more, so this pays for batches that take longer than that.

    Args:
        surrogate: small enough for one worker.
        client: a `dask.distributed.Client`, open for as long as the result is used.
    """
    if not isinstance(surrogate, Surrogate):
        raise InputError(f"replicate takes what build or load returns, not {type(surrogate).__name__}")
    problem, workers = surrogate.problem, Workers(client)
    if surrogate.nbytes > (memory := workers.memory()) / 2:
        raise MemoryLimitError(
            f"a tape of {format_size(surrogate.nbytes)} leaves no room to work on a worker that has "
            f"{format_size(memory)}; spread it over the workers with build(..., client=client)"
        )
    engine = ReplicatedEngine(surrogate.tape, surrogate.num_parameters, workers)
    return Surrogate(Program(problem, engine), problem.coefficients, surrogate.angles)


@dataclass(frozen=True, eq=False)
class _Replica:
    engine: NativeEngine

    def __sizeof__(self) -> int:
        return self.engine.tape.nbytes


class ReplicatedEngine:
    """An `Engine`. Each copy is a task of its own, because Dask drops spare copies of one result."""

    def __init__(self, tape: Tape, num_parameters: int, workers: Workers) -> None:
        arms = {arm: tuple(each.fetch() for each in getattr(tape, arm)) for arm in ("forward_half", "backward_half")}
        self.tape, self.num_parameters, self._workers = replace(tape, **arms), num_parameters, workers  # type: ignore[arg-type]
        self._source = workers.upload(self.tape)
        self._replicas: dict[str, Any] = {}
        for replica in self._current_replicas().values():
            workers.wait(replica)

    def workspace_bytes(self, algebra: Algebra, output: Output) -> int:
        return int(plan_workspace(self.tape, self.num_parameters, algebra, output)[0]["workspace_bytes"])

    def __call__(
        self, algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        workers, replicas, parts = self._workers, self._current_replicas(), []
        values = np.empty((len(theta), algebra.width))
        details = np.empty((len(theta), output_size(self, output), algebra.width))
        for (place, replica), groups in zip(
            replicas.items(), np.array_split(np.arange(len(theta)), len(replicas)), strict=True
        ):
            if len(groups):
                task = partial(_run, algebra, output, theta[groups], inputs if inputs.ndim == 1 else inputs[groups])
                parts.append((groups, workers.submit("batch", task, replica, place=place)))
        for groups, part in parts:
            values[groups], details[groups] = workers.result(part)
        return values, details

    def _current_replicas(self) -> dict[str, Any]:
        """Workers that have joined get a copy, and the copies of those that have left are forgotten."""
        known, copy = self._replicas, partial(_replica, self.num_parameters)
        self._replicas = {
            place: known[place] if place in known else self._workers.submit("replica", copy, self._source, place=place)
            for place in self._workers.addresses()
        }
        return self._replicas


def _replica(num_parameters: int, tape: Tape) -> _Replica:
    return _Replica(NativeEngine(tape, num_parameters))


def _run(algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray, replica: _Replica) -> Any:
    return replica.engine(algebra, output, theta, inputs)
