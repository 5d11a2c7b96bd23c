"""The source files that a kernel can depend on.

Numba compiles constants and callees into a kernel, so a cached kernel is stale once any module that it imports has
changed, however indirectly. Imports are found in the text: that loads nothing, and is far quicker than parsing.
"""

import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from majax.native.bytecode import bytecode_digest

_ROOT = Path(__file__).parents[2]  # the folder that holds the package

# A pattern that starts with a plain character is quick to search for, so lines begin with "\n" and not with "^".
_FROM_IMPORT = re.compile(r"\n[ \t]*from (majax[\w.]*) import (\((?:#.*|[^)])*\)|.*)")
_PLAIN_IMPORT = re.compile(r"\n[ \t]*import (majax[\w.]*)")
_NAME = re.compile(r"\w+")


class _Source(NamedTuple):
    digest: bytes
    imports: frozenset[Path]


def has_source_files(function: Callable[..., Any]) -> bool:
    """Say whether the function and majax are both plain files, and not part of an archive or a frozen program."""
    files = Path(inspect.getfile(function)), Path(__file__)
    return all(file.suffix == ".py" and file.is_file() for file in files)


def code_digest(function: Callable[..., Any]) -> str | None:
    """Return a digest of all the code that a function can depend on, or None if that cannot be read."""
    if has_source_files(function):
        return source_digest(Path(inspect.getfile(function)))
    return bytecode_digest(function.__module__)


@cache
def source_digest(file: Path, root: Path = _ROOT) -> str:
    """Return a digest of the text of all of a file's `dependencies`. It does not depend on where they are installed."""
    digests = sorted(_read(dependency, root).digest for dependency in dependencies(file, root))
    return hashlib.sha256(b"".join(digests)).hexdigest()


def dependencies(file: Path, root: Path = _ROOT) -> set[Path]:
    """Return the file itself, and the file of every majax module that it imports, directly or through others."""
    found = {file}
    unread = [file]
    while unread:
        new = _read(unread.pop(), root).imports - found
        found |= new
        unread += new
    return found


@cache
def _read(file: Path, root: Path) -> _Source:
    content = file.read_bytes()
    files = [_file_of(module, root) for module in _imported_modules(content.decode(errors="replace"), root)]
    return _Source(hashlib.sha256(content).digest(), frozenset(filter(None, files)))


def _imported_modules(text: str, root: Path) -> Iterator[str]:
    """Yield dotted names, among which are all the modules that the text's imports give access to."""
    text = "\n" + text
    for module, names in _FROM_IMPORT.findall(text):
        yield module
        file = _file_of(module, root)
        if file is None or file.name == "__init__.py":  # what is imported from a package may be a module
            yield from (f"{module}.{name}" for name in _NAME.findall(names))
    for module in _PLAIN_IMPORT.findall(text):
        while module:  # `import a.b.c` gives access to `a.b` and `a` too
            yield module
            module = module.rpartition(".")[0]


@cache
def _file_of(module: str, root: Path) -> Path | None:
    path = root.joinpath(*module.split("."))
    for file in (path / "__init__.py", path.with_suffix(".py")):
        if file.is_file():
            return file
    return None
