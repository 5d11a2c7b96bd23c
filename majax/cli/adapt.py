"""`majax adapt`: from a molecule's integrals to a circuit for its ground state."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from majax.cli import options, printing
from majax.support.arguments import real_number
from majax.support.errors import InputError
from majax.support.figures import image_format, saved_plot
from majax.support.files import atomic_write
from majax.support.outputs import check_output

if TYPE_CHECKING:
    from majax.adaptive import AdaptResult
    from majax.algebra import Circuit
    from majax.chemistry import Molecule

SUMMARY = "grow a circuit for a molecule's ground state, gate by gate"
EXAMPLES = """\
examples:
  majax adapt n2.fcidump --max-gates 60 --qasm n2.qasm
  majax adapt n2.fcidump --time-limit 600 --optimize-orbitals --plot n2.png
  majax adapt n2.fcidump --resume
"""

_MILLIHARTREE_PER_HARTREE = 1000

# The properties of the state by their JSON keys. Those that were not computed are absent or None.
Properties = Mapping[str, float | np.ndarray | None]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_molecule_options(parser)
    parser.add_argument(
        "--pool",
        choices=("auto", "excitations", "generalised", "majorana"),
        default="auto",
        help="the gates to choose from: excitations out of the reference, up to triples; generalised singles and "
        "doubles between any modes; majorana rotations, which are cheaper but keep only the parity; or auto, for the "
        "excitations that the Hamiltonian needs (default: %(default)s)",
    )
    parser.add_argument(
        "--orbitals",
        choices=("auto", "given", "restricted", "unrestricted"),
        default="auto",
        help="search in the given orbitals, or in those of the lowest restricted or unrestricted mean field; auto "
        "decides by trial (default: %(default)s)",
    )
    parser.add_argument(
        "--spin", type=float, metavar="S", help="hold the total spin at this, the reference's |Sz| (default: free)"
    )
    parser.add_argument(
        "--exact",
        action=argparse.BooleanOptionalAction,
        help="work on a state vector, or never do (default: where that is cheaper)",
    )
    parser.add_argument(
        "--start",
        metavar="FILE",
        help="go on from the circuit and angles that majax optimize saved (default: no gates)",
    )
    parser.add_argument(
        "--gates-per-round",
        type=options.whole_number,
        metavar="N",
        help="add at most this many gates in a round (default: 30%% of a small circuit, and all of a large one)",
    )
    parser.add_argument("--optimize-orbitals", action="store_true", help="go on turning the orbitals in each round")
    options.add_truncation_options(parser, "4 in normal order, raised as needed, or none on a state vector")
    _add_energy(parser, "--tolerance", "warn when an energy may be off by more than this (default: 0.0016)")
    options.add_memory_option(parser)

    stops = parser.add_argument_group("when to stop")
    stops.add_argument(
        "--max-gates",
        "--gates",
        type=options.whole_number,
        metavar="N",
        help="stop at this many gates, not counting orbital rotations (default: no limit)",
    )
    _add_energy(stops, "--min-gain", "stop when no gate gains this much (default: 1e-5, less for large circuits)")
    stops.add_argument(
        "--target-energy",
        type=float,
        metavar="HARTREE",
        help="stop once the checked energy is this low (default: no target)",
    )
    stops.add_argument(
        "--time-limit",
        type=options.positive_number,
        metavar="SECONDS",
        help="start no round that is expected to end later than this (default: no limit)",
    )

    saving = parser.add_argument_group("checkpoints")
    saving.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="save the search here after each round (default: the input's stem + .adapt.json, in the current folder)",
    )
    saving.add_argument("--resume", action="store_true", help="go on from the checkpoint")

    output = parser.add_argument_group("output")
    output.add_argument("--qasm", metavar="FILE", help="write the circuit as OpenQASM 3 (default: no file)")
    output.add_argument(
        "--compact",
        action="store_true",
        help="count and write a circuit that prepares the same state from fewer CNOTs, with the modes in a new order",
    )
    output.add_argument("--rdm", metavar="FILE", help="write the reduced density matrices as .npz (default: no file)")
    output.add_argument(
        "--plot",
        metavar="FILE",
        help="draw the energy against the gate count, as .png, .pdf or .svg (default: no plot)",
    )
    output.add_argument("--no-properties", action="store_true", help="skip particle number, spin and occupations")
    output.add_argument(
        "--ground-energy",
        type=float,
        metavar="E0",
        help="print the height above this exact energy, in hartree (default: not printed)",
    )
    output.add_argument(
        "--excited-energy",
        type=float,
        metavar="E1",
        help="bound the state error, from E0 and this energy of the first excited state (default: not printed)",
    )
    options.add_json_option(parser)


def _add_energy(group: argparse._ActionsContainer, name: str, meaning: str) -> None:
    group.add_argument(name, type=options.positive_number, metavar="HARTREE", help=meaning)


def run(arguments: argparse.Namespace) -> None:
    from majax.interop import to_qasm

    checkpoint = arguments.checkpoint or f"{Path(arguments.fcidump).stem}.adapt.json"
    # Whatever could fail after the search fails before it.
    _check_outputs(arguments, checkpoint)
    _check_known_energies(arguments.ground_energy, arguments.excited_energy)
    molecule = options.molecule_from(arguments)
    if molecule.spin_orbitals and arguments.rdm:
        raise InputError("--rdm needs alpha and beta orbitals, but this file mixes the spins")
    try:
        result = _search(molecule, arguments, checkpoint)
    except KeyboardInterrupt as interrupt:
        if os.path.exists(checkpoint):
            interrupt.add_note(f"The finished rounds are in {checkpoint}; add --resume to go on from them.")
        raise

    if arguments.qasm:
        with atomic_write(arguments.qasm) as file:
            file.write(to_qasm(result.circuit, result.reference, result.angles, compact=arguments.compact).encode())
    if arguments.plot:
        with saved_plot(arguments.plot) as ax:
            result.plot(exact=arguments.ground_energy, ax=ax)
    properties = _requested_properties(result, molecule, arguments)
    if arguments.json:
        printing.print_json(_facts(result, properties, checkpoint, arguments.compact))
    else:
        printing.print_summary(_summary(result, properties, checkpoint, arguments.ground_energy, arguments.compact))


def _check_outputs(arguments: argparse.Namespace, checkpoint: str) -> None:
    outputs = [name for name in (checkpoint, arguments.qasm, arguments.rdm, arguments.plot) if name]
    for name in outputs:
        check_output(name, arguments.fcidump)
        if arguments.start:
            check_output(name, arguments.start)
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise InputError("the checkpoint, --qasm, --rdm and --plot each need a file of their own")
    if arguments.plot:
        image_format(arguments.plot)


def _check_known_energies(ground_energy: float | None, excited_energy: float | None) -> None:
    from majax.chemistry.overlap import state_error_bound

    if ground_energy is not None:
        real_number(ground_energy, "--ground-energy")
    if excited_energy is not None:
        if ground_energy is None:
            raise InputError("--excited-energy needs --ground-energy too")
        state_error_bound(ground_energy, ground_energy, excited_energy)  # only for its checks


def _start(path: str, molecule: Molecule) -> tuple[Circuit, np.ndarray]:
    from majax.algebra import FockState
    from majax.runtime.surrogate import load

    saved = load(path)
    if saved.angles is None:
        raise InputError(f"{path} was saved without angles, so a search cannot start from it")
    if not isinstance(saved.state, FockState) or saved.state.occupied != tuple(molecule.reference):
        raise InputError(f"the circuit of {path} acts on {saved.state!r}, not on the modes {list(molecule.reference)}")
    return saved.circuit, saved.angles


def _search(molecule: Molecule, arguments: argparse.Namespace, checkpoint: str) -> AdaptResult:
    from majax.adaptive import adapt

    return adapt(
        molecule.hamiltonian,
        molecule.reference,
        pool=arguments.pool,
        max_gates=arguments.max_gates,
        min_gain=arguments.min_gain,
        target_energy=arguments.target_energy,
        time_limit=arguments.time_limit,
        gates_per_round=arguments.gates_per_round,
        optimize_orbitals=arguments.optimize_orbitals,
        truncation=options.truncation_from(arguments),
        tolerance=arguments.tolerance,
        checkpoint=checkpoint,
        resume=arguments.resume,
        orbitals=arguments.orbitals,
        spin=arguments.spin,
        exact=arguments.exact,
        max_memory=arguments.max_memory,
        start=_start(arguments.start, molecule) if arguments.start else None,
    )


def _requested_properties(result: AdaptResult, molecule: Molecule, arguments: argparse.Namespace) -> Properties:
    from majax.adaptive.properties import state_error, state_properties

    properties: Properties = {}
    if not molecule.spin_orbitals and (arguments.rdm or not arguments.no_properties):
        properties = state_properties(
            result, restricted=molecule.restricted, max_memory=arguments.max_memory, density_file=arguments.rdm
        )
    bound = None
    if arguments.excited_energy is not None:
        bound = state_error(result, arguments.ground_energy, arguments.excited_energy)
    return {**properties, "state_error_bound": bound}


def _facts(result: AdaptResult, properties: Properties, checkpoint: str, compact: bool) -> dict[str, object]:
    from majax.interop import cnot_count, compact_order

    return {
        "energy": result.energy,
        "checked_energy": result.checked_energy,
        "uncertainty": result.uncertainty,
        "method": result.method,
        "surrogate_energy": result.surrogate_energy,
        "search_energy": result.search_energy,
        "trusted": result.trusted,
        "reason": result.reason,
        "num_gates": result.num_gates,
        "cnots": cnot_count(result.circuit, compact=compact),
        "mode_order": list(compact_order(result.circuit)) if compact else None,
        "reference_energy": result.rounds[0].energy,
        "checkpoint": checkpoint,
        **properties,
        "occupied": result.reference,
        "truncation": asdict(result.truncation),
        "orbital_choice": result.orbital_choice,
        "orbitals": None if result.orbitals is None else result.orbitals.real,
        "orbitals_imag": None if result.orbitals is None or np.isrealobj(result.orbitals) else result.orbitals.imag,
        "rounds": [each._asdict() for each in result.rounds],
        "circuit": result.circuit.to_dict(),
        "angles": result.angles,
    }


def _summary(
    result: AdaptResult, properties: Properties, checkpoint: str, ground_energy: float | None, compact: bool
) -> dict[str, str | None]:
    from majax.interop import cnot_count, compact_order

    def shown(name: str) -> str | None:
        value = properties.get(name)
        return None if value is None else " ".join(f"{each:z.4f}" for each in np.atleast_1d(value))

    num_orbital_rotations = len(result.circuit.gates) - result.num_gates
    orbital_rotations = f"{num_orbital_rotations:,} orbital rotations, " if num_orbital_rotations else ""
    cnots = cnot_count(result.circuit, compact=compact)
    above_ground = None
    if ground_energy is not None:
        above_ground = f"{_MILLIHARTREE_PER_HARTREE * (result.energy - ground_energy):.3f} mHa"
    return {
        "energy": printing.checked_energy(result.checked_energy, result.uncertainty, result.method),
        "trusted": "yes" if result.trusted else "NO",
        "search energy": f"{result.search_energy:.9f} Ha  with {result.truncation}",
        "reference energy": f"{result.rounds[0].energy:.9f} Ha",
        "circuit": f"{result.num_gates:,} gates, {orbital_rotations}{cnots:,} CNOTs",
        "modes on the qubits": " ".join(map(str, compact_order(result.circuit))) if compact else None,
        "orbitals": result.orbital_choice,
        "search": f"{len(result.rounds) - 1} rounds, {result.rounds[-1].seconds:.1f} s, stopped by {result.reason}",
        "above E0": above_ground,
        "state error at most": shown("state_error_bound"),
        "particle number": shown("particle_number"),
        "Sz": shown("spin_z"),
        "S^2": shown("spin_squared"),
        "natural occupations": shown("natural_occupations"),
        "checkpoint": checkpoint,
    }
