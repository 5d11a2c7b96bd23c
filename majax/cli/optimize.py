"""`majax optimize`: from a molecule's integrals to an optimised, saved surrogate."""

import argparse
import math
from typing import TYPE_CHECKING

from majax.cli import options, printing
from majax.support.errors import warn
from majax.support.outputs import check_output

if TYPE_CHECKING:
    from distributed import Client

    from majax.algebra.circuit import Circuit
    from majax.chemistry.molecule import Molecule
    from majax.optimize.result import MinimizeResult
    from majax.runtime.surrogate import Surrogate

SUMMARY = "optimise a molecule's most promising excitations through a compiled surrogate"
EXAMPLES = """\
examples:
  majax optimize n2.fcidump --gates 60 --output n2.majax
  majax optimize n2.fcidump --gates 60 --max-length 8 --json
  majax optimize n2.fcidump --gates 60 --tolerance 1e-4
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_molecule_options(parser)
    parser.add_argument(
        "--gates",
        type=options.whole_number,
        default=50,
        metavar="N",
        help="take this many of the most promising single and double excitations (default: %(default)s)",
    )
    options.add_truncation_options(parser, "chosen for chemical accuracy")
    accuracy = parser.add_mutually_exclusive_group()
    accuracy.add_argument(
        "--tolerance",
        type=options.positive_number,
        metavar="HARTREE",
        help="pick the cheapest truncation whose estimated error at the minimum is at most this "
        "(default: the truncation is not chosen again at the minimum)",
    )
    accuracy.add_argument("--no-check", action="store_true", help="follow the surrogate with no second opinion")
    parser.add_argument("--no-error-estimate", action="store_true", help="give no estimate of the truncation error")
    parser.add_argument(
        "--max-steps",
        type=options.whole_number,
        default=1000,
        metavar="N",
        help="stop the optimiser, L-BFGS, after this many steps (default: %(default)s)",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="save the surrogate with its optimised angles (default: nothing is saved)",
    )
    options.add_memory_option(parser)
    parser.add_argument("--scratch", metavar="FOLDER", help="keep the tape on disk in this folder (default: in memory)")
    options.add_scheduler_option(parser, "build and keep the tape")
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from majax.chemistry.excitations import promising_excitations

    check_output(arguments.output, arguments.fcidump)
    molecule = options.molecule_from(arguments)
    circuit = promising_excitations(molecule, arguments.gates)
    with options.client_from(arguments) as client:
        energy, result = _minimum(molecule, circuit, arguments, client)
        if arguments.output:
            energy.save(arguments.output, result.angles)
    error = None if arguments.no_error_estimate else _error_estimate(energy, result, arguments.max_memory)
    show = _print_json if arguments.json else _print_summary
    show(molecule, energy, result, error, arguments.output)


def _minimum(
    molecule: "Molecule", circuit: "Circuit", arguments: argparse.Namespace, client: "Client | None"
) -> tuple["Surrogate", "MinimizeResult"]:
    from majax.optimize.to_tolerance import minimize_to_tolerance

    return minimize_to_tolerance(
        molecule.hamiltonian,
        circuit,
        molecule.reference,
        options.truncation_from(arguments),
        tolerance=arguments.tolerance,
        max_steps=arguments.max_steps,
        check=not arguments.no_check,
        max_memory=arguments.max_memory,
        scratch=arguments.scratch,
        client=client,
    )


def _error_estimate(energy: "Surrogate", result: "MinimizeResult", max_memory: int | None) -> float | None:
    """Estimate the error of `result.energy`: from the check, if there was one. Give None if nothing fits."""
    if result.checked_energy is not None and result.uncertainty is not None:
        error = abs(result.energy - result.checked_energy) + result.uncertainty
        return error if math.isfinite(error) else None

    from majax.checks.estimate import estimate_error

    try:
        return estimate_error(
            energy.observable, energy.circuit, energy.state, result.angles, energy.truncation, max_memory=max_memory
        )
    except MemoryError as refusal:
        warn("no error estimate: ", refusal)
        return None


def _print_json(
    molecule: "Molecule", energy: "Surrogate", result: "MinimizeResult", error: float | None, output: str | None
) -> None:
    printing.print_json(
        {
            "energy": result.energy,
            "error_estimate": error,
            "checked_energy": result.checked_energy,
            "uncertainty": result.uncertainty,
            "surrogate_energy": result.surrogate_energy,
            "trusted": result.trusted,
            "method": result.method,
            "reference_energy": _reference_energy(molecule),
            "occupied": molecule.reference,
            "steps": result.steps,
            "reason": result.reason,
            **printing.describe(energy),
            "angles": result.angles,
            "output": output,
        }
    )


def _print_summary(
    molecule: "Molecule", energy: "Surrogate", result: "MinimizeResult", error: float | None, output: str | None
) -> None:
    alpha, beta = molecule.num_electrons
    size = f"{molecule.num_orbitals} orbitals, {alpha} alpha and {beta} beta electrons"
    if molecule.spin_orbitals:
        size = f"{molecule.num_orbitals} spin orbitals, {alpha + beta} electrons"
    printing.print_summary(
        {
            **_energies(result, error),
            "reference energy": f"{_reference_energy(molecule):.9f} Ha",
            "molecule": size,
            **printing.summarise(energy),
            "optimiser": f"{result.steps} steps of L-BFGS, stopped by {result.reason}",
            "saved to": output,
        }
    )


def _energies(result: "MinimizeResult", error: float | None) -> dict[str, str]:
    """Give the lines of the energy to quote, and of what the optimiser saw if that is another."""
    if result.checked_energy is None or result.uncertainty is None:
        error_bar = "" if error is None else f"  ± {error:.1e} (estimated truncation error)"
        return {"energy": f"{result.energy:.9f} Ha{error_bar}"}
    assert result.surrogate_energy is not None
    own_error = abs(result.surrogate_energy - result.checked_energy) + result.uncertainty
    error_bar = "" if error is None else f"  ± {own_error:.1e} (estimated truncation error)"
    return {
        "energy": printing.checked_energy(result.checked_energy, result.uncertainty, result.method),
        "trusted": "yes" if result.trusted else "NO",
        "surrogate saw": f"{result.surrogate_energy:.9f} Ha{error_bar}",
    }


def _reference_energy(molecule: "Molecule") -> float:
    return float(molecule.hamiltonian.expectation(molecule.reference))
