"""The Schrödinger picture with the angles unknown."""

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.gates import LinearMap
from majax.algebra.monomials import patterns, unique_rows
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.checks.effort import Effort
from majax.checks.second_opinion import SecondOpinion, Subject
from majax.dynamics.derived_state import DerivedState
from majax.dynamics.evolved_state import warn_of_unknown
from majax.dynamics.schrodinger import StateProblem
from majax.dynamics.state_basis import StateBasis
from majax.pipeline import build
from majax.runtime.arrays import Array, Value
from majax.runtime.stand_ins import stand_in
from majax.runtime.surrogate import Surrogate
from majax.support.errors import InputError
from majax.support.memory import Size, format_size
from majax.surrogate.problem.statement import Problem, checked_circuit, checked_observables
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.row_index import RowIndex


class _Measurement(DerivedState):
    """An observable in the state's place: its coefficients are the weights that read the evolved state."""

    def __init__(self, observable: MajoranaOperator, basis: StateBasis) -> None:
        self._num_modes = observable.num_modes
        warn_of_unknown(observable.rows, basis)
        self._rows = observable.rows
        self._coefficients = observable.coefficients

    def expectations(self, rows: np.ndarray) -> np.ndarray:
        return RowIndex(self._rows).look_up(self._coefficients, rows)

    def patterns(self) -> np.ndarray | None:
        distinct, _ = unique_rows(patterns(self._rows))
        return distinct if len(distinct) else super().patterns()


class EvolvedSurrogate:
    """An expectation in an evolved state, as a function of a circuit's parameters. `build_evolved` makes one.

    Like a `Surrogate`, it returns NumPy for NumPy, is a JAX function of JAX arrays, and takes leading axes of `theta`
    as a batch. It cannot be saved.

    Attributes:
        num_parameters: the length of θ.
        num_modes: the circuit's number of modes.
        truncation: the rules that it was built with.
        nbytes: the size of its tape.

    Example:
        >>> import majax
        >>> import numpy as np
        >>> circuit = majax.Circuit(1, [majax.pauli_rotation("X0", parameter=0)])
        >>> majax.build_evolved(majax.pauli_operator(1, {"Z0": 1.0}), circuit, [])([[0.0], [np.pi]])
        array([ 1., -1.])
    """

    def __init__(self, of_transpose: Surrogate, problem: Problem) -> None:
        self.problem = problem
        self.num_modes = of_transpose.num_modes
        self.truncation = of_transpose.truncation
        self._of_transpose = of_transpose  # hidden, because its observable and state have traded places
        self.num_parameters = of_transpose.num_parameters
        self.nbytes = of_transpose.nbytes

    def __call__(self, theta: ThetaLike = ()) -> Value:
        """`Tr(ρ(θ) observable)`, in the truncated state.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            The value `[...]`, in the observable's units.

        Raises:
            InputError: if the angles do not fit the circuit.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(1, [majax.pauli_rotation("X0", parameter=0)])
            >>> spin = majax.build_evolved(majax.pauli_operator(1, {"Z0": 1.0}), circuit, [])  # cos θ
            >>> print(f"{spin([0.5]):.4f}")
            0.8776
        """
        if (replacement := stand_in.get()) is not None:
            return replacement(self, "__call__", theta)
        return self._of_transpose(theta)

    def value_and_grad(self, theta: ThetaLike = ()) -> tuple[Value, Array]:
        """The value and its derivatives.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            The value `[...]`, and its derivatives per radian `[..., parameter]`.

        Raises:
            InputError: if the angles do not fit the circuit.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(1, [majax.pauli_rotation("X0", parameter=0)])
            >>> spin = majax.build_evolved(majax.pauli_operator(1, {"Z0": 1.0}), circuit, [])  # cos θ
            >>> value, gradient = spin.value_and_grad([0.5])
            >>> print(f"{value:.4f} {gradient[0]:.4f}")
            0.8776 -0.4794
        """
        return self._of_transpose.value_and_grad(theta)

    def second_opinion(
        self, effort: Effort | None = None, *, max_error: float | None = None, max_memory: Size | None = None
    ) -> SecondOpinion:
        """A function that checks this surrogate: from the same arguments, it gives an `Estimate` of the exact value.

        It is that of `Surrogate.second_opinion`, for the same observable, circuit and state.

        Args:
            effort: the methods and the budget of a check; by default all methods, and a second or two.
            max_error: no effort goes into uncertainties far below this; by default 0.0016 of the observable's unit.
            max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

        Returns:
            The function. It learns from each call what the next can afford. JAX cannot trace it.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(1, [majax.pauli_rotation("X0", parameter=0)])
            >>> spin = majax.build_evolved(majax.pauli_operator(1, {"Z0": 1.0}), circuit, [])
            >>> print(f"{spin.second_opinion()([0.5]).value:.4f}")  # cos θ
            0.8776
        """
        subject = Subject(self.problem, self, self._of_transpose.num_rotations, is_whole=True)
        return SecondOpinion(subject, effort, max_error, max_memory)

    def __repr__(self) -> str:
        return (
            f"<EvolvedSurrogate: {self.num_modes} modes, {self.num_parameters:,} parameters, "
            f"{self.truncation}; {format_size(self.nbytes)}>"
        )


def build_evolved(
    observable: MajoranaOperator,
    circuit: Circuit,
    state: StateLike,
    truncation: Truncation | None = None,
    *,
    reference_angles: ThetaLike | None = None,
    max_memory: Size | None = None,
) -> EvolvedSurrogate:
    """Compile `θ ↦ evolve(circuit, state, θ, truncation).expectation(observable)`.

    The walk starts from the state. So unlike `build`, it judges `min_coefficient` and `max_terms` on the state.

    Args:
        observable: one Hermitian operator. Its terms past the cutoff count as zero, with a `MajaxWarning`.
        circuit: rotations and channels.
        state: the occupied modes of a Fock state, or any other state.
        truncation: as for `evolve`. By default nothing is dropped.
        reference_angles: where `min_coefficient` and `max_terms` are judged, in radians. None will do without them.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        A function of θ with `value_and_grad`, which JAX can transform.

    Raises:
        InputError: for a list of observables, a linear map, and whatever `evolve` refuses.
        MemoryLimitError: if the state or the tape does not fit.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
        >>> value, gradient = majax.build_evolved(majax.number_operator(2, [1]), circuit, [0]).value_and_grad([0.3])
        >>> print(f"{value:.6f} {gradient[0]:.6f}")  # sin²θ and sin 2θ
        0.087332 0.564642
    """
    if not isinstance(observable, MajoranaOperator):
        raise InputError(
            f"build_evolved takes one majax.MajoranaOperator, not {type(observable).__name__}; majax.build takes a list"
        )
    checked_observables(observable, checked_circuit(circuit).num_modes)
    if any(isinstance(gate, LinearMap) for gate in circuit.gates):
        raise InputError("a tape takes no linear map; for particle loss, use majax.evolve")
    problem = StateProblem.checked(circuit, state, truncation, max_memory)
    measurement = _Measurement(observable.simplified(), problem.basis)
    with problem.propagating():
        of_transpose = build(
            problem.initial,
            problem.transpose,
            measurement,
            truncation,
            reference_angles=reference_angles,
            max_memory=max_memory,
        )
    return EvolvedSurrogate(of_transpose, Problem.checked(observable, circuit, state, truncation))
