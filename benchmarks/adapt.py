"""`majax.adapt` with its default settings: when it first meets each target, by the word of an independent judge.

A search ends at its last target or its time limit. Its rows are printed as they come, and saved with its curve.
"""

import argparse
import json
import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyscf import fci

import majax
from benchmarks import ansatze, measuring, stretched
from benchmarks.state_vector import exact_energy
from majax import AdaptResult, adapt
from majax.surrogate.monomials.screening import MonomialPropagation
from majax.surrogate.problem.budget import Budget

MAX_EXACT_MODES = 28  # for FCI
MAX_JUDGED_MODES = 40  # on a state vector
MAX_JUDGED_STATES = 5e8  # 4 GB
FCI_TOLERANCE = 1e-6
JUDGED_GATES = 1000  # the largest, which the second truncation takes at length 6
JUDGED_COEFFICIENT = 3e-4
JUDGED_SHARES = 10.0 ** -np.arange(5, 11)  # thresholds, tried in turn
JUDGED_MONOMIALS = 1e7
WARM_UP_FILE = Path(__file__).resolve().parents[1] / "examples" / "n2.fcidump"
WARM_UP_GATES = 30
HEADER = ["Input", "Target", "Outcome", "Time", "Peak memory", "Orbitals", "Gates", "Reported", "Search", "Judge"]
PLOT_COLUMNS = 4
PLOT_WIDTH_INCHES = 12
PLOT_ROW_INCHES = 3


class Case(NamedTuple):
    """The targets are in hartree above `best_known`, in falling order. A generated molecule gets its own energy."""

    best_known: float
    seconds: float
    targets: tuple[float, ...] = ()
    generate: Callable[[], majax.Molecule] | None = None
    spin: float | None = None
    is_file: bool = True


def _small(generate: Callable[[], majax.Molecule], seconds: float, target: float, spin: float | None = None) -> Case:
    return Case(math.nan, seconds, (target,), generate, spin, is_file=False)


# FCI by PySCF up to 14 orbitals, then its CCSD(T). For the iron-sulphur cluster it is its authors' DMRG energy, and for
# the last two the lowest that the Quantum Advantage Tracker lists.
CASES = {
    "block2_n2": Case(-107.654122448, 60, (1.6e-3,)),
    "block2_h10": Case(-5.424385376, 120, (3e-3,)),
    "thiazole_14o": Case(-567.323095, 900, (6e-3, 1.6e-3), partial(ansatze.thiazole, 14)),
    "thiazole_20o": Case(-567.398552, 600, (1e-2,), partial(ansatze.thiazole, 20)),
    "thiazole_26o": Case(-567.502222, 1800, (1e-2,), partial(ansatze.thiazole, 26)),
    "monoprop_cr2_12o": Case(-2086.121576239, 1200, (1e-2, 5e-3)),
    "fe2s2_20o": Case(-116.6056091, 1200, (2.5e-2, 1.2e-2)),
    "tracker_n2_2.5_28o": Case(-108.964029, 600, (8e-2,)),
    "tracker_anderson_32o": Case(-62.25668, 300, (0.1,)),
    "h10_2.0": _small(partial(stretched.hydrogen_chain, 10, 2.0), 300, 5e-3),
    **{name: _small(generate, 15, 1.6e-3) for name, generate in stretched.SMALL.items()},
    **{f"{name}_singlet": _small(generate, 15, 1.6e-3, 0) for name, generate in stretched.SMALL.items()},
}


class LastTargetMet(Exception):
    pass


class Run:
    """One search. Its record is saved after each round, so that an interrupted one keeps its curve."""

    def __init__(self, molecule: majax.Molecule, case: Case, record_file: Path) -> None:
        self._molecule = molecule
        self._case = case
        self._record_file = record_file
        self._targets = list(case.targets)
        self._rounds: list[dict[str, float]] = []
        self._rows: list[list[str]] = []
        self._start = math.nan

    def search(self) -> None:
        problem = self._molecule.hamiltonian, self._molecule.reference
        self._start = time.perf_counter()
        with suppress(LastTargetMet), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", majax.MajaxWarning)
            last = adapt(*problem, time_limit=self._case.seconds, spin=self._case.spin, callback=self._after_round)
            self._rounds = self._rounds[:-1]  # its check has been refined
            self._note_round(last)
            has_warned = any(each.category is majax.MajaxWarning for each in caught)
            self._note_row(last, f"`{last.reason}`" + ", with a warning" * has_warned, self._judged(last))

    def _after_round(self, result: AdaptResult) -> None:
        self._note_round(result)
        if not self._targets or result.energy - self._case.best_known > self._targets[0]:
            return
        judged = self._judged(result)
        while judged - self._case.best_known <= self._targets[0]:
            self._note_row(result, "met", judged)
            self._targets.pop(0)
            if not self._targets:
                raise LastTargetMet

    def _judged(self, result: AdaptResult) -> float:
        """Its time and memory are left out of the rows. The search's own time limit still runs."""
        molecule = self._molecule if result.orbitals is None else self._molecule.rotated(result.orbitals)
        num_states = math.prod(math.comb(molecule.num_orbitals, count) for count in molecule.num_electrons)
        judge = second_truncation if result.orbital_choice == "given" else in_monomials
        if molecule.num_modes <= MAX_JUDGED_MODES and num_states <= MAX_JUDGED_STATES:
            judge = exact_energy
        seconds, energy = measuring.timed(
            lambda: measuring.in_new_process(judge, molecule, result.bare_circuit, result.bare_angles)
        )
        self._start += seconds
        return energy

    def _note_round(self, result: AdaptResult) -> None:
        self._rounds.append(result.rounds[-1]._asdict() | {"seconds": time.perf_counter() - self._start})
        self._save()

    def _note_row(self, result: AdaptResult, outcome: str, judged: float) -> None:
        best_known = self._case.best_known
        cells = [
            f"`{self._record_file.stem}`",
            f"{1e3 * self._targets[0]:g}" if self._targets else "none",
            outcome,
            measuring.duration(self._rounds[-1]["seconds"]),
            f"{measuring.peak_bytes() / measuring.GB:.1f} GB",
            result.orbital_choice,
            f"{result.num_gates:,}",
            f"{_millihartree(result.energy - best_known)} ± {_millihartree(result.uncertainty)}",
            _millihartree(result.search_energy - best_known),
            _millihartree(judged - best_known),
        ]
        self._rows.append(cells)
        self._save()
        print("| " + " | ".join(cells) + " |", flush=True)

    def _save(self) -> None:
        record = {"best_known": self._case.best_known, "rounds": self._rounds, "rows": self._rows}
        self._record_file.write_text(json.dumps(record))


def in_monomials(molecule: majax.Molecule, circuit: majax.Circuit, angles: np.ndarray) -> float:
    """With no limit on length, and no normal order: that errs at large angles, and the search's check has used it."""
    for threshold in JUDGED_SHARES:
        propagation = MonomialPropagation(molecule.hamiltonian, circuit, angles, threshold, Budget())
        energy, work = propagation.run(molecule.reference)
        if work > JUDGED_MONOMIALS:
            break
    return energy


def second_truncation(molecule: majax.Molecule, circuit: majax.Circuit, angles: np.ndarray) -> float:
    """Normal order at length 4, plus what length 6 changes in the circuit of the largest gates.

    It runs on `majax.expectation`, which shares no propagation with the search's check.
    """

    def energy(gates: majax.Circuit, length: int, min_coefficient: float | None) -> float:
        truncation = majax.Truncation(length, min_coefficient=min_coefficient, normal_order=True)
        return majax.expectation(molecule.hamiltonian, gates, molecule.reference, angles, truncation)

    largest = circuit.with_gates(circuit[index] for index in np.sort(np.argsort(-np.abs(angles))[:JUDGED_GATES]))
    return energy(circuit, 4, None) + energy(largest, 6, JUDGED_COEFFICIENT) - energy(largest, 4, JUDGED_COEFFICIENT)


def reference_energy(molecule: majax.Molecule) -> float:
    """By PySCF, of a closed shell whose first orbitals are the occupied ones: FCI if that fits, else CCSD(T)."""
    if molecule.num_modes <= MAX_EXACT_MODES:
        problem = molecule.one_body, molecule.two_body, molecule.num_orbitals, molecule.num_electrons
        energy, _ = fci.direct_spin0.kernel(*problem, tol=FCI_TOLERANCE)
        return float(molecule.constant + energy)
    calculation = ansatze.coupled_cluster(molecule)
    _, calculation.mo_coeff = calculation._scf.canonicalize(calculation.mo_coeff, calculation.mo_occ)  # as (T) needs
    return float(calculation.run().e_tot + calculation.ccsd_t())


def measure(molecule: majax.Molecule, case: Case, record_file: Path) -> None:
    Run(molecule, case, record_file).search()


def warm_up() -> None:
    """Compile the kernels, which then stay on disk."""
    molecule = majax.read_fcidump(WARM_UP_FILE)
    adapt(molecule.hamiltonian, molecule.reference, max_gates=WARM_UP_GATES, exact=False)
    adapt(molecule.hamiltonian, molecule.reference, max_gates=WARM_UP_GATES)


def _millihartree(hartree: float) -> str:
    return f"{1e3 * hartree:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME[:SECONDS]",
        help=f"of {', '.join(CASES)}, each with its time limit (default: all that are at hand; none with --report)",
    )
    parser.add_argument("--folder", type=Path, help="has NAME.fcidump (default: only those that PySCF generates)")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each name that comes without one")
    parser.add_argument("--records", type=Path, default=Path("build/adapt"), metavar="FOLDER", help="keeps the results")
    parser.add_argument("--report", type=Path, metavar="PLOT", help="print and draw all the records, also earlier ones")
    arguments = parser.parse_args()
    at_hand = [name for name, case in CASES.items() if arguments.folder or case.generate]
    words = arguments.names or ([] if arguments.report else at_hand)
    cases = dict(_named_case(word, at_hand, arguments.time_limit) for word in words)
    if cases:
        _run(cases, arguments.folder, arguments.records)
    if arguments.report:
        report(arguments.records, arguments.report)


def _named_case(word: str, at_hand: list[str], time_limit: float | None) -> tuple[str, Case]:
    name, _, seconds = word.partition(":")
    if name not in at_hand:
        raise SystemExit(f"{name} needs --folder" if name in CASES else f"{name} is not one of {', '.join(CASES)}")
    return name, CASES[name]._replace(seconds=float(seconds or time_limit or CASES[name].seconds))


def _run(cases: dict[str, Case], folder: Path | None, records: Path) -> None:
    records.mkdir(parents=True, exist_ok=True)
    measuring.in_new_process(warm_up)
    print(measuring.machine())
    measuring.print_table(HEADER, [])
    print(end="", flush=True)  # the rows come from other processes
    for name, case in cases.items():
        if folder is None or not case.is_file:
            assert case.generate is not None
            molecule = case.generate()
            best_known = _kept_reference_energy(molecule, records) if case.is_file else stretched.fci_energy(molecule)
            case = case._replace(best_known=best_known)
        else:
            molecule = majax.read_fcidump(folder / f"{name}.fcidump")
        measuring.in_new_process(measure, molecule, case, records / f"{name}.json")


def _kept_reference_energy(molecule: majax.Molecule, records: Path) -> float:
    """FCI takes minutes, so it is kept. The determinant's energy tells one molecule from another."""
    file = records / f"energy_{molecule.num_modes}_modes_{molecule.reference_energy:.6f}.txt"
    if not file.exists():
        file.write_text(str(measuring.in_new_process(reference_energy, molecule)))
    return float(file.read_text())


def report(records: Path, plot_file: Path) -> None:
    from matplotlib.figure import Figure

    files = [records / f"{name}.json" for name in CASES]
    saved = {file.stem: json.loads(file.read_text()) for file in files if file.exists()}
    if not saved:
        raise SystemExit(f"{records} holds no records")
    measuring.print_table(HEADER, (row for record in saved.values() for row in record["rows"]))

    saved = {name: record for name, record in saved.items() if name.removesuffix("_singlet") not in stretched.SMALL}
    plot_rows = math.ceil(len(saved) / PLOT_COLUMNS)
    figure = Figure((PLOT_WIDTH_INCHES, PLOT_ROW_INCHES * plot_rows), layout="constrained")
    figure.supylabel("mHa above the best known energy")
    for index, (name, record) in enumerate(saved.items()):
        columns = {key: np.array([each[key] for each in record["rounds"]]) for key in record["rounds"][0]}
        heights = 1e3 * (columns["energy"] - record["best_known"])
        ax = figure.add_subplot(plot_rows, PLOT_COLUMNS, index + 1, title=name, xlabel="gates")
        ax.set(xscale="log", yscale="log")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.errorbar(columns["num_gates"], heights, 1e3 * columns["uncertainty"], fmt=".-")
        for target in CASES[name].targets:
            ax.axhline(1e3 * target, color="grey", linestyle=":")
    figure.savefig(plot_file, dpi=90)


if __name__ == "__main__":
    main()
