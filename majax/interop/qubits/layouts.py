"""Where a transpiler has put the qubits: by a circuit's layout, or by its final measurements."""

from typing import TYPE_CHECKING

import numpy as np

from majax.interop.frame.choice import evident_turns
from majax.interop.frame.clifford_frame import split
from majax.interop.qubits.program import Program
from majax.support.errors import InputError, warn
from majax.support.messages import Argument, Message, Remedy

if TYPE_CHECKING:
    from qiskit.circuit import QuantumCircuit

_APPLY = Argument("apply_layout=True", ("--qubits measured",))
_KEEP = Argument("apply_layout=False", ("--qubits declared",))


def check_layout_option(apply_layout: object) -> None:
    if apply_layout is not None and not isinstance(apply_layout, bool | np.bool_):
        raise InputError(f"apply_layout must be True, False or None, not {apply_layout!r}")


def transpiled_ends(source: "QuantumCircuit", apply_layout: bool | None) -> list[int] | None:
    """Return the device's qubit on which each original one ends; None if the device's qubits are to be kept."""
    layout = source.layout
    if layout is None:
        if apply_layout:
            warn(
                "apply_layout=True does nothing, because the circuit has no layout. decompose(), inverse() and "
                "OpenQASM all lose it: import the circuit as the transpiler returned it"
            )
        return None
    if apply_layout:
        if len(layout.initial_index_layout()) != source.num_qubits:
            raise InputError("the circuit's layout is for another number of qubits, so it cannot be applied")
        return list(layout.final_index_layout())
    starts = layout.initial_index_layout(filter_ancillas=True)
    if apply_layout is None and not starts == layout.final_index_layout() == list(range(len(starts))):
        warn(
            "the circuit's layout moves its qubits, so observables of the original circuit do not fit it; pass "
            "apply_layout=True to get the original qubits back, or apply_layout=False to keep the device's"
        )
    return None


def measured_ends(program: Program, apply_layout: bool | None, name: str) -> list[int] | None:
    """Return the qubit that each bit reads, in the bits' order; None if the declared qubits are to be kept.

    By default they count only if they look like a transpiler's: one register that reads every qubit in use.
    """
    bits = sorted(program.measured)
    ends = [program.measured[bit] for bit in bits]
    is_one_to_one = len(set(ends)) == len(ends)
    if apply_layout:
        if not ends:
            warn(_APPLY, f" does nothing, because {name} has no final measurements to take a layout from")
        if not is_one_to_one:
            raise InputError(f"{name} measures a qubit into two bits, so its measurements are no layout")
        return ends or None
    stay = ends == list(range(len(ends))) or ends == [bit.place for bit in bits]
    if apply_layout is not None or stay or not is_one_to_one:
        return None
    fills_register = bits == [(bits[0].register, place) for place in range(len(bits))]
    is_layout = fills_register and len(ends) > 1 and program.touched <= set(ends)
    place, qubit = next((place, qubit) for place, qubit in enumerate(ends) if place != qubit)
    taken = "That is taken as a layout: qubit k is the one that bit k reads" if is_layout else "They keep their numbers"
    cause = f"{name} measures its qubits out of order, such as qubit {qubit} into bit {place}. {taken}"
    remedies = [Remedy("pass ", _APPLY, " for the bits' order"), Remedy(_KEEP, " for the declared one")]
    warn(Message(cause, remedies=remedies))
    return ends if is_layout else None


def completed(ends: list[int], num_qubits: int) -> list[int]:
    """Append the qubits that are left."""
    return ends + sorted(set(range(num_qubits)) - set(ends))


def undo_layout(program: Program, starts: list[int], ends: list[int]) -> None:
    """Make qubit `k` the one that starts on `starts[k]` and ends on `ends[k]`. Both list all the qubits."""
    names = np.argsort(starts).tolist()
    program.rename(names)
    program.permute([names[end] for end in ends])


def traced_starts(program: Program, ends: list[int]) -> list[int]:
    """Return where each of `ends` started, if the Clifford gates only move the qubits about; or else `ends`.

    Any answer gives the same state from |0…0⟩, but the true one leaves no swaps in the frame.
    """
    frame = split(program.num_qubits, program.rotations, evident_turns).frame
    images = [frame.image("Z", [end]) for end in ends]
    supports = [image.x | image.z for image in images]
    if all(support.bit_count() == 1 for support in supports):
        return [support.bit_length() - 1 for support in supports]
    return ends
