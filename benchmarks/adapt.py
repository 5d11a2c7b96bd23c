"""`majax.adapt` with its default settings, judged by state vectors where they fit.

FOLDER holds FCIDUMP files and expected.json, which gives each file's "fci" or "ccsd_t" energy.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import majax
from benchmarks import measuring
from benchmarks.state_vector import exact_energy
from majax import AdaptResult, adapt
from majax.interop import cnot_count

MAX_EXACT_MODES = 28


class Goal(NamedTuple):
    seconds: float
    error: float | None = None
    gates: int | None = None


GOALS = {
    "block2_n2": Goal(120, error=1.6e-3),
    "block2_h10": Goal(300, error=1e-2),
    "thiazole_14o": Goal(1200, error=1e-2),
    "thiazole_20o": Goal(600, gates=102),
    "thiazole_26o": Goal(2700, gates=300),
    "monoprop_cr2_12o": Goal(240),
}


def measure(path: Path, goal: Goal, best_known: float, length: int | None) -> dict[str, Any]:
    """Search until the time is up. Judge the last circuit, and the first that claims to meet the goal."""
    molecule, results = majax.read_fcidump(path), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", majax.MajaxWarning)
        seconds, last = measuring.timed(
            lambda: adapt(
                molecule.hamiltonian,
                molecule.reference,
                max_gates=goal.gates,
                time_limit=goal.seconds,
                truncation=length and majax.Truncation(length),
                callback=results.append,
            )
        )
    peak = measuring.peak_bytes()

    def row(label: str, result: AdaptResult, seconds: float, *more: str) -> list[str]:
        fits = molecule.num_modes <= MAX_EXACT_MODES
        exact = f"{1e3 * (exact_energy(molecule, result.circuit, result.angles) - best_known):.2f}" if fits else ""
        sizes = f"{result.num_gates:,}", f"{cnot_count(result.circuit):,}", measuring.duration(seconds)
        reported = f"{1e3 * (result.energy - best_known):.2f} ± {1e3 * result.uncertainty:.2f}"
        searched = f"{1e3 * (result.search_energy - best_known):.2f}"
        return [path.stem, label, *sizes, exact, reported, searched, "yes" if result.trusted else "no", *more]

    within = [each for each in results if goal.error and each.energy + each.uncertainty - best_known <= goal.error]
    rows = [row("goal met", each, each.rounds[-1].seconds, "") for each in within[:1]]
    rows.append(row(last.reason, last, seconds, f"{peak / 1e9:.1f} GB"))
    return {"rows": rows, "result": last, "warnings": [str(each.message) for each in caught]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("names", nargs="*", default=list(GOALS), help="of files, without .fcidump (default: six)")
    parser.add_argument("--time-limit", type=float, default=3600, metavar="SECONDS", help="caps each file's own limit")
    parser.add_argument("--max-length", type=int, metavar="W", help="a fixed truncation, in place of the default")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw each search's curve")
    arguments = parser.parse_args()
    expected = json.loads((arguments.folder / "expected.json").read_text())
    best_known = {name: expected[name].get("fci") or expected[name]["ccsd_t"] for name in arguments.names}
    measured = {}

    def rows() -> Any:
        for name in arguments.names:
            goal = GOALS.get(name, Goal(arguments.time_limit))
            goal = goal._replace(seconds=min(goal.seconds, arguments.time_limit))
            path = arguments.folder / f"{name}.fcidump"
            measured[name] = measuring.in_new_process(measure, path, goal, best_known[name], arguments.max_length)
            yield from measured[name]["rows"]

    print(f"{measuring.machine()}\nEnergies are in mHa above FCI, or else above CCSD(T).")
    header = "File", "Point", "Gates", "CNOTs", "Time", "Exact", "Reported", "Search", "Trusted", "Peak memory"
    measuring.print_table(header, rows())
    for name, each in measured.items():
        for message in each["warnings"]:
            print(f"\n{name} warned: {message}")
    if arguments.plot:
        _plot({name: each["result"] for name, each in measured.items()}, best_known, arguments.plot)


def _plot(results: dict[str, AdaptResult], best_known: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, height = Figure((11, 3 * -(-len(results) // 3)), layout="constrained"), -(-len(results) // 3)
    for index, (name, result) in enumerate(results.items()):
        ax = result.plot(exact=best_known[name], ax=figure.add_subplot(height, 3, index + 1, title=name))
        ax.set_ylabel("Ha above FCI or CCSD(T)")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main()
