"""Monomials, operators, gates, circuits and states."""

from majax.algebra.channels import channel, dephasing, particle_loss
from majax.algebra.circuit import Circuit
from majax.algebra.exponentials import exponential, hopping, number_number_phase, number_phase, trotter_circuit
from majax.algebra.gates import Excitation, Gate, LinearMap, Rotation, excitation, rotation
from majax.algebra.models import hubbard, hubbard_chain, hubbard_grid, number_operator, spin_squared, spin_z
from majax.algebra.operators import MajoranaOperator
from majax.algebra.orbital_rotations import orbital_rotation
from majax.algebra.spin_order import block_to_interleaved, interleaved_to_block
from majax.algebra.states import FockState, ProductState, SlaterDeterminant, State, Superposition

__all__ = [
    "Circuit",
    "Excitation",
    "FockState",
    "Gate",
    "LinearMap",
    "MajoranaOperator",
    "ProductState",
    "Rotation",
    "SlaterDeterminant",
    "State",
    "Superposition",
    "block_to_interleaved",
    "channel",
    "dephasing",
    "excitation",
    "exponential",
    "hopping",
    "hubbard",
    "hubbard_chain",
    "hubbard_grid",
    "interleaved_to_block",
    "number_number_phase",
    "number_operator",
    "number_phase",
    "orbital_rotation",
    "particle_loss",
    "rotation",
    "spin_squared",
    "spin_z",
    "trotter_circuit",
]
