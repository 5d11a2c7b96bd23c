"""Writing files whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from majax.support.errors import FileAccessError, MajaxError

StrPath = str | os.PathLike[str]

_DRAFT_NAME_LENGTH = 100  # characters taken from the target's name, which may be as long as the system allows
_DRAFT_TOKEN_BYTES = 4


@contextmanager
def explained(action: str, path: StrPath) -> Iterator[None]:
    """Report the system's errors as "cannot <action> <path>: <cause>"."""
    try:
        yield
    except MajaxError:
        raise
    except OSError as error:
        raise FileAccessError(f"cannot {action} {os.fspath(path)}: {error.strerror or error}") from error


@contextmanager
def atomic_write(path: StrPath) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` when the block ends. On any failure, `path` stays as it was."""
    target = Path(os.path.realpath(path))
    with explained("write", path):
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            with open(target, "wb") as file:
                yield file
            return
        draft = target.with_name(f".{target.name[:_DRAFT_NAME_LENGTH]}.{secrets.token_hex(_DRAFT_TOKEN_BYTES)}.tmp")
        try:
            with open(draft, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            os.replace(draft, target)
        finally:
            with suppress(OSError):
                draft.unlink()
