"""The errors and warnings that a user can cause."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

from majax.support.messages import Message, Part, Remedy


class MajaxError(Exception):
    """Base of every error that bad input or a limit causes. Each is also the fitting built-in error.

    Example:
        >>> import majax
        >>> try:
        ...     majax.FockState(4, [2, 2])
        ... except majax.MajaxError as error:
        ...     print(isinstance(error, ValueError), error)
        True an index is repeated in the occupied modes (2, 2)
    """

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        """What the message says that the user can do. Each prints as its text, and lists its `arguments`."""
        return Message(self).remedies


class InputError(MajaxError, ValueError):
    """An argument that majax cannot use."""


class FileFormatError(InputError):
    """A file whose content is damaged, ambiguous or of another kind."""


class FileAccessError(MajaxError, OSError):
    """A file that cannot be opened, read or written."""


class MemoryLimitError(MajaxError, MemoryError):
    """Work that would not fit in the memory allowed."""

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), self.args  # without this, Dask's pickling fails on a subclass of MemoryError


class ClusterError(MajaxError, RuntimeError):
    """A Dask cluster that cannot be reached, or cannot do the work."""


class MissingExtraError(MajaxError, ImportError):
    """A feature whose optional package is not installed."""


class MajaxWarning(UserWarning):
    """A result that is slower or less certain than it looks.

    Example:
        >>> import warnings
        >>> import majax
        >>> with warnings.catch_warnings(action="error", category=majax.MajaxWarning):  # raise, in place of warning
        ...     majax.Molecule([[-1.0]], [[[[0.5]]]], (1, 1)).reference
        (0, 1)
    """


def warn(*parts: Part, remedies: Iterable[Remedy] = ()) -> None:
    """Give a `MajaxWarning` with this `Message`, at the line of the first caller outside majax."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and _is_own(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(MajaxWarning(Message(*parts, remedies=remedies)), stacklevel=level)


def _is_own(frame: FrameType) -> bool:
    """Say whether the frame is majax's, or that of a standard decorator around one of its functions."""
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    return package in ("majax", "contextlib", "functools")
