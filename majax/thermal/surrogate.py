"""Thermal expectations as a compiled, differentiable function of β and of the Hamiltonian's coefficients."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.circuit import Circuit
from majax.algebra.operators import MajoranaOperator
from majax.checks import thermal as thermal_checks
from majax.checks.effort import Effort, checked_effort
from majax.checks.protocol import Opinion
from majax.checks.result import Estimate, Method
from majax.runtime.arguments import real_vectors, require_x64
from majax.runtime.arrays import Array, is_traced, namespace_of
from majax.runtime.stand_ins import stand_in
from majax.runtime.surrogate import Surrogate, new_surrogate
from majax.support.arguments import positive_number, whole_number
from majax.support.errors import InputError, MemoryLimitError
from majax.support.memory import Size, format_size
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.levels import keeps_all, next_level
from majax.surrogate.problem.statement import Observables, Problem
from majax.surrogate.rules import Sizes
from majax.surrogate.truncation import Truncation
from majax.thermal.numeric import thermal_expectation
from majax.thermal.problem import ThermalProblem, require_nonnegative
from majax.thermal.tape import thermal_tape
from majax.thermal.values import ThermalValues


class ThermalSurrogate:
    """Thermal values as a function of β and of the Hamiltonian's coefficients. `build_thermal` makes one.

    Called on NumPy arrays it returns NumPy. Called on JAX arrays it works under `jit`, `vmap` and two orders of
    differentiation; while JAX traces it, it cannot warn.

    Attributes:
        couplings: the coefficients of the Hamiltonian that was built, in its order.
        steps: the number of Trotter steps.
        num_modes: the Hamiltonian's number of modes.
        truncation: the rules that it was built with.
        nbytes: the size of the tape.

    Example:
        >>> import jax, majax
        >>> level = majax.number_operator(1)
        >>> thermal = majax.build_thermal(level, level, steps=4)
        >>> print(f"{jax.grad(lambda beta: thermal(beta).energy)(1.0):.6f}")  # −1 / (2 cosh(β/2))²
        -0.196612
    """

    def __init__(self, problem: ThermalProblem, steps: int, traces: Surrogate, checked_beta: float) -> None:
        self._problem = problem
        self._steps = steps
        self._traces = traces
        self._checked_beta = checked_beta  # up to which the truncation is known to hold, or to warn

    def __call__(self, beta: ArrayLike, couplings: MajoranaOperator | ArrayLike | None = None) -> ThermalValues:
        """The values after `steps` Trotter steps of `beta / steps`.

        Args:
            beta: one inverse temperature, or an array of them.
            couplings: in place of the Hamiltonian's coefficients: a vector like `self.couplings`, or an operator made
                of the same monomials. By default, those that were built.

        Returns:
            A `ThermalValues`: of JAX arrays if an argument is one, else of NumPy arrays.

        Raises:
            InputError: for a negative β, or couplings of another shape or on other monomials.

        Example:
            >>> import majax
            >>> level = majax.number_operator(1)
            >>> print(f"{majax.build_thermal(level, level, steps=4)(1.0).energy:.6f}")  # 1 / (exp(β) + 1)
            0.268941
        """
        if (replacement := stand_in.get()) is not None:
            return replacement(self, "__call__", beta, couplings)
        require_x64()
        betas = real_vectors(namespace_of(beta).expand_dims(_as_array(beta), -1), 1, "values of beta")[..., 0]
        if not is_traced(betas):
            require_nonnegative(np.asarray(betas))
        vector = self._checked_couplings(couplings)
        values, measured = self._compiled(betas, vector)
        if not is_traced(measured):
            self._check(np.asarray(betas), np.asarray(vector), np.asarray(measured))
        if namespace_of([betas, vector]) is np and not is_traced(measured):
            return ThermalValues(*(np.array(each)[()] for each in values))
        return values

    def second_opinion(
        self, effort: Effort | None = None, *, max_error: float | None = None, max_memory: Size | None = None
    ) -> Opinion:
        """A function that checks this surrogate: from the same arguments, it gives an `Estimate` of the exact values.

        It cools the state again, a level higher and by the same steps. So Trotter error is no part of the uncertainty.

        Args:
            effort: the methods and the budget of a check; by default all methods, and a second or two.
            max_error: no effort goes into uncertainties far below this; by default 0.0016 of the observable's unit.
            max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

        Returns:
            The function. It learns from each call what the next can afford. JAX cannot trace it.

        Example:
            >>> import majax
            >>> level = majax.number_operator(1)
            >>> value, uncertainty, _ = majax.build_thermal(level, level, steps=4).second_opinion()(1.0)
            >>> print(f"{value.energy:.6f} ± {uncertainty.energy}")
            0.268941 ± 0.0
        """
        may_cool_again = Method.HIGHER_LEVEL in checked_effort(effort).methods

        def opinion(beta: ArrayLike, couplings: MajoranaOperator | ArrayLike | None = None) -> Estimate[ThermalValues]:
            own = ThermalValues(*map(np.asarray, self(beta, couplings)))
            if keeps_all(self.truncation, self.num_modes):
                return thermal_checks.estimate_from(own, own, Method.UNTRUNCATED)
            if may_cool_again:
                with suppress(MemoryLimitError):
                    higher = self._at_next_level(np.asarray(own.beta), self._checked_couplings(couplings), max_memory)
                    return thermal_checks.estimate_from(higher, own, Method.HIGHER_LEVEL)
            return thermal_checks.estimate_from(own, None, Method.NOT_CHECKED)

        return opinion

    def _at_next_level(self, betas: np.ndarray, couplings: Array, max_memory: Size | None) -> ThermalValues:
        problem = self._problem
        hamiltonian = MajoranaOperator.from_rows(self.num_modes, problem.hamiltonian.rows, np.asarray(couplings))
        observable = problem.observables if problem.is_vector else problem.observables[0]
        higher = next_level(self.truncation, Sizes())
        runs = [
            thermal_expectation(
                observable,
                hamiltonian,
                beta,
                higher,
                step=beta / self._steps or None,
                check=False,
                max_memory=max_memory,
            )
            for beta in betas.ravel().tolist()
        ]
        fields = map(np.array, zip(*runs, strict=True))
        return ThermalValues(*(field.reshape(betas.shape + field.shape[1:]) for field in fields))

    @property
    def num_modes(self) -> int:
        return self._problem.num_modes

    @property
    def truncation(self) -> Truncation:
        return self._problem.truncation

    @property
    def couplings(self) -> np.ndarray:
        return self._problem.hamiltonian.coefficients

    @property
    def steps(self) -> int:
        return self._steps

    @property
    def nbytes(self) -> int:
        return self._traces.nbytes

    def _check(self, betas: np.ndarray, couplings: np.ndarray, measured: np.ndarray) -> None:
        largest_coupling = np.abs(couplings[self._problem.acting]).max(initial=0.0)
        thermal_checks.check_step(betas.max(initial=0.0) / self._steps * largest_coupling)
        if thermal_checks.check_state(betas, self._largest_fractions(measured, couplings)):
            thermal_checks.check_reference(
                float(betas.max(initial=0.0)) * self._strength(couplings), self._checked_beta
            )

    def _strength(self, couplings: np.ndarray) -> float:
        """Say how many times stronger the couplings are than those that were built, which acts as a factor on β."""
        given = couplings[self._problem.acting]
        built = self.couplings[self._problem.acting]
        if not built.any():
            return np.inf if given.any() else 0.0
        return float(max(np.linalg.norm(given, order) / np.linalg.norm(built, order) for order in (2, np.inf)))

    def _checked_couplings(self, couplings: MajoranaOperator | ArrayLike | None) -> Array:
        if couplings is None:
            return self.couplings
        if isinstance(couplings, MajoranaOperator):
            hamiltonian = self._problem.hamiltonian
            if couplings.num_modes != hamiltonian.num_modes:
                raise InputError(f"the couplings have {couplings.num_modes} modes, not {hamiltonian.num_modes}")
            built = Problem.checked(hamiltonian, Circuit(hamiltonian.num_modes), (), None)
            return built.aligned_coefficients(couplings)
        vector = real_vectors(couplings, len(self.couplings), "couplings")
        if vector.ndim != 1:
            raise InputError(
                f"the couplings must be one vector, not of shape {vector.shape}; map over rows with jax.vmap"
            )
        return vector

    def _largest_fractions(self, measured: np.ndarray, couplings: np.ndarray) -> np.ndarray:
        """Give the largest expectation at each β, as a fraction of its terms' summed magnitudes, which bound it."""
        fractions = []
        pairs = zip(self._problem.measured, self._problem.measured_coefficients(couplings), strict=True)
        for index, (operator, coefficients) in enumerate(pairs):
            acts = operator.rows.any(axis=1)
            change = np.abs(measured[..., index] - coefficients[~acts].sum())
            fractions.append(change / (np.abs(coefficients[acts]).sum() or np.inf))
        return np.max(fractions, axis=0)

    @cached_property
    def _compiled(self) -> Callable[[Array, Array], tuple[ThermalValues, Array]]:
        import jax

        from majax.thermal.evaluation import evaluate

        return jax.jit(partial(evaluate, self._problem, self._steps, self._traces))

    def __reduce__(self) -> tuple[type, tuple[ThermalProblem, int, Surrogate, float]]:
        """What JAX has compiled is left out."""
        return ThermalSurrogate, (self._problem, self._steps, self._traces, self._checked_beta)

    def __repr__(self) -> str:
        return (
            f"<ThermalSurrogate: {self._problem.num_modes} modes, {len(self.couplings):,} couplings, {self._steps:,} "
            f"steps, {self._problem.truncation}; {self._traces.num_monomials:,} monomials, {format_size(self.nbytes)}>"
        )


def _as_array(beta: ArrayLike) -> Array:
    try:
        return namespace_of(beta).asarray(beta)
    except (TypeError, ValueError) as error:
        raise InputError(f"the values of beta do not form an array of numbers: {error}") from None


def build_thermal(
    observable: Observables,
    hamiltonian: MajoranaOperator,
    truncation: Truncation | None = None,
    *,
    steps: int,
    reference_beta: float | None = None,
    max_memory: Size | None = None,
) -> ThermalSurrogate:
    """Compile `(β, h) ↦ Tr(observable exp(−βH)) / Tr exp(−βH)` for `H = Σ h[k] M[k]`, with the free energy.

    Args:
        observable: a `MajoranaOperator`, or a list of them.
        hamiltonian: gives the monomials `M`, also those with zero coefficients, and the default `h`.
        truncation: as for `thermal_expectation`. By default nothing is dropped.
        steps: the number of second-order Trotter steps, whatever β is.
        reference_beta: the largest β of interest, which a truncation needs. There coefficients are judged, and the
            build warns of all that `thermal_expectation` would. By default the build checks nothing.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        A `ThermalSurrogate`.

    Raises:
        InputError: as `thermal_expectation`; for a truncation with no `reference_beta`; or for a zero coupling where
            coefficients are judged.
        MemoryLimitError: if the tape outgrows `max_memory`.

    Example:
        >>> import majax
        >>> level = majax.number_operator(1)
        >>> thermal = majax.build_thermal(level, level, steps=4)
        >>> print(f"{thermal(1.0).expectation:.6f} {thermal(1.0, 2 * level).expectation:.6f}")
        0.268941 0.119203
    """
    require_x64()
    problem = ThermalProblem.checked(observable, hamiltonian, truncation)
    problem.require_admitted(hamiltonian, "the Hamiltonian")  # a zero coefficient may be given another value
    steps = whole_number(steps, "steps", 1)
    problem.require_few_steps(steps)
    is_truncated = not keeps_all(problem.truncation, problem.num_modes)
    times = None
    checked_beta = np.inf
    if reference_beta is not None:
        beta = positive_number(reference_beta, "reference_beta")
        times = _judged_times(problem, beta / steps)
        thermal_expectation(
            problem.observables, hamiltonian, beta, truncation, step=beta / steps, max_memory=max_memory
        )
        checked_beta = beta if is_truncated else np.inf
    elif is_truncated:
        raise InputError(
            "a truncation holds only down to some temperature, and is checked there: pass the largest beta of interest "
            "to build_thermal as reference_beta"
        )

    tape = thermal_tape(problem, steps, times, Budget(max_memory, truncation=problem.truncation))
    angles_only = Circuit(problem.num_modes, num_parameters=len(tape.angles.parameters))
    traces = new_surrogate(Problem.checked(problem.measured, angles_only, (), None), tape, max_memory=max_memory)
    return ThermalSurrogate(problem, steps, traces, checked_beta)


def _judged_times(problem: ThermalProblem, step: float) -> np.ndarray | None:
    """Give the times at which a build judges the coefficients; None if no rule depends on them."""
    if not problem.truncation.judges_coefficients:
        return None
    times = problem.times(step)
    if not times.all():
        raise InputError(
            "min_coefficient or max_terms would drop all that a term with a zero coefficient leads to, and so its "
            "derivative; give it a typical value, or remove it with hamiltonian.simplified()"
        )
    return times
