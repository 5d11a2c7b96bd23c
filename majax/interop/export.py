"""The gates of an export, plain or compact, and what can be known of them without writing them."""

import itertools
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from majax.algebra import Circuit
from majax.algebra.angles import ThetaLike
from majax.algebra.states import StateLike
from majax.interop.compact.blocks import blocks_of
from majax.interop.compact.masks import mask_of
from majax.interop.compact.plan import Plan, candidate_plans, planned_gates
from majax.interop.qubit_gates import QubitGate, check_unitary, occupied_modes, pauli_steps, plain_gates


class _Choice(NamedTuple):
    """The plan with the fewest CNOTs; None if the plain gates have fewer still."""

    plan: Plan | None
    cnots: int


def cnot_count(circuit: Circuit, *, compact: bool = False) -> int:
    """The number of CNOT gates that `to_qasm` and `to_qiskit` write for a circuit.

    Args:
        circuit: a circuit without noise.
        compact: count those that they write with `compact=True`, which are never more.

    Returns:
        The count, which holds at any angles and for any occupied modes, on qubits that are all connected.

    Raises:
        InputError: if a gate is not unitary.

    Example:
        >>> import majax
        >>> double = majax.Circuit(4, [majax.excitation((0, 1), (2, 3), parameter=0)])
        >>> majax.interop.cnot_count(double), majax.interop.cnot_count(double, compact=True)
        (14, 3)
    """
    check_unitary(circuit)
    return _compact_choice(circuit).cnots if compact else _cnots(plain_gates(pauli_steps(circuit, None), ()))


def compact_order(circuit: Circuit) -> tuple[int, ...]:
    """The order in which `to_qasm` and `to_qiskit` put the modes on the qubits, with `compact=True`.

    Args:
        circuit: a circuit without noise.

    Returns:
        The mode on each qubit, at any angles and for any occupied modes. Jordan-Wigner strings follow this order, so
        convert observables with `to_qiskit(observable, order=order)`: permuting their qubits is not enough.

    Raises:
        InputError: if a gate is not unitary.

    Example:
        >>> import majax
        >>> hops = [majax.hopping(modes, parameter=0) for modes in [(0, 2), (1, 3)] * 5]
        >>> order = majax.interop.compact_order(majax.Circuit(4, hops))
        >>> abs(order.index(0) - order.index(2))
        1
    """
    check_unitary(circuit)
    plan = _compact_choice(circuit).plan
    return tuple(range(circuit.num_modes)) if plan is None else plan.order


def qubit_gates(circuit: Circuit, occupied: StateLike, angles: ThetaLike | None, compact: bool) -> Iterable[QubitGate]:
    """Prepare the occupied modes from |0…0⟩ and apply the circuit, up to a global phase."""
    check_unitary(circuit)
    modes = occupied_modes(occupied, circuit.num_modes)
    steps = pauli_steps(circuit, angles)
    plan = _compact_choice(circuit).plan if compact else None
    return plain_gates(steps, modes) if plan is None else planned_gates(blocks_of(steps), plan, mask_of(modes))


# The gates, their count and the order are usually asked for in turn, and one search serves them all.
@lru_cache(maxsize=1)
def _compact_choice(circuit: Circuit) -> _Choice:
    steps = pauli_steps(circuit, None)
    blocks = blocks_of(steps)
    plans = candidate_plans(blocks, circuit.num_modes)
    best = min((_Choice(plan, _cnots(planned_gates(blocks, plan, 0))) for plan in plans), key=lambda each: each.cnots)
    plain_cnots = (gate for gate in plain_gates(steps, ()) if gate.name == "cx")
    count = _cnots(itertools.islice(plain_cnots, best.cnots))
    return _Choice(None, count) if count < best.cnots else best


def _cnots(gates: Iterable[QubitGate]) -> int:
    return sum(gate.name == "cx" for gate in gates)
