"""`majax optimize`: from a molecule's integrals to an optimised, saved surrogate."""

import argparse
import warnings
from typing import Any

from majax.cli import options
from majax.support.errors import MajaxWarning
from majax.surrogate.truncation import Truncation

SUMMARY = "optimise a molecule's most promising excitations through a compiled surrogate"
EXAMPLES = """\
examples:
  majax optimize n2.fcidump --gates 60 --output n2.majax
  majax optimize n2.fcidump --gates 60 --max-length 8 --json
  majax optimize n2.fcidump --gates 60 --tolerance 1e-4
"""

_DEFAULT = Truncation(max_length=6)
_TIGHTENINGS = 3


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
    import majax

    options.check_output(arguments.output, arguments.fcidump)
    molecule = options.molecule_from(arguments)
    problem = molecule.hamiltonian, majax.promising_excitations(molecule, arguments.gates), molecule.reference
    with options.client_from(arguments) as client:
        energy, result = _optimised(problem, arguments, client)
        if arguments.output:
            energy.save(arguments.output, result.angles)
    error = None if arguments.no_error_estimate else _estimate(problem, result.angles, energy.truncation, arguments)
    reference_energy = float(molecule.hamiltonian.expectation(molecule.reference))
    if arguments.json:
        facts = {"energy": result.energy, "error_estimate": error, "reference_energy": reference_energy}
        facts |= {"occupied": molecule.reference, "steps": result.steps, "reason": result.reason}
        options.print_json(facts | options.describe(energy) | {"angles": result.angles, "output": arguments.output})
        return
    alpha, beta = molecule.num_electrons
    beside = "" if error is None else f"  ± {error:.1e} (estimated truncation error)"
    options.print_summary(
        {
            "molecule": f"{molecule.num_orbitals} orbitals, {alpha} alpha and {beta} beta electrons",
            **options.summarise(energy),
            "optimiser": f"{result.steps} steps of L-BFGS, stopped by {result.reason}",
            "reference energy": f"{reference_energy:.9f} Ha",
            "energy": f"{result.energy:.9f} Ha{beside}",
            "saved to": arguments.output,
        }
    )


def _optimised(problem: tuple[Any, Any, Any], arguments: argparse.Namespace, client: Any) -> tuple[Any, Any]:
    """A tolerance is judged at the optimised angles, which depend on the truncation; so the two take turns."""
    import majax
    from majax.analysis import choose_truncation

    def optimise(truncation: Truncation, start: Any) -> tuple[Any, Any]:
        energy = majax.build(
            *problem, truncation, max_memory=arguments.max_memory, scratch=arguments.scratch, client=client
        )
        return energy, majax.minimize(energy, start, max_steps=arguments.max_steps)

    chosen = options.truncation_from(arguments)
    energy, result = optimise(chosen or _DEFAULT, None)
    if arguments.tolerance is None:
        return energy, result
    for _ in range(_TIGHTENINGS):
        truncation = choose_truncation(
            *problem, result.angles, arguments.tolerance, truncation=chosen, max_memory=arguments.max_memory
        )
        if truncation == energy.truncation:
            return energy, result
        energy, result = optimise(truncation, result.angles)
        if (
            majax.estimate_error(*problem, result.angles, truncation, max_memory=arguments.max_memory)
            <= arguments.tolerance
        ):
            return energy, result
    warnings.warn(
        "optimising keeps moving the error past the tolerance; set a higher --max-length", MajaxWarning, stacklevel=1
    )
    return energy, result


def _estimate(
    problem: tuple[Any, Any, Any], angles: Any, truncation: Truncation, arguments: argparse.Namespace
) -> float | None:
    """The result is worth printing even if its error cannot be had."""
    import majax

    try:
        return majax.estimate_error(*problem, angles, truncation, max_memory=arguments.max_memory)
    except MemoryError as error:
        warnings.warn(f"no error estimate: {error}", MajaxWarning, stacklevel=1)
        return None
