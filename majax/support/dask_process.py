"""What Dask has made of this process. Nothing here imports Dask."""

import os
import sys
from collections.abc import Mapping
from contextlib import suppress

_WORKERS_VARIABLES = "distributed.nanny.pre-spawn-environ"  # the setting that lists them


def threads_of_worker() -> int | None:
    """Return the threads of the Dask worker that has this process to itself, whether or not a task asks."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    with suppress(AttributeError, RuntimeError):  # another package of that name, or a worker that is being made
        if getattr(distributed.Scheduler, "_instances", None):  # as with processes=False
            return None
        with suppress(ValueError):  # no task, as in `client.run` or in a thread that a task has started
            return int(distributed.get_worker().state.nthreads)
        workers = [worker for worker in distributed.Worker._instances if worker.status.name != "closed"]
        if len(workers) == 1:
            return int(workers[0].state.nthreads)
    return None


def environment_without_dask() -> Mapping[str, str]:
    """Return the environment, but as the process began with it if Dask has since written its workers' variables there.

    A local cluster passes OMP_NUM_THREADS=1 to its workers by setting it in the process that starts them.
    """
    if "distributed.nanny" not in sys.modules:
        return os.environ
    for_workers = sys.modules["dask"].config.get(_WORKERS_VARIABLES, {})
    written = {name: str(value) for name, value in for_workers.items() if value is not None}
    if not written or any(os.environ.get(name) != text for name, text in written.items()):
        return os.environ
    import psutil

    try:
        return psutil.Process().environ()
    except (OSError, psutil.Error):
        return os.environ
