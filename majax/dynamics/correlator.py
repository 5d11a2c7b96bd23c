"""What a correlation function is asked, checked once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from majax.algebra.channels import ParticleLoss
from majax.algebra.circuit import Circuit
from majax.algebra.complex_operators import ComplexOperator
from majax.algebra.monomials import lengths
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import State, StateLike, as_state
from majax.dynamics.arguments import Operators, operator_list
from majax.runtime.arrays import Array, namespace_of
from majax.support.errors import warn
from majax.surrogate.problem.statement import checked_circuit, checked_truncation
from majax.surrogate.rules import Engine
from majax.surrogate.truncation import Truncation, require_taken


class Correlator(NamedTuple):
    """The operators of a correlation function.

    Only Hermitian operators propagate, so the left operators are `parts @ combinations`.
    """

    parts: list[MajoranaOperator]
    combinations: np.ndarray  # [part, left operator]
    rights: list[ComplexOperator]
    state: State
    truncation: Truncation
    shape: tuple[int, ...]  # an axis for each side that was given as a list

    @classmethod
    def checked(
        cls, left: Operators, right: Operators, circuit: Circuit, state: StateLike, truncation: Truncation | None
    ) -> "Correlator":
        num_modes = checked_circuit(circuit).num_modes
        lefts = operator_list(left, num_modes)
        rights = operator_list(right, num_modes)
        truncation = checked_truncation(truncation)
        require_taken(truncation, Engine.CORRELATION)
        parts = []
        combinations = []
        for operator, unit in zip(lefts, np.eye(len(lefts), dtype=complex), strict=True):
            parts.append(operator.real)
            combinations.append(unit)
            if len(operator.imag):
                parts.append(operator.imag)
                combinations.append(1j * unit)
        _warn_of_odd_loss(parts, circuit)
        shape = tuple(len(listed) for given, listed in ((left, lefts), (right, rights)) if isinstance(given, Iterable))
        return cls(parts, np.array(combinations), rights, as_state(state, num_modes), truncation, shape)

    def combine(self, of_parts: Array) -> Array:
        """Combine the parts, from `[..., right operator, part]` to `[..., *shape]`."""
        combined = namespace_of(of_parts).einsum("...rp,pl->...lr", of_parts, self.combinations)
        return combined.reshape(of_parts.shape[:-2] + self.shape)


def _warn_of_odd_loss(parts: list[MajoranaOperator], circuit: Circuit) -> None:
    has_loss = any(isinstance(gate, ParticleLoss) for gate in circuit.gates)
    if has_loss and any((lengths(part.rows) % 2).any() for part in parts):
        warn(
            "particle_loss acts on an odd operator by its Kraus operators alone, without the sign that a bath of "
            "fermions would add, so this is not the Green's function of such a bath"
        )
