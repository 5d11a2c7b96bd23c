"""Results that wait on a worker's own disk, so that they take none of the memory that the build needs meanwhile."""

import pickle
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path

from majax.support.extras import require
from majax.support.files import explained


class Spilled:
    """A value in a file that goes when this does. Sent to another worker, it arrives as the value itself."""

    def __init__(self, value: object) -> None:
        folder = require("distributed", "dask").get_worker().local_directory
        with explained("write to the worker's local_directory", folder):
            descriptor, self._path = tempfile.mkstemp(prefix="majax-", dir=folder)
            weakref.finalize(self, Path(self._path).unlink, missing_ok=True)
            with open(descriptor, "wb") as file:
                pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)

    def load(self) -> object:
        with explained("read", self._path), open(self._path, "rb") as file:
            return pickle.load(file)

    def __reduce__(self) -> tuple[Callable[[object], object], tuple[object]]:
        return unspilled, (self.load(),)


def spilled(value: object) -> Spilled:
    return value if isinstance(value, Spilled) else Spilled(value)


def unspilled(value: object) -> object:
    return value.load() if isinstance(value, Spilled) else value
