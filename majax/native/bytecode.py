"""What `sources` does, for an install that has no source files: one in a zip archive, or frozen into a program."""

import hashlib
import marshal
import sys
from collections.abc import Iterator
from functools import cache
from importlib.machinery import ModuleSpec
from types import CodeType
from typing import NamedTuple

_STABLE_MARSHAL = 2  # later versions also record which objects happen to be shared


class _Module(NamedTuple):
    digest: bytes
    imports: frozenset[str]


@cache
def bytecode_digest(module: str) -> str | None:
    """Return a digest of a module's code and that of every majax module that it imports; None if any is unreadable."""
    found = {module}
    unread = [module]
    digests = []
    while unread:
        read = _read(unread.pop())
        if read is None:
            return None
        digests.append(read.digest)
        unread += read.imports - found
        found |= read.imports
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()


@cache
def _read(module: str) -> _Module | None:
    try:
        code = _spec_of(module).loader.get_code(module)  # type: ignore[union-attr]
    except (AttributeError, ImportError, OSError):
        return None
    if code is None:
        return None
    parts = list(_nested(code))
    content = [(part.co_code, part.co_names, [c for c in part.co_consts if not _is_code(c)]) for part in parts]
    digest = hashlib.sha256(marshal.dumps(content, _STABLE_MARSHAL)).digest()
    return _Module(digest, frozenset(_imported_modules({name for part in parts for name in part.co_names})))


def _is_code(constant: object) -> bool:
    return isinstance(constant, CodeType)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in filter(_is_code, code.co_consts):
        yield from _nested(inner)


def _imported_modules(names: set[str]) -> Iterator[str]:
    """Yield the majax modules among the names that some code uses. What it imports from a package may be one too."""
    for module in names:
        if module.partition(".")[0] == "majax" and _spec_of(module):
            yield module
            yield from filter(_spec_of, (f"{module}.{name}" for name in names if name.isidentifier()))


@cache
def _spec_of(module: str) -> ModuleSpec | None:
    """Find a module as an import would, without running the packages above it."""
    package = module.rpartition(".")[0]
    folders = None
    if package:
        parent = _spec_of(package)
        folders = parent.submodule_search_locations if parent else None
        if folders is None:
            return None
    if module in sys.modules:
        return sys.modules[module].__spec__
    return next(filter(None, (finder.find_spec(module, folders) for finder in sys.meta_path)), None)
