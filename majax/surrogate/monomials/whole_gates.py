"""Qubit gates that `max_pauli_weight` cuts only after their last rotation.

Halfway through a `swap`, a string on one qubit is on two. An imported gate is therefore written as consecutive
`CompositeGate`s with one name, which `whole_gate_name` gives.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from majax.algebra.circuit import Circuit
from majax.surrogate.problem.limits import ANY_WEIGHT, Limits
from majax.surrogate.problem.pauli_weight import pauli_rows, pauli_weights
from majax.surrogate.truncation import Truncation

_PREFIX = "qubit_gate_"


def whole_gate_name(number: int) -> str:
    return f"{_PREFIX}{number}"


class WholeGates(NamedTuple):
    """A walk's steps in runs. Each run is one whole gate, under `inner_limits`, or else lies between two such."""

    stops: list[int]
    are_whole: list[bool]
    inner_limits: Limits


def whole_gates_of(circuit: Circuit, order: np.ndarray, truncation: Truncation) -> WholeGates | None:
    """Find them among the circuit's steps in a walk's `order`. Give None if no cut could fall inside one."""
    if Limits.of(truncation, circuit.num_modes).pauli_weight == ANY_WEIGHT or not len(order):
        return None
    names = np.array([getattr(gate, "name", "") for gate in circuit.gates])
    is_part = np.char.startswith(names, _PREFIX)
    owners = np.cumsum(~is_part | np.append(True, names[1:] != names[:-1]))
    gates = circuit.steps.gates[order]
    goes_on = is_part[gates[1:]] & (np.diff(owners[gates]) == 0) & (np.diff(order) < 0)
    starts = np.flatnonzero(np.append(True, ~goes_on))
    generators = circuit.steps.generators[order]
    # A rotation on one qubit changes no weight, but it can unpair a string that was kept for being paired.
    matters = truncation.keep_paired | (pauli_weights(generators) > 1)
    are_whole = np.add.reduceat(matters.astype(np.int64), starts) > 1
    if not are_whole.any():
        return None

    letters = np.bitwise_or.reduceat(pauli_rows(generators), starts)[are_whole]
    most_qubits = int(np.bitwise_count(letters).sum(axis=1).max())
    assert truncation.max_pauli_weight is not None
    unpaired = truncation.max_pauli_weight + most_qubits
    if truncation.max_unpaired is not None:
        unpaired = min(unpaired, truncation.max_unpaired)
    inner = replace(truncation, max_pauli_weight=None, max_unpaired=unpaired)
    ends_run = are_whole | np.append(are_whole[1:], True)
    stops = np.append(starts[1:], len(order))
    return WholeGates(stops[ends_run].tolist(), are_whole[ends_run].tolist(), Limits.of(inner, circuit.num_modes))
