"""What a user waits for before any large work: compiling kernels, starting the command, reading integrals."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import majax
from benchmarks import ansatze, measuring
from benchmarks.measuring import duration, median_seconds, seconds_of

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "n2.fcidump"
LARGE_ORBITALS = 26


def command_seconds(folder: Path) -> dict[str, float]:
    """The folder starts empty. It gets a copy of the package without compiled kernels, and is every cache too."""
    shutil.copytree(Path(majax.__file__).parent, folder / "majax", ignore=shutil.ignore_patterns("*.nbc"))

    def command(*words: str) -> None:
        environment = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPATH"), str(folder))
        subprocess.run(
            [sys.executable, "-m", "majax", *words], cwd=folder, env=environment, check=True, capture_output=True
        )

    def optimize() -> None:
        command("optimize", str(EXAMPLE), "--gates", "20", "--output", "n2.majax")

    return {
        "`majax optimize`, the first run ever": seconds_of(optimize),
        "the same with kernels cached": seconds_of(optimize),
        "`majax evaluate` of its file": median_seconds(lambda: command("evaluate", "n2.majax")),
    }


def reading_seconds(folder: Path) -> dict[str, float]:
    path = folder / "large.fcidump"
    majax.write_fcidump(ansatze.thiazole(LARGE_ORBITALS), path)
    molecule = majax.read_fcidump(path)
    num_terms = len(molecule.hamiltonian)
    reading = median_seconds(lambda: majax.read_fcidump(path))
    converting = median_seconds(lambda: majax.MajoranaOperator.from_integrals(molecule.one_body, molecule.two_body))
    return {
        f"`read_fcidump` of thiazole in {LARGE_ORBITALS} orbitals": reading,
        f"their integrals to {num_terms:,} terms": converting,
    }


def main() -> None:
    print(measuring.machine())
    with tempfile.TemporaryDirectory() as folder:
        seconds_by_step = command_seconds(Path(folder)) | reading_seconds(Path(folder))
    measuring.print_table(["Step", "Time"], ((step, duration(seconds)) for step, seconds in seconds_by_step.items()))


if __name__ == "__main__":
    main()
