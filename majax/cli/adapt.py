"""`majax adapt`: from a molecule's integrals to a circuit for its ground state."""

import argparse
import os
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from majax.cli import options
from majax.support.errors import InputError, MajaxWarning
from majax.support.extras import require
from majax.support.files import atomic_write

SUMMARY = "grow a circuit for a molecule's ground state, gate by gate"
EXAMPLES = """\
examples:
  majax adapt n2.fcidump --max-gates 60 --qasm n2.qasm
  majax adapt n2.fcidump --time-limit 600 --optimize-orbitals --plot n2.png
  majax adapt n2.fcidump --resume
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_molecule_options(parser)
    parser.add_argument(
        "--pool", choices=("excitations", "majorana"), default="excitations", help="(default: %(default)s)"
    )
    parser.add_argument("--gates-per-round", type=options.whole_number, metavar="N", help="(default: as many as pay)")
    parser.add_argument("--optimize-orbitals", action="store_true", help="end the circuit with orbital rotations")
    options.add_truncation_options(parser, "6, tightened as needed")
    _add_energy(parser, "--tolerance", "warn when an energy is off by more (default: %(default)s)", 1.6e-3)
    options.add_memory_option(parser)

    stops = parser.add_argument_group("when to stop")
    stops.add_argument("--max-gates", "--gates", type=options.whole_number, metavar="N", help="at this many gates")
    _add_energy(stops, "--min-gain", "when no gate gains this much (default: %(default)s)", 1e-5)
    stops.add_argument("--target-energy", type=float, metavar="HARTREE", help="once the energy is this low")
    stops.add_argument("--time-limit", type=options.positive_number, metavar="SECONDS", help="before this time is up")

    saving = parser.add_argument_group("checkpoints")
    saving.add_argument(
        "--checkpoint", metavar="FILE", help="saved each round (default: FILE's stem + .adapt.json, here)"
    )
    saving.add_argument("--resume", action="store_true", help="go on from the checkpoint")

    output = parser.add_argument_group("output")
    output.add_argument("--qasm", metavar="FILE", help="write the circuit as OpenQASM 3")
    output.add_argument("--rdm", metavar="FILE", help="write the reduced density matrices as .npz")
    output.add_argument("--plot", metavar="FILE", help="draw the energy against the gate count")
    output.add_argument("--no-properties", action="store_true", help="skip particle number, spin and occupations")
    output.add_argument("--ground-energy", type=float, metavar="E0", help="the exact energy, to compare with")
    output.add_argument("--excited-energy", type=float, metavar="E1", help="with E0, gives a bound on the state error")
    options.add_json_option(parser)


def _add_energy(group: Any, name: str, meaning: str, default: float) -> None:
    group.add_argument(name, type=options.positive_number, default=default, metavar="HARTREE", help=meaning)


def run(arguments: argparse.Namespace) -> None:
    from majax.adaptive import adapt
    from majax.interop import cnot_count, to_qasm

    checkpoint = arguments.checkpoint or f"{Path(arguments.fcidump).stem}.adapt.json"
    _check_outputs(arguments, checkpoint)
    molecule = options.molecule_from(arguments)
    passed_on = "pool max_gates min_gain target_energy time_limit gates_per_round optimize_orbitals tolerance resume"
    result = adapt(
        molecule.hamiltonian,
        molecule.reference,
        truncation=options.truncation_from(arguments),
        checkpoint=checkpoint,
        max_memory=arguments.max_memory,
        **{name: getattr(arguments, name) for name in passed_on.split()},
    )
    if arguments.qasm:
        with atomic_write(arguments.qasm) as file:
            file.write(to_qasm(result.circuit, result.reference, result.angles).encode())
    if arguments.plot:
        figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
        result.plot(exact=arguments.ground_energy, ax=figure.subplots())
        with atomic_write(arguments.plot) as file:
            figure.savefig(file, format=_image_format(arguments.plot))

    names = ("energy", "uncertainty", "search_energy", "trusted", "reason", "num_gates")
    facts = {name: getattr(result, name) for name in names}
    facts |= {
        "cnots": cnot_count(result.circuit),
        "reference_energy": result.rounds[0].energy,
        "checkpoint": checkpoint,
    }
    facts |= _properties(result, molecule, arguments) | {"state_error_bound": _state_error(result, arguments)}
    if arguments.json:
        facts |= {"occupied": result.reference, "truncation": asdict(result.truncation), "orbitals": result.orbitals}
        facts |= {"rounds": [each._asdict() for each in result.rounds], "circuit": result.circuit.to_dict()}
        options.print_json(facts | {"angles": result.angles})
    else:
        options.print_summary(_summary(result, facts, arguments.ground_energy))


def _check_outputs(arguments: argparse.Namespace, checkpoint: str) -> None:
    """Whatever could fail after the search fails before it."""
    from majax.chemistry.overlap import state_error_bound
    from majax.support.checks import real_number

    outputs = [name for name in (checkpoint, arguments.qasm, arguments.rdm, arguments.plot) if name]
    for name in outputs:
        options.check_output(name, arguments.fcidump)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise InputError("the checkpoint, --qasm, --rdm and --plot each need a file of their own")
    if arguments.plot:
        formats = require("matplotlib.backend_bases", "plot").FigureCanvasBase.get_supported_filetypes()
        if _image_format(arguments.plot) not in formats:
            raise InputError(f"cannot draw {arguments.plot}: its name must end in .png, .pdf, .svg or the like")
    if arguments.ground_energy is not None:
        real_number(arguments.ground_energy, "--ground-energy")
    if arguments.excited_energy is not None:
        if arguments.ground_energy is None:
            raise InputError("--excited-energy needs --ground-energy too")
        state_error_bound(arguments.ground_energy, arguments.ground_energy, arguments.excited_energy)


def _image_format(name: str) -> str:
    return Path(name).suffix[1:].lower() or "png"


def _properties(result: Any, molecule: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    from majax.chemistry.density import density_matrices

    if arguments.no_properties and not arguments.rdm:
        return {}
    try:
        density = density_matrices(
            result.circuit, result.reference, result.angles, result.truncation, max_memory=arguments.max_memory
        )
    except MemoryError as error:
        if arguments.rdm:
            raise
        warnings.warn(f"no properties: {error}", MajaxWarning, stacklevel=1)
        return {}
    if arguments.rdm:
        matrices = ("one_body", "two_body", "one_body_by_spin", "two_body_by_spin")
        with atomic_write(arguments.rdm) as file:
            np.savez(file, **{name: getattr(density, name) for name in matrices})
    # The other two need the overlap of the alpha and the beta orbitals, which an unrestricted file does not hold.
    names = ("particle_number", "spin_z", *("spin_squared", "natural_occupations") * molecule.restricted)
    return {name: getattr(density, name) for name in names}


def _state_error(result: Any, arguments: argparse.Namespace) -> float | None:
    from majax.chemistry.overlap import state_error_bound

    if arguments.excited_energy is None:
        return None
    try:
        return state_error_bound(result.energy + result.uncertainty, arguments.ground_energy, arguments.excited_energy)
    except InputError as error:
        warnings.warn(f"no bound on the state error: {error}", MajaxWarning, stacklevel=1)
        return None


def _summary(result: Any, facts: dict[str, Any], ground_energy: float | None) -> dict[str, Any]:
    def shown(name: str) -> str | None:
        value = facts.get(name)
        return None if value is None else " ".join(f"{each:z.4f}" for each in np.atleast_1d(value))

    rotations = len(result.circuit.gates) - result.num_gates
    layer = f"{rotations:,} orbital rotations, " if rotations else ""
    return {
        "circuit": f"{result.num_gates:,} gates, {layer}{facts['cnots']:,} CNOTs",
        "search": f"{len(result.rounds) - 1} rounds, {result.rounds[-1].seconds:.1f} s, stopped by {result.reason}",
        "reference energy": f"{facts['reference_energy']:.9f} Ha",
        "search energy": f"{result.search_energy:.9f} Ha  with {result.truncation}",
        "energy": f"{result.energy:.9f} Ha  ± {result.uncertainty:.1e} (checked with no limit on length)",
        "trusted": "yes" if result.trusted else "NO",
        "above E0": None if ground_energy is None else f"{1000 * (result.energy - ground_energy):.3f} mHa",
        "state error at most": shown("state_error_bound"),
        "particle number": shown("particle_number"),
        "Sz": shown("spin_z"),
        "S^2": shown("spin_squared"),
        "natural occupations": shown("natural_occupations"),
        "checkpoint": facts["checkpoint"],
    }
