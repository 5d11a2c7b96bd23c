"""`majax optimize`: from a molecule's integrals to an optimised, saved surrogate."""

import argparse
import warnings
from typing import TYPE_CHECKING

from majax.cli import options, printing
from majax.support.errors import MajaxWarning
from majax.support.outputs import check_output

if TYPE_CHECKING:
    import numpy as np

    from majax.chemistry.molecule import Molecule
    from majax.optimize.result import MinimizeResult
    from majax.runtime.surrogate import Surrogate
    from majax.support.memory import Size

SUMMARY = "optimise a molecule's most promising excitations through a compiled surrogate"
EXAMPLES = """\
examples:
  majax optimize n2.fcidump --gates 60 --output n2.majax
  majax optimize n2.fcidump --gates 60 --max-length 8 --json
  majax optimize n2.fcidump --gates 60 --tolerance 1e-4
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_molecule_options(parser)
    parser.add_argument("--gates", type=options.whole_number, default=50, metavar="N", help="excitations (default: 50)")
    options.add_truncation_options(parser)
    parser.add_argument(
        "--tolerance",
        type=options.positive_number,
        metavar="HARTREE",
        help="pick the cheapest truncation whose estimated error is at most this",
    )
    parser.add_argument("--no-error-estimate", action="store_true", help="do not estimate the truncation error")
    parser.add_argument(
        "--max-steps", type=options.whole_number, default=1000, metavar="N", help="of L-BFGS (default: 1000)"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="save the surrogate with its optimised angles")
    options.add_memory_option(parser)
    parser.add_argument("--scratch", metavar="FOLDER", help="keep the tape on disk there")
    options.add_scheduler_option(parser, "build and keep the tape")
    options.add_json_option(parser)


def run(arguments: argparse.Namespace) -> None:
    from majax.chemistry.excitations import promising_excitations
    from majax.optimize.to_tolerance import minimize_to_tolerance

    check_output(arguments.output, arguments.fcidump)
    molecule = options.molecule_from(arguments)
    circuit = promising_excitations(molecule, arguments.gates)
    with options.client_from(arguments) as client:
        energy, result = minimize_to_tolerance(
            molecule.hamiltonian,
            circuit,
            molecule.reference,
            options.truncation_from(arguments),
            tolerance=arguments.tolerance,
            max_steps=arguments.max_steps,
            max_memory=arguments.max_memory,
            scratch=arguments.scratch,
            client=client,
        )
        if arguments.output:
            energy.save(arguments.output, result.angles)
    error = None if arguments.no_error_estimate else _error_estimate(energy, result.angles, arguments.max_memory)
    show = _print_json if arguments.json else _print_summary
    show(molecule, energy, result, error, arguments.output)


def _error_estimate(energy: "Surrogate", angles: "np.ndarray", max_memory: "Size | None") -> float | None:
    """The result is worth printing even if its error cannot be had."""
    from majax.analysis.estimate import estimate_error

    try:
        return estimate_error(
            energy.observable, energy.circuit, energy.state, angles, energy.truncation, max_memory=max_memory
        )
    except MemoryError as error:
        warnings.warn(f"no error estimate: {error}", MajaxWarning, stacklevel=1)
        return None


def _print_json(
    molecule: "Molecule", energy: "Surrogate", result: "MinimizeResult", error: float | None, output: str | None
) -> None:
    printing.print_json(
        {
            "energy": result.energy,
            "error_estimate": error,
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
    error_bar = "" if error is None else f"  ± {error:.1e} (estimated truncation error)"
    printing.print_summary(
        {
            "molecule": size,
            **printing.summarise(energy),
            "optimiser": f"{result.steps} steps of L-BFGS, stopped by {result.reason}",
            "reference energy": f"{_reference_energy(molecule):.9f} Ha",
            "energy": f"{result.energy:.9f} Ha{error_bar}",
            "saved to": output,
        }
    )


def _reference_energy(molecule: "Molecule") -> float:
    return float(molecule.hamiltonian.expectation(molecule.reference))
