"""The Schrödinger picture as a propagation: the state takes the observable's place, in the transposed circuit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike, as_state
from majax.dynamics.evolved_state import EvolvedState
from majax.dynamics.expansion import expansion
from majax.dynamics.state_basis import PROPAGATE_OBSERVABLES, StateBasis
from majax.dynamics.transposition import transposed
from majax.runtime.arrays import is_traced
from majax.support.errors import InputError, MemoryLimitError
from majax.support.memory import Size, format_size
from majax.support.messages import (
    MAX_MEMORY,
    Message,
)
from majax.surrogate.numeric import propagate
from majax.surrogate.problem.budget import Budget, keep_fewer
from majax.surrogate.problem.statement import checked_circuit, checked_truncation
from majax.surrogate.rules import Engine
from majax.surrogate.truncation import Truncation, require_taken


class StateProblem(NamedTuple):
    """Propagating `initial`, which is `2ⁿ ρ`, through `transpose` evolves the state."""

    initial: MajoranaOperator
    transpose: Circuit
    basis: StateBasis
    budget: Budget

    @classmethod
    def checked(
        cls, circuit: Circuit, state: StateLike, truncation: Truncation | None, max_memory: Size | None
    ) -> "StateProblem":
        truncation = checked_truncation(truncation)
        require_taken(truncation, Engine.EVOLVED_STATE)
        initial_state = as_state(state, circuit.num_modes)
        budget = Budget(max_memory)
        basis = StateBasis(circuit, truncation, budget)
        transpose = transposed(circuit, basis)
        return cls(expansion(initial_state, basis), transpose, basis, budget)

    @contextmanager
    def propagating(self) -> Iterator[None]:
        """Replace the message of a walk that runs out of memory, since that counts the gates from the other end."""
        try:
            yield
        except MemoryLimitError as error:
            cause = f"the state started with {len(self.initial):,} monomials and outgrew "
            limit = f", which is {format_size(self.budget.limit)}"
            remedies = [*keep_fewer(self.basis.truncation), PROPAGATE_OBSERVABLES]
            raise MemoryLimitError(Message(cause, MAX_MEMORY, limit, remedies=remedies)) from error


def evolve(
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike | None = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
) -> EvolvedState:
    """The state `U(θ) ρ U(θ)†`, as the expectations of the monomials that the truncation keeps.

    Args:
        circuit: rotations, channels and particle loss.
        state: the occupied modes of a Fock state, or any other state.
        theta: the circuit's parameters, in radians. By default it has none. For unknown ones, see `build_evolved`.
        truncation: of the state; by default nothing is dropped. `min_coefficient` and `max_terms` are judged on the
            expectations. Under the other rules, every value within the cutoff is that of `majax.expectation`.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        An `EvolvedState`, whose `expectation` takes one observable or a list.

    Raises:
        InputError: for normal order, or a `LinearMap`, which are defined on observables alone; or if the initial
            state has more than `max_terms` monomials.
        MemoryLimitError: if the state does not fit; at once, if it does not fit before the first gate.

    Example:
        >>> import majax
        >>> state = majax.evolve(majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)]), [0], [0.3])
        >>> state.expectation([majax.number_operator(2, [mode]) for mode in (0, 1)]).round(6)
        array([0.912668, 0.087332])
    """
    if is_traced(theta):
        raise InputError("evolve needs known angles; for a function that JAX can trace, use majax.build_evolved")
    angles = checked_circuit(circuit).angle_vector(() if theta is None else theta)
    problem = StateProblem.checked(circuit, state, truncation, max_memory)
    with problem.propagating():
        evolved = propagate(problem.initial, problem.transpose, angles, truncation, max_memory=max_memory)
    return EvolvedState(evolved, problem.basis)
