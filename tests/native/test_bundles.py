"""Installs without source files: a zip archive, bytecode alone, and a frozen program."""

import compileall
import shutil

import numpy as np
import pytest

from tests.machines import ENERGIES, UNTESTED_NUMBA, numbers
from tests.shared import ROOT

KERNELS = """
import numba
from majax.native.jit import c_function
from majax.plain import relay

def value(x):
    return relay.VALUE * x

def report():
    compiled = c_function(value, numba.int64)
    print(compiled.ctypes(3), compiled.cache_hits)
"""
FROZEN = "import sys; sys.frozen = True\n"
NO_CACHES = shutil.ignore_patterns("__pycache__")


def zipped(folder):
    """Return an archive that is not called .zip, as a wheel or a zipapp is not."""
    archive = shutil.move(shutil.make_archive(str(folder), "zip", folder), folder.with_suffix(".pyz"))
    shutil.rmtree(folder)
    return archive


def stripped(folder):
    compileall.compile_dir(folder, legacy=True, quiet=1)
    for source in folder.rglob("*.py"):
        source.unlink()
    return folder


@pytest.mark.parametrize(
    ("bundle", "preamble", "hits"),
    [
        (zipped, "", 1),
        pytest.param(stripped, FROZEN, 1, marks=pytest.mark.slow),
        pytest.param(zipped, UNTESTED_NUMBA, 0, marks=pytest.mark.slow),
    ],
    ids=["zipped", "frozen", "zipped, plain"],
)
def test_kernels_are_kept_wherever_the_bundle_lies_and_see_a_constant_change(bundle, preamble, hits, tmp_path):
    def value_and_cache_hits(place, constant):
        package = tmp_path / place / "majax"
        for name in ("native", "support"):
            shutil.copytree(ROOT / "majax" / name, package / name, ignore=NO_CACHES)
        (package / "plain").mkdir()
        files = {"__init__": "", "kernels": KERNELS, "constants": f"VALUE = {constant}", "plain/__init__": ""}
        for name, text in (files | {"plain/relay": "from majax.constants import VALUE"}).items():
            (package / f"{name}.py").write_text(text)
        script = preamble + "from majax.kernels import report; report()"
        return numbers(script, tmp_path, bundle(package.parent), NUMBA_CACHE_DIR=tmp_path / "cache")

    assert value_and_cache_hits("first", 1) == [3, 0]
    assert value_and_cache_hits("changed", 2) == [6, 0]
    assert value_and_cache_hits("moved", 1) == [3, hits]


@pytest.mark.slow
def test_a_zipped_install_builds_and_compiles_only_once(tmp_path):
    shutil.copytree(ROOT / "majax", tmp_path / "library/majax", ignore=NO_CACHES)
    archive = zipped(tmp_path / "library")
    cache = tmp_path / "cache"
    script = ENERGIES + "assert '.pyz' in majax.__file__"
    first = numbers(script, path=archive, NUMBA_CACHE_DIR=cache, MAJAX_NUM_THREADS=2)
    saved = {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}
    assert numbers(script, path=archive, NUMBA_CACHE_DIR=cache) == first
    assert saved and saved == {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}
    np.testing.assert_allclose(first, numbers(ENERGIES), rtol=0, atol=1e-13)
