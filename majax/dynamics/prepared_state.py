"""The state that a circuit prepares, worked out only for the monomials that are asked for."""

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.gates import LinearMap
from majax.algebra.monomials import unique_rows
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike, as_state
from majax.dynamics.derived_state import DerivedState
from majax.pipeline import build
from majax.support.errors import InputError
from majax.support.memory import Size
from majax.surrogate.problem.coverage import warn_of_past_cutoff
from majax.surrogate.problem.statement import checked_circuit, checked_truncation
from majax.surrogate.truncation import Truncation


class PreparedState(DerivedState):
    """`U(θ) ρ U(θ)†`, such as a ground state for `correlation`. Nothing is computed until it is measured.

    Each `⟨M⟩` is what `majax.expectation` gives with these arguments. One propagation serves all the monomials that
    are asked for together. Those past the cutoff give a `MajaxWarning`.

    Args:
        circuit: the preparation, of rotations and channels.
        state: what it acts on.
        theta: its parameters, in radians. By default it has none.
        truncation: for the preparation alone; by default nothing is dropped. It may use normal order.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Raises:
        InputError: for `min_coefficient`, `max_terms` or a linear map. `evolve` takes the first two, and particle loss.

    Example:
        >>> import majax
        >>> state = majax.PreparedState(majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)]), [0], [0.3])
        >>> round(majax.number_operator(2, [1]).expectation(state), 6)
        0.087332
    """

    def __init__(
        self,
        circuit: Circuit,
        state: StateLike,
        theta: ThetaLike | None = (),
        truncation: Truncation | None = None,
        *,
        max_memory: Size | None = None,
    ) -> None:
        self._circuit = checked_circuit(circuit)
        self._num_modes = circuit.num_modes
        self._state = as_state(state, circuit.num_modes)
        self._angles = circuit.angle_vector(() if theta is None else theta)
        self._truncation = checked_truncation(truncation)
        self._max_memory = max_memory
        if self._truncation.min_coefficient or self._truncation.max_terms is not None:
            raise InputError(
                "a PreparedState is asked for bare monomials, so min_coefficient and max_terms have no coefficients "
                "to judge; majax.evolve judges them on the state's own"
            )
        if any(isinstance(gate, LinearMap) for gate in circuit.gates):
            raise InputError("a PreparedState takes no linear map; for particle loss, use majax.evolve")

    def expectations(self, rows: np.ndarray) -> np.ndarray:
        """The value of `Σ c M` is linear in `c`, so its gradient holds every `⟨M⟩`."""
        import jax  # late, as known angles otherwise need none

        if not len(rows):
            return np.zeros(0)
        distinct, places = unique_rows(rows)
        warn_of_past_cutoff(distinct, self._truncation, self._num_modes, "the state is prepared")
        ones = np.ones(len(distinct))
        observable = MajoranaOperator.adopt(self._num_modes, distinct, ones)
        surrogate = build(observable, self._circuit, self._state, self._truncation, max_memory=self._max_memory)
        with jax.ensure_compile_time_eval():  # the caller may be inside jit
            gradient = jax.grad(lambda values: surrogate.with_coefficients(values)(self._angles))(ones)
        return np.asarray(gradient)[places]
