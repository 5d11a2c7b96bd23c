"""The errors and warnings that a user can cause."""


class MajaxError(Exception):
    """Base of every error that bad input or a limit causes. Each is also the fitting built-in error.

    Example:
        >>> import majax
        >>> try:
        ...     majax.FockState(2, [0, 0])
        ... except majax.MajaxError as error:
        ...     print(isinstance(error, ValueError), error)
        True an index is repeated in the occupied modes (0, 0)
    """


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
