"""What a user waits for before any large work: compiling kernels, starting the command, reading integrals."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import majax
from benchmarks import measuring, workloads
from benchmarks.measuring import duration, median_seconds, timed

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "n2.fcidump"


def main() -> None:
    print(measuring.machine())
    with tempfile.TemporaryDirectory() as folder:

        def command(*words: object) -> None:
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            subprocess.run(
                [sys.executable, "-m", "majax", *map(str, words)],
                cwd=folder,
                env=environment,
                check=True,
                capture_output=True,
            )

        def optimize() -> None:
            command("optimize", EXAMPLE, "--gates", 20, "--output", "n2.majax")

        first, later = timed(optimize)[0], timed(optimize)[0]
        large = Path(folder) / "large.fcidump"
        majax.write_fcidump(workloads.nitrogen(52), large)
        lines = {
            "`majax optimize`, the first run ever": first,
            "the same with kernels cached": later,
            "`majax evaluate` of its file": median_seconds(lambda: command("evaluate", "n2.majax")),
        }
        dense = workloads.SHARED.parent / "fcidump" / "thiazole_26o.fcidump"
        large = dense if dense.exists() else large
        molecule = majax.read_fcidump(large)
        lines[f"`read_fcidump` of 26 orbitals (`{large.name}`)"] = median_seconds(lambda: majax.read_fcidump(large))
        lines[f"their integrals to {len(molecule.hamiltonian):,} terms"] = median_seconds(
            lambda: majax.MajoranaOperator.from_integrals(molecule.one_body, molecule.two_body)
        )
    measuring.print_table(["Step", "Time"], ((label, duration(seconds)) for label, seconds in lines.items()))


if __name__ == "__main__":
    main()
