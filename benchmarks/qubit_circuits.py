"""Importing qubit circuits, and `majax expect` on a routed circuit of 120 qubits."""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import measuring
from benchmarks.measuring import duration, timed
from majax import MajaxWarning
from majax.interop import from_qasm, from_qubits

HADRON = Path(__file__).resolve().parents[2] / "shared" / "circuits" / "hadron_vacuum.qasm"


def kicked_ising(num_qubits: int, num_steps: int) -> str:
    step = f"rx(0.5) q; for int k in [1:{num_qubits - 1}] rzz(0.9) q[k - 1], q[k];"
    return f"OPENQASM 3; qubit[{num_qubits}] q; for int step in [1:{num_steps}] {{ {step} }}"


def expect(observable: str, tolerance: float) -> str:
    words = ["expect", str(HADRON), "--observable", observable, "--tolerance", str(tolerance), "--json"]
    found = json.loads(subprocess.run([sys.executable, "-m", "majax", *words], check=True, capture_output=True).stdout)
    value = found["values"][found["observables"].index("Z59")]
    return f"⟨Z₅₉⟩ = {value:.5f}; largest uncertainty {max(found['uncertainties']):.1e}"


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def row(name: str, call: Callable[[], object]) -> list[str]:
    start = cpu_seconds()
    seconds, result = timed(call)
    note = result if isinstance(result, str) else ""
    return [name, duration(seconds), duration(cpu_seconds() - start), f"{os.getloadavg()[0]:.1f}", note]


def main() -> None:
    warnings.simplefilter("ignore", MajaxWarning)
    cases: dict[str, Callable[[], object]] = {
        "`from_qasm`, 2,530 gates on 127 qubits": partial(from_qasm, kicked_ising(127, 10)),
        "`from_qasm`, 25,300 gates on 127 qubits": partial(from_qasm, kicked_ising(127, 100)),
        "`from_qasm`, one `x` on 5,000 qubits": partial(from_qasm, "OPENQASM 3; qubit[5000] q; x q[-1];"),
    }
    if HADRON.exists():
        cases |= {
            "hadron: `from_qubits`": partial(from_qubits, HADRON, "Z59"),
            "hadron: `from_qasm`": partial(from_qasm, HADRON),
            "hadron: `majax expect`, `Z59` to 2·10⁻⁴": partial(expect, "Z59", 2e-4),
            "hadron: `majax expect`, all 120 to 10⁻³": partial(expect, "Z", 1e-3),
        }
    print(measuring.machine())
    measuring.print_table(["", "Wall", "CPU", "Load", "Result"], (row(*case) for case in cases.items()))


if __name__ == "__main__":
    main()
