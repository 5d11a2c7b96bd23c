"""Circuits in which every gate has a parameter of its own."""

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate


def numbered(num_modes: int, gates: Iterable[UnitaryGate], after: Iterable[UnitaryGate] = ()) -> Circuit:
    """A circuit in which each of `gates` has its own parameter. The numbered ones of `after` follow theirs."""
    own = [replace(gate, parameter=index) for index, gate in enumerate(gates)]
    shifted = [replace(gate, parameter=len(own) + cast(int, gate.parameter)) for gate in after]
    return Circuit(num_modes, own + shifted)
