"""Results that wait on a worker's own disk, so that they take none of the memory that the build needs meanwhile."""

import pickle
import tempfile
import weakref
from pathlib import Path
from typing import Any

from majax.support.extras import require
from majax.support.files import explained


class Parked:
    """A value in a file that goes when this does. Sent to another worker, it arrives as the value itself."""

    def __init__(self, value: Any) -> None:
        folder = require("distributed", "dask").get_worker().local_directory
        with explained("write to the worker's local_directory", folder):
            descriptor, self._path = tempfile.mkstemp(prefix="majax-", dir=folder)
            weakref.finalize(self, Path(self._path).unlink, missing_ok=True)
            with open(descriptor, "wb") as file:
                pickle.dump(value, file, protocol=5)

    def load(self) -> Any:
        with explained("read", self._path), open(self._path, "rb") as file:
            return pickle.load(file)

    def __reduce__(self) -> tuple[Any, tuple[Any]]:
        return unparked, (self.load(),)


def parked(value: Any) -> Parked:
    return value if isinstance(value, Parked) else Parked(value)


def unparked(value: Any) -> Any:
    return value.load() if isinstance(value, Parked) else value


def call_unparked(function: Any, *arguments: Any) -> Any:
    return function(*map(unparked, arguments))
