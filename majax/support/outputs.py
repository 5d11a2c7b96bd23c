"""Whether a file can be written, checked before the long work that fills it."""

import os
from pathlib import Path

from majax.support.errors import FileAccessError, InputError


def check_output(output: str | None, *inputs: str | None) -> None:
    """Refuse an output that cannot be written, or that would replace an input."""
    if output is None:
        return
    target = Path(os.path.realpath(output))
    if target.is_dir():
        raise FileAccessError(f"cannot write {output}: it is a folder")
    if not target.parent.is_dir():
        raise FileAccessError(f"cannot write {output}: its folder does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise FileAccessError(f"cannot write {output}: permission denied")
    if target.exists() and any(name and os.path.exists(name) and target.samefile(name) for name in inputs):
        raise InputError(f"{output} is an input too; choose another name for the output")
