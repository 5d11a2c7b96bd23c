"""The main job from a fresh environment outside the checkout, with the core's dependencies alone."""

import json
import os
import shutil
import subprocess
import sys
import venv

import pytest

from tests.shared import ROOT


@pytest.mark.parametrize(
    "kind", ["wheel", pytest.param("sdist", marks=pytest.mark.slow), pytest.param("git", marks=pytest.mark.slow)]
)
def test_an_install_runs_the_main_job(kind, tmp_path):
    def run(*words):
        environment = {
            name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")
        }
        done = subprocess.run(list(map(str, words)), cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    source, scripts = f"git+{ROOT.as_uri()}", tmp_path / "env/bin"
    if kind != "git":
        run(sys.executable, "-m", "build", f"--{kind}", "--outdir", "dist", ROOT)
        (source,) = (tmp_path / "dist").iterdir()
    venv.create(tmp_path / "env", with_pip=True)
    run(scripts / "pip", "install", "--no-compile", source)
    assert list(tmp_path.glob("env/lib/*/site-packages/majax/py.typed"))

    shutil.copy(ROOT / "examples/n2.fcidump", tmp_path)
    first = run(scripts / "majax", "optimize", "n2.fcidump", "--gates", 10, "--output", "n2.majax", "--json")
    result, second = json.loads(first.stdout), run(scripts / "majax", "evaluate", "n2.majax")
    assert result["energy"] < result["reference_energy"] - 0.05
    assert float(second.stdout) == pytest.approx(result["energy"], abs=1e-11)
    assert "Compiling" in first.stderr
    assert second.stderr == ""
    shutil.rmtree(tmp_path / "env")


def newest_python():
    """JAX drops old Pythons early. MAJAX_TEST_PYTHON names an interpreter that is not on the path."""
    candidates = [os.environ.get("MAJAX_TEST_PYTHON"), *(shutil.which(f"python3.{minor}") for minor in (14, 13, 12))]
    for python in filter(None, candidates):
        if subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode == 0:
            return python
    return sys.executable


@pytest.mark.slow
def test_the_newest_versions_that_install(tmp_path):
    """A fallback to the Python callback warns, and so fails here."""
    python = tmp_path / "env/bin/python"
    subprocess.run([newest_python(), "-m", "venv", tmp_path / "env"], check=True)
    subprocess.run([python, "-m", "pip", "install", "--no-compile", f"{ROOT}[export]", "pytest"], check=True)
    tests = ["runtime/test_jax.py", "runtime/test_lowered.py", "distributed/test_sharding.py", "support/test_forks.py"]
    options = ["-m", "slow or not slow", "-W", "error:majax cannot enter", "-p", "no:cacheprovider"]
    subprocess.run([python, "-m", "pytest", *options, *(f"tests/{name}" for name in tests)], check=True, cwd=ROOT)
    shutil.rmtree(tmp_path / "env")
