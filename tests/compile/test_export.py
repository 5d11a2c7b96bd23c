import json
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import majax
from majax.cli import main
from majax.compile.xla import export
from majax.runtime import rows
from tests.symbolic import RIGHT_ANGLES, build_in_pieces, empty_surrogates, rich_case

WITHOUT_MAJAX = """
import sys
sys.modules["majax"] = sys.modules["numba"] = None  # importing either now fails
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
function = jax.export.deserialize(bytearray(open("energy.jax", "rb").read()))
theta = np.load("theta.npy")
np.savez("results.npz", *function.call(theta), *function.call(theta[:1]))
"""


def read(path):
    return jax.export.deserialize(bytearray(path.read_bytes()))


@pytest.fixture
def saved(tmp_path, monkeypatch):
    operators, circuit, state, _ = rich_case(1)
    monkeypatch.chdir(tmp_path)
    energy = build_in_pieces(operators[0], circuit, state)
    energy.save("energy.majax")
    return energy


def test_an_artifact_runs_where_majax_cannot_be_imported(saved):
    assert main(["export", "energy.majax", "--output", "energy.jax"]) == 0
    theta = np.vstack([np.random.default_rng(0).normal(size=(4, 4)), RIGHT_ANGLES])
    np.save("theta.npy", theta)
    subprocess.run([sys.executable, "-c", WITHOUT_MAJAX], check=True)
    expected = *saved.value_and_grad(theta), *saved.value_and_grad(theta[:1])
    with np.load("results.npz") as results:
        for got, wanted in zip(results.values(), expected, strict=True):
            assert_allclose(got, wanted, atol=1e-13, strict=True)


def test_many_observables_with_other_coefficients_row_by_row(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "_ROWS_OF_A_SYMBOLIC_BATCH", 10**9)
    operators, circuit, state, theta = rich_case(2)
    energy = majax.build(operators, circuit, state)
    energy = energy.with_coefficients(energy.coefficients + 1)
    energy.export(tmp_path / "vector.jax")
    artifact = read(tmp_path / "vector.jax")
    batch = np.array([theta, -theta])
    assert {"cpu", "cuda", "tpu"} <= set(artifact.platforms)
    for got, expected in zip(artifact.call(batch), energy.value_and_grad(batch), strict=True):
        assert_allclose(got, expected, atol=1e-13, strict=True)


def test_a_surrogate_without_parameters(tmp_path):
    energy, constant = empty_surrogates()[2]
    energy.export(tmp_path / "constant.jax")
    values, gradients = read(tmp_path / "constant.jax").call(np.zeros((3, 0)))
    assert values.tolist() == [constant] * 3 and gradients.shape == (3, 0)


def test_an_artifact_that_is_too_large_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_LARGEST_PROGRAM", 100)
    with pytest.raises(majax.MemoryLimitError, match="100 B at most"):
        empty_surrogates()[0][0].export(tmp_path / "energy.jax")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", [["-o", "table.JSON"], ["-o", "table", "--format", "json"]])
def test_the_command_writes_tables(saved, tmp_path, options):
    assert main(["export", "energy.majax", *options]) == 0
    assert len(json.loads((tmp_path / options[1]).read_text())["terms"]) == len(saved.paths())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "energy.majax"], "an input too"),
        (["-o", "missing/energy.jax"], "folder does not exist"),
        (["-o", "table.json", "--max-terms", "1"], "--max-terms is 1"),
    ],
)
def test_the_command_refuses_and_leaves_no_file(saved, tmp_path, capsys, options, cause):
    assert main(["export", "energy.majax", *options]) != 0
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["energy.majax"]
