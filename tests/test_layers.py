"""Imports point one way, and the core loads no extra."""

import ast
import re
import subprocess
import sys

import pytest

from tests.shared import ROOT

LAYERS = [
    {"support", "version"},
    {"native"},
    {"algebra"},
    {"surrogate", "theory"},
    {"checks"},
    {"compile.tape"},
    {"compile.network"},
    {"compile.xla", "compile.paths", "compile.storage"},
    {"runtime"},
    {"analysis", "distributed"},
    {"pipeline"},
    {"chemistry", "dynamics", "optimize"},
    {"cumulants"},
    {"adaptive", "interop", "loading", "thermal"},
    {"public"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}


def package_of(parts):
    """The entry of LAYERS for a module, given the parts of its name after `majax`."""
    return ".".join(parts[:2]) if parts[0] == "compile" else parts[0]


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [node.module] if node.module == "majax" else [f"{node.module}.{each.name}" for each in node.names]
        elif isinstance(node, ast.Import):
            names = [each.name for each in node.names]
        elif isinstance(node, ast.Constant) and re.fullmatch(r"majax(\.\w+)+(:\w+)?", str(node.value)):
            names = [node.value.partition(":")[0]]  # a module named in a string
        else:
            continue
        for top, *parts in (name.split(".") for name in names):
            if top == "majax":
                yield package_of(parts or ["__init__"])


def test_imports_point_to_lower_layers_only():
    edges = set()
    for path in (ROOT / "majax").rglob("*.py"):
        importer = package_of(path.relative_to(ROOT / "majax").with_suffix("").parts)
        edges |= {(importer, imported) for imported in imported_packages(path) if imported != importer}
    assert ("runtime", "compile.tape") in edges
    assert {(importer, imported) for importer, imported in edges if RANK[imported] >= RANK[importer]} == set()


@pytest.mark.parametrize(
    "imports",
    [
        "import jax, majax",
        "import majax, jax",
        "import majax, importlib.util; importlib.util.find_spec('jax'); import jax.numpy",
    ],
)
def test_importing_majax_turns_on_64_bit_mode_in_this_process_alone(imports):
    script = f"{imports}; import os; print(jax.numpy.ones(1).dtype, 'JAX_ENABLE_X64' in os.environ)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split() == ["float64", "False"]


def test_the_namespace_is_whole_before_any_name_is_used():
    script = "import majax; assert {'build', 'interop', 'chemistry'} <= set(dir(majax)); from majax import *; build"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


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


def test_the_engines_import_what_they_share_and_not_each_other():
    layers = [
        {"rules"},
        {"truncation"},
        {"problem"},
        {"walks"},
        {"monomials", "normal_order", "state_vector"},
        {"numeric"},
    ]
    rank = {name: rank for rank, names in enumerate(layers) for name in names}
    folder = ROOT / "majax/surrogate"
    edges = set()
    for path in folder.rglob("*.py"):
        importer = path.relative_to(folder).with_suffix("").parts[0]
        imported = re.findall(r"(?:from|import) majax\.surrogate(?:\.| import )(\w+)", path.read_text())
        edges |= {(importer, name) for name in imported if name != importer}
    assert ("monomials", "walks") in edges
    assert {(importer, imported) for importer, imported in edges if rank[imported] >= rank[importer]} == set()
