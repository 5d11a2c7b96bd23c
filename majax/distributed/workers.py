"""All that majax asks of Dask: connect, place a task, wait for it."""

from __future__ import annotations

import asyncio
import os
import pkgutil
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, NoReturn, TypeVar

from majax.distributed.tasks import memory_to_spare, run_if_version
from majax.support.errors import ClusterError, InputError, MajaxError
from majax.support.extras import require
from majax.support.memory import format_size
from majax.support.messages import (
    MAX_MEMORY,
    TRUNCATE_MORE,
    Argument,
    Message,
    Remedy,
)
from majax.support.progress import announce
from majax.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")

_POLL_SECONDS = 2.0  # between looks at whether a task still has workers
_RETRY_SECONDS = 0.2  # between looks for a worker, when there is none
_START_SECONDS = 10.0  # to wait for a first worker
_RESTART_SECONDS = 120.0  # to wait for a new one, when all are lost in mid-run
_QUEUE_SECONDS = 3600.0  # to wait for one that the client's own cluster has asked for
_PAUSE_SECONDS = 20.0  # for a paused worker to spill something, or to resume
_ANSWER_SECONDS = 120.0  # for the scheduler to answer a question
_FIRST_FETCH_SECONDS = 30.0  # for a result to arrive; each further try gets twice as long
_LEAST_MEMORY = 2**20
_CANCELLED = "the surrogate's tasks were cancelled, or the cluster was restarted or shut down; build it again"


@contextmanager
def connect(address: str, timeout: float = 5.0) -> Iterator[Client]:
    """Connect to a Dask scheduler for the length of a `with` block.

    Args:
        address: such as "tcp://127.0.0.1:8786".
        timeout: how long to wait for the scheduler's first answer, in seconds.

    Yields:
        A `dask.distributed.Client` for `build` or `replicate`. It is closed when the block ends.

    Raises:
        InputError: if the address is empty, or not text.
        ClusterError: if no scheduler answers there in time.
        MissingExtraError: without the `dask` extra.

    Example:
        >>> from dask.distributed import LocalCluster
        >>> import majax
        >>> with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        ...     with majax.distributed.connect(cluster.scheduler_address) as client:
        ...         client.status
        'running'
    """
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"a scheduler's address must be text such as 'tcp://127.0.0.1:8786', not {address!r}")
    distributed = require("distributed", "dask")

    async def identify() -> None:
        security = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address.strip(), timeout=timeout, connection_args=security) as scheduler:
            kind = (await asyncio.wait_for(scheduler.identity(), timeout))["type"]
        if kind in ("Worker", "Nanny"):
            raise ConnectionError("a worker listens there")

    try:
        # A Client waits for ever on a port that accepts and then says nothing. The thread is for a notebook's own loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, identify()).result()
        client = distributed.Client(address.strip(), set_as_default=False)
    except Exception as error:  # whatever listens there may answer anything
        cause = str(error) or f"no answer in {timeout:g} s"
        raise ClusterError(f"cannot reach a Dask scheduler at {address}: {cause}") from error
    try:
        yield client
    finally:
        client.close()


class _Paused(NamedTuple):
    """A paused worker's bytes."""

    memory: int
    limit: int
    spilled: int


class _Pauses:
    """Dask pauses a worker that is short of memory. Once it has nothing more to spill, it stays paused for ever."""

    def __init__(self) -> None:
        self._spilled: dict[str, int] = {}
        self._since = time.monotonic()

    def note(self, workers: dict[str, _Paused]) -> None:
        if workers and not self._spilled:
            announce("Waiting for a Dask worker that is paused for lack of memory.")
        spilled = {address: worker.spilled for address, worker in workers.items()}
        if spilled != self._spilled:
            self._spilled = spilled
            self._since = time.monotonic()
        elif workers and time.monotonic() - self._since > _PAUSE_SECONDS:
            address, worker = min(workers.items())
            raise ClusterError(
                f"Dask has paused the worker {address}, which uses {format_size(worker.memory)} of its memory_limit of "
                f"{format_size(worker.limit)} and can spill no more; raise that limit, or truncate more"
            )


class Workers:
    """The workers behind a client. A task's place is only a wish, so that it can outlive its worker."""

    def __init__(self, client: Client) -> None:
        self._distributed = require("distributed", "dask")
        if not isinstance(client, self._distributed.Client) or client.asynchronous:
            raise InputError(f"client must be a dask.distributed.Client that is not asynchronous, not {client!r}")
        self._client = client
        self._process = os.getpid()
        self._checked: set[str] = set()  # the workers whose version is known
        self._request: Future | None = None
        self.addresses(_START_SECONDS)

    def __reduce__(self) -> NoReturn:
        raise InputError("a surrogate on a cluster cannot be pickled; write it to a file with save")

    def addresses(self, patience: float = _RESTART_SECONDS) -> list[str]:
        """Return the addresses of the workers there are now: at least one, and all with this version of majax."""
        addresses = self._present() or self._awaited(patience)
        if not self._checked.issuperset(addresses):
            self._require_majax()
            self._checked = set(addresses)
        return addresses

    def memory(self) -> int:
        """Return the bytes that the smallest worker can still take before Dask pauses it."""
        spare = [self.submit("memory", memory_to_spare, place=address) for address in self.addresses()]
        least = min(map(self.result, spare))
        if least < _LEAST_MEMORY:
            raise ClusterError(
                "a worker has no memory to spare once Python, JAX and Numba are loaded, which take about 300 MB, and "
                "Dask would pause it; give the workers a larger memory_limit"
            )
        return least

    def require_alive(self, futures: Sequence[Future]) -> None:
        with self._explained():
            if any(future.cancelled() for future in futures):
                raise ClusterError(_CANCELLED)

    def holders(self, futures: Sequence[Future]) -> list[str | None]:
        """Return a worker that has each result, unless it is being made again."""
        with self._explained():
            found = self._ask(self._client.who_has, futures)
        return [min(found.get(future.key, ()), default=None) for future in futures]

    def submit(
        self, name: str, function: Callable[..., T], *futures: Future | None, place: str | None = None
    ) -> Future[T]:
        """Start `function(*results of the futures)`. None stands for itself."""
        wish = {} if place is None else {"workers": [place], "allow_other_workers": True}
        task = partial(run_if_version, __version__, function)  # a worker may join, and take it, at any time
        with self._explained():
            return self._client.submit(task, *futures, key=f"majax_{name}-{uuid.uuid4().hex}", **wish)

    def upload(self, value: T, place: str | None = None) -> Future[T]:
        """Put a value on the cluster. Unlike scattered data, this outlives its worker: the scheduler keeps it."""
        with require("dask", "dask").config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            return self.submit("upload", partial(_same, value), place=place)

    def wait(self, future: Future) -> None:
        """Wait until the task is done, for as long as there are workers that can do it."""
        pauses = _Pauses()
        with self._explained():
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=_POLL_SECONDS)
                if not future.done():
                    self.addresses()
                    pauses.note(self._blocking_workers())
        if future.status == "error":
            self.addresses()  # a worker that has joined without majax is a likely cause

    def result(self, future: Future[T]) -> T:
        """Fetch a task's result.

        A result can be lost with its worker while it is being fetched, and is then waited for again.
        """
        timeout = _FIRST_FETCH_SECONDS
        while True:
            self.wait(future)
            with self._explained():
                try:
                    return future.result(timeout=timeout)
                except TimeoutError:
                    if future.status == "error":  # the task's own
                        raise
            self.addresses()
            timeout *= 2

    def _ask(self, question: Callable[..., T], *arguments: object) -> T:
        """Ask the scheduler, with a time limit.

        On their own, a client's methods wait for ever on a scheduler that has stopped answering.
        """
        return self._client.sync(question, *arguments, callback_timeout=_ANSWER_SECONDS)

    def _present(self) -> list[str]:
        with self._explained():
            return sorted(self._ask(self._client.nthreads))

    def _awaited(self, patience: float) -> list[str]:
        """Wait for a worker.

        An adaptive cluster starts a worker only for a task, and keeps it only while it holds a result.
        """
        announce("Waiting for the Dask cluster to start a worker.")
        with self._explained():
            self._request = self._client.submit(int, key=f"majax_request-{uuid.uuid4().hex}")
        start = time.monotonic()
        while not (addresses := self._present()):
            if getattr(self._client.cluster, "plan", None):
                patience = _QUEUE_SECONDS
            if time.monotonic() - start > patience:
                self._request = None
                remedies = [Remedy("start some"), Remedy("wait for them with ", Argument("client.wait_for_workers"))]
                raise ClusterError(Message(f"the cluster has had no workers for {patience:.0f} s", remedies=remedies))
            time.sleep(_RETRY_SECONDS)
        return addresses

    def _blocking_workers(self) -> dict[str, _Paused]:
        """Return the workers that are paused and idle, while majax's tasks are assigned to them or have nowhere else to
        go.
        """
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        paused = {
            address: _Paused(
                memory=worker["metrics"]["memory"],
                limit=worker["memory_limit"],
                spilled=worker["metrics"]["spilled_bytes"]["memory"],
            )
            for address, worker in workers.items()
            if worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")
        }
        if not paused or len(paused) == len(workers):
            return paused
        assigned = self._ask(self._client.processing)
        return {
            address: worker
            for address, worker in paused.items()
            if any(str(key).startswith("majax_") for key in assigned.get(address, ()))
        }

    def _require_majax(self) -> None:
        ask = pkgutil.resolve_name, "majax.version:__version__"  # a function that is there without majax
        with self._explained():
            found = self._client.run(*ask, on_error="return")
            try:
                found["the scheduler"] = self._client.run_on_scheduler(*ask)
            except ImportError as error:
                found["the scheduler"] = error
        for place, version in found.items():
            if isinstance(version, ImportError):
                raise ClusterError(f"{place} cannot import majax ({version}); install it throughout the cluster")
            if isinstance(version, str) and version != __version__:
                raise ClusterError(f"{place} has majax {version}, but this process has {__version__}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        if self._client.status in ("closing", "closed"):
            raise ClusterError("the Dask client is closed; save a surrogate before closing the client that holds it")
        if os.getpid() != self._process:
            raise ClusterError("a Dask client does not work in a forked process; save the surrogate, and load it there")
        try:
            yield
        except MajaxError:
            raise
        except self._distributed.KilledWorker as error:
            cause = "the same task ended several workers, most likely for lack of memory"
            remedies = [Remedy("lower ", MAX_MEMORY), TRUNCATE_MORE, Remedy("use larger workers")]
            raise ClusterError(Message(cause, remedies=remedies)) from error
        except CancelledError as error:
            raise ClusterError(f"{_CANCELLED} ({error})") from error
        except OSError as error:
            cause = str(error) or "it does not answer"
            raise ClusterError(f"the cluster was restarted or shut down, or is out of reach ({cause})") from error


def _same(value: T) -> T:
    return value
