"""A whole tape on every worker, and a batch split among them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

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
from majax.support.messages import (
    Argument,
    Message,
    Remedy,
)

if TYPE_CHECKING:
    from distributed import Client, Future


def replicate(surrogate: Surrogate, client: Client) -> Surrogate:
    """The same function, run by a Dask cluster: each worker gets one copy now, and a part of every batch.

    A call costs some milliseconds more, so this pays for batches that take longer than that.

    Args:
        surrogate: small enough for one worker.
        client: a `dask.distributed.Client`, open for as long as the result is used.

    Returns:
        A surrogate that is called like the original. It can be saved, but not pickled.

    Raises:
        InputError: if either argument is of another kind, or the client is asynchronous.
        MemoryLimitError: if the tape takes more than half of what a worker has to spare.
        ClusterError: if there is no worker, or one lacks this version of majax.

    Example:
        >>> from dask.distributed import Client, LocalCluster
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
        >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
        >>> cluster = LocalCluster(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0")
        >>> with cluster, Client(cluster) as client:
        ...     majax.distributed.replicate(occupation, client)([[0.0], [0.3]]).round(6).tolist()
        [0.0, 0.087332]
    """
    if not isinstance(surrogate, Surrogate):
        raise InputError(f"replicate takes what build or load returns, not {type(surrogate).__name__}")
    problem = surrogate.problem
    workers = Workers(client)
    memory = workers.memory()
    if surrogate.nbytes > memory / 2:
        cause = (
            f"a tape of {format_size(surrogate.nbytes)} leaves no room to work on a worker that has "
            f"{format_size(memory)} to spare"
        )
        remedy = Remedy("spread it over the workers with ", Argument("build(..., client=client)"))
        raise MemoryLimitError(Message(cause, remedies=[remedy, Remedy("use larger workers")]))
    engine = ReplicatedEngine(surrogate.tape, surrogate.num_parameters, workers)
    return Surrogate(Program(problem, engine), problem.coefficients, surrogate.angles)


@dataclass(frozen=True, eq=False)
class _Replica:
    engine: NativeEngine

    def __sizeof__(self) -> int:
        return self.engine.tape.nbytes  # Dask places and spills by this


class ReplicatedEngine:
    """An `Engine`. Each copy is a task of its own, because Dask drops spare copies of one result."""

    def __init__(self, tape: Tape, num_parameters: int, workers: Workers) -> None:
        self.tape = tape.fetched()
        self.num_parameters = num_parameters
        self._workers = workers
        self._source = workers.upload(self.tape)
        self._replicas: dict[str, Future[_Replica]] = {}
        for replica in self._current_replicas().values():
            workers.wait(replica)

    def require_tape(self) -> None:
        self._workers.require_alive([self._source, *self._replicas.values()])

    def workspace_bytes(self, algebra: Algebra, output: Output) -> int:
        plan, _ = plan_workspace(self.tape, self.num_parameters, algebra, output)
        return int(plan["workspace_bytes"])

    def __call__(
        self, algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        self.require_tape()
        replicas = self._current_replicas()
        portions = np.array_split(np.arange(len(theta)), len(replicas))
        tasks = []
        for (place, replica), groups in zip(replicas.items(), portions, strict=True):
            if len(groups):
                own_inputs = inputs if inputs.ndim == 1 else inputs[groups]
                run = partial(_run, algebra, output, theta[groups], own_inputs)
                tasks.append((groups, self._workers.submit("batch", run, replica, place=place)))
        values = np.empty((len(theta), algebra.width))
        details = np.empty((len(theta), output_size(self, output), algebra.width))
        for groups, task in tasks:
            values[groups], details[groups] = self._workers.result(task)
        return values, details

    def _current_replicas(self) -> dict[str, Future[_Replica]]:
        """Bring the copies up to date.

        Workers that have joined get a copy, and the copies of those that have left are forgotten.
        """
        known = self._replicas
        copy = partial(_replica, self.num_parameters)
        self._replicas = {
            place: known[place] if place in known else self._workers.submit("replica", copy, self._source, place=place)
            for place in self._workers.addresses()
        }
        return self._replicas


def _replica(num_parameters: int, tape: Tape) -> _Replica:
    return _Replica(NativeEngine(tape, num_parameters))


def _run(
    algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray, replica: _Replica
) -> tuple[np.ndarray, np.ndarray]:
    return replica.engine(algebra, output, theta, inputs)
