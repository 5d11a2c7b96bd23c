"""Imports point one way, and the core loads no extra."""

import ast
import subprocess
import sys

from tests.shared import ROOT

LAYERS = [
    {"errors", "extras", "files", "progress", "text", "threads", "version"},
    {"native"},
    {"algebra"},
    {"surrogate"},
    {"compile"},
    {"runtime"},
    {"pipeline"},
    {"chemistry", "analysis", "interop", "distributed"},
    {"public"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
# `build` hands its options tolerance=, scratch= and client= to the packages that implement them.
HANDOVERS = {("pipeline", "analysis"), ("pipeline", "distributed")}


def test_imports_point_towards_the_algebra():
    edges = set()
    for path in (ROOT / "majax").rglob("*.py"):
        importer = path.relative_to(ROOT / "majax").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                for name in [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]:
                    if name.split(".")[0] == "majax":
                        edges.add((importer, [*name.split("."), "__init__"][1]))
    assert ("runtime", "compile") in edges
    assert {(importer, imported) for importer, imported in edges if RANK[imported] > RANK[importer]} <= HANDOVERS


def test_the_main_job_imports_no_extra():
    script = """
import majax, sys
molecule = majax.read_fcidump("examples/n2.fcidump")
majax.build(molecule.hamiltonian, majax.promising_excitations(molecule, 2), molecule.reference)([0.1, 0.2])
print(*sys.modules)
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split())
    assert not loaded & {
        "dask",
        "distributed",
        "ffsim",
        "matplotlib",
        "monoprop",
        "openfermion",
        "pyscf",
        "qiskit",
        "sympy",
    }
