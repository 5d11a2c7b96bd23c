"""A user's starting circuit, as gates that each have an angle of their own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from majax.adaptive.choice import LEAST_CURVATURE
from majax.adaptive.landscape import Landscape
from majax.adaptive.pools import fault_as_candidate
from majax.algebra.circuit import Circuit
from majax.algebra.energy_scale import largest_coupling
from majax.algebra.gates import UnitaryGate
from majax.algebra.numbering import numbered
from majax.algebra.operators import MajoranaOperator
from majax.support.errors import InputError


class Start(NamedTuple):
    gates: list[UnitaryGate]
    angles: np.ndarray

    @classmethod
    def checked(cls, start: object, num_modes: int) -> "Start":
        """From `(circuit, angles)`. Shared parameters are parted, and fixed angles set free."""
        if not isinstance(start, tuple | list) or len(start) != len(cls._fields) or not isinstance(start[0], Circuit):
            raise InputError(f"start must be a pair of a majax.Circuit and its angles, not {type(start).__name__}")
        circuit, angles = start
        if circuit.num_modes != num_modes:
            raise InputError(f"the starting circuit has {circuit.num_modes} modes, but the Hamiltonian {num_modes}")
        gates = []
        own_angles = []
        for index, gate in enumerate(circuit.bind(circuit.angle_vector(angles))):
            if not isinstance(gate, UnitaryGate):
                raise InputError(f"gate {index} of the starting circuit, {circuit[index]!r}, is not unitary")
            gates.append(replace(gate, parameter=0, scale=1.0, offset=0.0))
            own_angles.append(gate.offset)
            if fault := fault_as_candidate(gates[-1], num_modes):
                raise InputError(f"gate {index} of the starting circuit, {circuit[index]!r}, {fault}")
        return cls(gates, np.array(own_angles, float))

    def curvatures(self, hamiltonian: MajoranaOperator, reference: tuple[int, ...]) -> np.ndarray:
        """Those that each gate has alone."""
        scores = Landscape(hamiltonian, reference).scores(numbered(hamiltonian.num_modes, self.gates))
        return np.maximum(scores.curvatures, LEAST_CURVATURE * (largest_coupling(hamiltonian) or 1.0))
