"""A cached kernel must go stale with every module that it can take a constant from."""

import ast
import os
import shutil
import subprocess
import sys

import pytest

from majax.native.sources import dependencies, source_digest
from tests.shared import ROOT

PACKAGE = {
    "majax/__init__.py": "",
    "majax/exporting/__init__.py": "from majax.plain.constants import VALUE\n",
    "majax/plain/__init__.py": "",
    "majax/plain/constants.py": "VALUE = 1\n",
    "majax/plain/relay.py": "from majax.plain.cycle import VALUE\n",
    "majax/plain/cycle.py": "from majax.plain import relay\nfrom majax.plain.constants import VALUE\n",
    "majax/plain/unused.py": "",
}
IMPORTS = {
    "directly": "from majax.plain.constants import VALUE",
    "through an __init__": "from majax.exporting import VALUE",
    "as a module of a package": "from majax.plain import constants",
    "under another name": "from majax.plain import constants as other",
    "in parentheses": "from majax.plain import (\n    missing,  # (a remark)\n    constants,\n)",
    "through modules without kernels, in a cycle": "from majax.plain.relay import VALUE",
    "by a plain import": "import majax.plain.constants as constants",
    "through the parent of a plain import": "import majax.exporting.other",
    "in a function": "def late():\n    from majax.plain.constants import VALUE",
}


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize("statement", IMPORTS.values(), ids=IMPORTS)
def test_the_digest_follows_what_is_imported_and_nothing_else(statement, tmp_path):
    def digest(folder, changes):
        root = tmp_path / folder
        write(root, PACKAGE | {"majax/kernels.py": statement} | changes)
        return source_digest(root / "majax/kernels.py", root)

    original = digest("original", {})
    assert digest("constant", {"majax/plain/constants.py": "VALUE = 2\n"}) != original
    assert digest("itself", {"majax/kernels.py": statement + "\nOTHER = 2\n"}) != original
    assert digest("unused", {"majax/plain/unused.py": "VALUE = 2\n"}) == original


def test_every_import_in_the_library_is_found():
    for file in (ROOT / "majax").rglob("*.py"):
        modules = []
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                modules += [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
            elif isinstance(node, ast.Import):
                modules += [each.name for each in node.names]
        paths = [ROOT.joinpath(*module.split(".")) for module in modules if module.startswith("majax")]
        files = {each for path in paths for each in (path / "__init__.py", path.with_suffix(".py")) if each.is_file()}
        assert files <= dependencies(file, ROOT), file


def test_the_runtime_s_kernels_do_not_depend_on_the_whole_library():
    """Or else every start would read it all, and every edit would recompile them."""
    for file in (ROOT / "majax/runtime/kernels").glob("*.py"):
        assert ROOT / "majax/public.py" not in dependencies(file, ROOT), file


def test_a_cached_kernel_is_read_without_writing_and_sees_a_constant_change(tmp_path):
    for package in ("native", "support"):
        shutil.copytree(ROOT / "majax" / package, tmp_path / "majax" / package, ignore=shutil.ignore_patterns("*.nbc"))
    kernels = """
from majax.exporting import VALUE
from majax.native.jit import kernel

@kernel
def value():
    return VALUE
"""
    write(tmp_path, PACKAGE | {"majax/kernels.py": kernels})
    script = "from majax.kernels import value; print(value(), len(value.stats.cache_hits))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    read_only = """
import tempfile
def refuse(**_):
    raise PermissionError
tempfile.TemporaryFile = refuse  # how Numba tries a folder; permissions would not stop root
"""

    def value_and_cache_hits(preamble=""):
        words = [sys.executable, "-B", "-c", preamble + script]
        return subprocess.check_output(words, cwd=tmp_path, env=environment).split()

    assert value_and_cache_hits() == [b"1", b"0"]
    assert value_and_cache_hits() == [b"1", b"1"]
    assert value_and_cache_hits(read_only) == [b"1", b"1"]
    write(tmp_path, {"majax/plain/constants.py": "VALUE = 2\n"})
    assert value_and_cache_hits() == [b"2", b"0"]
