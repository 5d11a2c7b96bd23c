"""All that majax asks of Dask: connect, place a task, wait for it."""

from __future__ import annotations

import asyncio
import pkgutil
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, NoReturn, TypeVar

from majax.support.errors import ClusterError, InputError, MajaxError
from majax.support.extras import require
from majax.support.memory import free_memory
from majax.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")

_POLL_SECONDS = 2.0  # between looks at whether a task still has workers
_RETRY_SECONDS = 0.2  # between looks for a worker, when there is none
_START_SECONDS = 10.0  # to wait for a first worker
_RESTART_SECONDS = 120.0  # to wait for a new one, when all are lost in mid-run


@contextmanager
def connect(address: str, timeout: float = 5.0) -> Iterator[Client]:
    """A `dask.distributed.Client` of the scheduler at `address`, closed when the block ends.

    Args:
        address: such as "tcp://127.0.0.1:8786".
        timeout: the seconds after which a scheduler that does not answer raises `ClusterError`.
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


class Workers:
    """The workers behind a client. A task's place is only a wish, so that it can outlive its worker."""

    def __init__(self, client: Client) -> None:
        self._distributed = require("distributed", "dask")
        if not isinstance(client, self._distributed.Client) or client.asynchronous:
            raise InputError(f"client must be a dask.distributed.Client that is not asynchronous, not {client!r}")
        self._client = client
        self.addresses(_START_SECONDS)
        self._require_majax()

    def __reduce__(self) -> NoReturn:
        raise InputError("a surrogate on a cluster cannot be pickled; write it to a file with save")

    def addresses(self, patience: float = _RESTART_SECONDS) -> list[str]:
        """Of the workers there are now; at least one."""
        deadline = time.monotonic() + patience
        while True:
            with self._explained():
                addresses = sorted(self._client.nthreads())
            if addresses:
                return addresses
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"the cluster has had no workers for {patience:.0f} s; start some, and call client.wait_for_workers"
                )
            time.sleep(_RETRY_SECONDS)

    def memory(self) -> int:
        """The bytes that the smallest worker can use."""
        with self._explained():
            descriptions = self._client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [worker["memory_limit"] for worker in descriptions if worker["memory_limit"]]
        free = [self.submit("memory", free_memory, place=address) for address in self.addresses()]
        return min(limits + [self.result(future) for future in free])

    def holders(self, futures: Sequence[Future]) -> list[str | None]:
        """A worker that has each result, unless it is being made again."""
        with self._explained():
            found = self._client.who_has(futures)
        return [min(found.get(future.key, ()), default=None) for future in futures]

    def submit(
        self, name: str, function: Callable[..., T], *futures: Future | None, place: str | None = None
    ) -> Future[T]:
        """Start `function(*results of the futures)`. None stands for itself."""
        wish = {} if place is None else {"workers": [place], "allow_other_workers": True}
        with self._explained():
            return self._client.submit(function, *futures, key=f"majax_{name}-{uuid.uuid4().hex}", **wish)

    def upload(self, value: T, place: str | None = None) -> Future[T]:
        """Unlike scattered data, this outlives its worker: the scheduler keeps it."""
        with require("dask", "dask").config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
            return self.submit("upload", partial(_same, value), place=place)

    def wait(self, future: Future) -> None:
        """Until it is done, for as long as there are workers."""
        with self._explained():
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=_POLL_SECONDS)
                if not future.done():
                    self.addresses()

    def result(self, future: Future[T]) -> T:
        self.wait(future)
        with self._explained():
            return future.result()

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
        try:
            yield
        except MajaxError:
            raise
        except self._distributed.KilledWorker as error:
            raise ClusterError(
                "the same task ended several workers, most likely for lack of memory; lower max_memory, "
                "truncate more, or use larger workers"
            ) from error
        except (CancelledError, OSError) as error:
            raise ClusterError(f"the cluster was restarted or shut down, or is out of reach ({error})") from error


def _same(value: T) -> T:
    return value
