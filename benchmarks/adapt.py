"""`majax.adapt` with its default settings, judged by state vectors where they fit.

FOLDER holds FCIDUMP files and expected.json, which gives each file's "fci" or "ccsd_t" energy.
"""

import argparse
import json
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import majax
from benchmarks import measuring
from benchmarks.state_vector import exact_energy
from majax import AdaptResult, adapt
from majax.interop import cnot_count

MAX_EXACT_MODES = 28
HEADER = ["File", "Point", "Gates", "CNOTs", "Time", "Exact", "Reported", "Search", "Trusted", "Peak memory"]
PLOT_COLUMNS = 3
PLOT_WIDTH_INCHES = 11
PLOT_ROW_INCHES = 3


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


class Search(NamedTuple):
    rows: list[list[str]]
    result: AdaptResult
    warnings: list[str]


def measure(path: Path, goal: Goal, best_known: float, length: int | None) -> Search:
    """Search until the time is up. Judge the last circuit, and the first that claims to meet the goal."""
    molecule = majax.read_fcidump(path)
    results: list[AdaptResult] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", majax.MajaxWarning)
        seconds, last = measuring.timed(
            lambda: adapt(
                molecule.hamiltonian,
                molecule.reference,
                max_gates=goal.gates,
                time_limit=goal.seconds,
                truncation=majax.Truncation(length) if length else None,
                callback=results.append,
            )
        )
    peak_memory = f"{measuring.peak_bytes() / measuring.GB:.1f} GB"

    rows = []
    within_goal = [each for each in results if goal.error and each.energy + each.uncertainty - best_known <= goal.error]
    if within_goal:
        first = within_goal[0]
        rows.append([path.stem, "goal met", *_cells(molecule, first, first.rounds[-1].seconds, best_known), ""])
    rows.append([path.stem, str(last.reason), *_cells(molecule, last, seconds, best_known), peak_memory])
    return Search(rows, last, [str(each.message) for each in caught])


def _cells(molecule: majax.Molecule, result: AdaptResult, seconds: float, best_known: float) -> list[str]:
    """The columns from "Gates" to "Trusted"."""
    exact = ""
    if molecule.num_modes <= MAX_EXACT_MODES:
        exact = _millihartree(exact_energy(molecule, result.circuit, result.angles) - best_known)
    return [
        f"{result.num_gates:,}",
        f"{cnot_count(result.circuit):,}",
        measuring.duration(seconds),
        exact,
        f"{_millihartree(result.energy - best_known)} ± {_millihartree(result.uncertainty)}",
        _millihartree(result.search_energy - best_known),
        "yes" if result.trusted else "no",
    ]


def _millihartree(hartree: float) -> str:
    return f"{1e3 * hartree:.2f}"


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
    searches: dict[str, Search] = {}

    def rows() -> Iterator[list[str]]:
        for name in arguments.names:
            goal = GOALS.get(name, Goal(arguments.time_limit))
            goal = goal._replace(seconds=min(goal.seconds, arguments.time_limit))
            path = arguments.folder / f"{name}.fcidump"
            searches[name] = measuring.in_new_process(measure, path, goal, best_known[name], arguments.max_length)
            yield from searches[name].rows

    print(f"{measuring.machine()}\nEnergies are in mHa above FCI, or else above CCSD(T).")
    measuring.print_table(HEADER, rows())
    for name, search in searches.items():
        for message in search.warnings:
            print(f"\n{name} warned: {message}")
    if arguments.plot:
        _plot({name: search.result for name, search in searches.items()}, best_known, arguments.plot)


def _plot(results: dict[str, AdaptResult], best_known: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    plot_rows = math.ceil(len(results) / PLOT_COLUMNS)
    figure = Figure((PLOT_WIDTH_INCHES, PLOT_ROW_INCHES * plot_rows), layout="constrained")
    for index, (name, result) in enumerate(results.items()):
        ax = result.plot(exact=best_known[name], ax=figure.add_subplot(plot_rows, PLOT_COLUMNS, index + 1, title=name))
        ax.set_ylabel("Ha above FCI or CCSD(T)")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main()
