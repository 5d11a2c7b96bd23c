"""The function of the angles that `build_cumulant` returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import overload

import jax
import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.operators import MajoranaOperator
from majax.algebra.spin_order import orbital_count
from majax.algebra.states import State
from majax.checks.effort import Effort
from majax.chemistry.density import DensityMatrices, from_spin_blocks
from majax.compile.storage.cumulant_file import CumulantContents, write_cumulant
from majax.compile.xla.export import write_artifact
from majax.cumulants.evaluation import InJax, InNumPy, Plan, over_batch, values, values_and_gradients
from majax.cumulants.in_place import evaluation as in_place
from majax.cumulants.in_place.measurement import two_body_matrix
from majax.cumulants.opinion import CumulantOpinion
from majax.cumulants.species import Species
from majax.cumulants.ucj import UcjForm
from majax.runtime.arguments import angle_array, require_x64
from majax.runtime.arrays import Array, NumPyValue, Value
from majax.runtime.stand_ins import stand_in
from majax.support.arguments import whole_number
from majax.support.files import StrPath
from majax.support.memory import Size
from majax.surrogate.problem.statement import Problem
from majax.surrogate.truncation import Truncation


@jax.tree_util.register_static
class CumulantSurrogate:
    """`θ ↦ ⟨state| U(θ)† observable U(θ) |state⟩`, from the state's one- and two-body cumulants.

    `build_cumulant`, `interop.ucj_energy` and `load` make one. Called on NumPy arrays, it returns NumPy. Called on JAX
    arrays, it works under `jit`, `vmap`, `grad`, `jvp` and `hessian`. On a CPU that is slower, and XLA must compile it.

    Example:
        >>> import majax
        >>> gates = [majax.hopping((0, 1), 0), majax.number_number_phase((0, 2), 1), majax.hopping((0, 1), 0)]
        >>> circuit = majax.Circuit(4, gates)
        >>> occupation = majax.build_cumulant(majax.number_operator(4, [1]), circuit, [0, 2], order=1)
        >>> print(f"{occupation([0.3, 0.5]):.6f}")  # sin²2θ₀ cos²(θ₁/2)
        0.299306
    """

    def __init__(
        self,
        problem: Problem,
        ucj: UcjForm | None,
        species: Species,
        plan: Plan,
        order: int,
        angles: np.ndarray | None = None,
    ) -> None:
        self._problem = problem
        self._ucj = ucj
        self._species = species
        self._plan = plan
        self._order = checked_order(order)
        self._angles = angles

    @overload
    def __call__(self, theta: np.ndarray | Sequence[float] = ()) -> NumPyValue: ...
    @overload
    def __call__(self, theta: jax.Array) -> jax.Array: ...
    @overload
    def __call__(self, theta: ThetaLike) -> Value: ...
    def __call__(self, theta: ThetaLike = ()) -> Value:
        """The expectation, at this surrogate's order.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            The value `[...]`, in the observable's units; for many observables, `[..., observable]`.

        Raises:
            InputError: if the angles do not fit, or are not real, or are known and not finite.

        Example:
            >>> import majax
            >>> gates = [majax.hopping((0, 1), 0), majax.number_number_phase((0, 2), 1), majax.hopping((0, 1), 0)]
            >>> circuit = majax.Circuit(4, gates)
            >>> occupation = majax.build_cumulant(majax.number_operator(4, [1]), circuit, [0, 2], order=1)
            >>> occupation([[0.0, 0.0], [0.3, 0.5]]).round(6).tolist()
            [0.0, 0.299306]
        """
        if (replacement := stand_in.get()) is not None:
            return replacement(self, "__call__", theta)
        results = self._over_batch(values, in_place.values, theta)
        return results if self._problem.is_vector else results[..., 0][()]

    @overload
    def value_and_grad(self, theta: np.ndarray | Sequence[float] = ()) -> tuple[NumPyValue, np.ndarray]: ...
    @overload
    def value_and_grad(self, theta: jax.Array) -> tuple[jax.Array, jax.Array]: ...
    @overload
    def value_and_grad(self, theta: ThetaLike) -> tuple[Value, Array]: ...
    def value_and_grad(self, theta: ThetaLike = ()) -> tuple[Value, Array]:
        """The value and its derivatives, as `scipy.optimize.minimize(..., jac=True)` takes them.

        Args:
            theta: in radians, as an array `[..., parameter]` whose leading axes are a batch, or a dict by name.

        Returns:
            The value `[...]`, and its derivatives per radian `[..., parameter]`. For many observables they are
            `[..., observable]` and `[..., observable, parameter]`.

        Raises:
            InputError: if the angles do not fit, or are not real, or are known and not finite.

        Example:
            >>> import majax
            >>> gates = [majax.hopping((0, 1), 0), majax.number_number_phase((0, 2), 1), majax.hopping((0, 1), 0)]
            >>> circuit = majax.Circuit(4, gates)
            >>> occupation = majax.build_cumulant(majax.number_operator(4, [1]), circuit, [0, 2], order=1)
            >>> value, gradient = occupation.value_and_grad([0.3, 0.5])
            >>> print(f"{value:.6f} {gradient[0]:.6f}")
            0.299306 1.749980
        """
        if (replacement := stand_in.get()) is not None:
            return replacement(self, "value_and_grad", theta)
        results, gradients = self._over_batch(values_and_gradients, in_place.values_and_gradients, theta)
        return (results, gradients) if self._problem.is_vector else (results[..., 0][()], gradients[..., 0, :])

    def _over_batch(
        self, in_jax: Callable[..., InJax], in_numpy: Callable[..., InNumPy], theta: ThetaLike
    ) -> InJax | InNumPy:
        return over_batch(
            partial(in_jax, self._plan, order=self._order),
            partial(in_numpy, self._plan, order=self._order),
            angle_array(self._problem.circuit, theta),
        )

    def density_matrices(self, theta: ThetaLike = ()) -> DensityMatrices:
        """The one- and two-body reduced density matrices, which have the same kind of error as the value.

        Args:
            theta: one vector of angles, in radians, or a dict by name.

        Returns:
            The matrices by spin. The first half of the modes counts as alpha.

        Raises:
            InputError: if the number of modes is odd, or the angles do not fit.

        Example:
            >>> import majax
            >>> gates = [majax.hopping((0, 1), 0), majax.number_number_phase((0, 2), 1), majax.hopping((0, 1), 0)]
            >>> circuit = majax.Circuit(4, gates)
            >>> occupation = majax.build_cumulant(majax.number_operator(4, [1]), circuit, [0, 2], order=1)
            >>> occupation.density_matrices([0.3, 0.5]).one_body.diagonal().real.round(6).tolist()
            [1.700694, 0.299306]
        """
        require_x64()
        spins = np.arange(2 * orbital_count(self.num_modes)).reshape(2, -1)

        def entries(matrix: np.ndarray, positions: np.ndarray, factors: np.ndarray) -> np.ndarray:
            return factors * np.ravel(matrix)[positions]

        state = in_place.final_state(self._plan, self._problem.circuit.angle_vector(theta), self._order)
        one, two = state[0], two_body_matrix(state)
        one_body = [entries(one, *self._species.one_body_entries(*np.ix_(modes, modes))).T for modes in spins]
        two_body = []
        for first, second in spins[[[0, 0], [0, 1], [1, 1]]]:
            p, q, r, s = np.ix_(first, first, second, second)
            two_body.append(entries(two, *self._species.two_body_entries(p, r, q, s)))
        return from_spin_blocks(np.array(one_body), np.array(two_body))

    def with_order(self, order: int) -> CumulantSurrogate:
        """The same function at another order, with no new build.

        Args:
            order: 1 or 2.

        Returns:
            A surrogate that shares this one's arrays.

        Raises:
            InputError: for any other order.

        Example:
            >>> import majax
            >>> gates = [majax.hopping((0, 1), 0), majax.number_number_phase((0, 2), 1), majax.hopping((0, 1), 0)]
            >>> circuit = majax.Circuit(4, gates)
            >>> occupation = majax.build_cumulant(majax.number_operator(4, [1]), circuit, [0, 2], order=1)
            >>> occupation.with_order(2).order
            2
        """
        return CumulantSurrogate(self._problem, self._ucj, self._species, self._plan, order, self._angles)

    def second_opinion(
        self, effort: Effort | None = None, *, max_error: float | None = None, max_memory: Size | None = None
    ) -> CumulantOpinion:
        """A function that checks this surrogate: from the same arguments, it gives an `Estimate` of the exact value.

        It uses a state vector where that is affordable. Otherwise it gives the value at order 2, and its distance from
        order 1 as the uncertainty. Far from a Slater determinant, only the observable's range is sure.

        Args:
            effort: the methods of a check, and the budget of the state vector; by default all, and a second or two.
            max_error: as for every surrogate; by default 0.0016 of the observable's unit. These checks have one cost.
            max_memory: for the state vector: bytes, or text such as "4GB"; by default 80% of what is free.

        Returns:
            The function. JAX cannot trace it.

        Example:
            >>> import majax
            >>> gates = [majax.hopping((0, 1), 0), majax.number_number_phase((0, 2), 1), majax.hopping((0, 1), 0)]
            >>> circuit = majax.Circuit(4, gates)
            >>> occupation = majax.build_cumulant(majax.number_operator(4, [1]), circuit, [0, 2], order=1)
            >>> value, uncertainty, method = occupation.second_opinion()([0.3, 0.5])
            >>> print(f"{value:.6f} ± {uncertainty}: {method}")
            0.299306 ± 0.0: nothing dropped
        """
        return CumulantOpinion(self, effort, max_error, max_memory)

    def export(self, path: StrPath) -> None:
        """Write `value_and_grad` of `float64[batch, parameter]` for `jax.export.deserialize`, which needs no majax.

        Args:
            path: the file, which is replaced whole or not at all.

        Raises:
            FileAccessError: if it cannot be written.
            MemoryLimitError: if the artifact would pass 2 GB.
            MissingExtraError: without the `export` extra.

        Example:
            >>> import os, tempfile
            >>> import majax
            >>> gates = [majax.hopping((0, 1), 0), majax.number_number_phase((0, 2), 1), majax.hopping((0, 1), 0)]
            >>> circuit = majax.Circuit(4, gates)
            >>> occupation = majax.build_cumulant(majax.number_operator(4, [1]), circuit, [0, 2], order=1)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     occupation.export(f"{folder}/occupation.jax")
            ...     os.listdir(folder)
            ['occupation.jax']
        """
        require_x64()
        write_artifact(path, self.value_and_grad, self.num_parameters)

    def save(self, path: StrPath, angles: ThetaLike | None = None) -> None:
        """Write one file that `load` reads, with all that this surrogate was built from.

        Args:
            path: the file, by custom `*.majax`. It is replaced whole or not at all.
            angles: to keep with it, in radians; by default `self.angles`.

        Raises:
            FileAccessError: if the file cannot be written.
            InputError: if the angles do not fit.

        Example:
            >>> import tempfile
            >>> import majax
            >>> gates = [majax.hopping((0, 1), 0), majax.number_number_phase((0, 2), 1), majax.hopping((0, 1), 0)]
            >>> circuit = majax.Circuit(4, gates)
            >>> occupation = majax.build_cumulant(majax.number_operator(4, [1]), circuit, [0, 2], order=1)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     occupation.save(f"{folder}/occupation.majax", angles=[0.3, 0.5])
            ...     majax.load(f"{folder}/occupation.majax").angles
            array([0.3, 0.5])
        """
        vector = self._angles if angles is None else self._problem.circuit.angle_vector(angles)
        ucj = None if self._ucj is None else asdict(self._ucj)
        write_cumulant(path, CumulantContents(self._problem, self._order, ucj, vector))

    @property
    def order(self) -> int:
        """1 if the three-body cumulant is taken as zero; 2 if it is taken to second order in the two-body one."""
        return self._order

    @property
    def truncation(self) -> Truncation:
        """`Truncation(max_length=4)` at either order. Here it is the cumulants that have four operators at most."""
        return Truncation(max_length=4)

    @property
    def angles(self) -> np.ndarray | None:
        """The angles that the file was saved with, or the parameters of the ansatz given to `ucj_energy`, if any."""
        return self._angles

    @property
    def observable(self) -> MajoranaOperator | tuple[MajoranaOperator, ...]:
        """The operator; a tuple if it was built from a list."""
        return self._problem.observable

    @property
    def state(self) -> State:
        """The state that the circuit acts on. Occupied modes have become a `FockState`."""
        return self._problem.state

    @property
    def num_modes(self) -> int:
        """The circuit's number of modes."""
        return self._problem.circuit.num_modes

    @property
    def num_parameters(self) -> int:
        """The length of θ."""
        return self._problem.circuit.num_parameters

    @property
    def nbytes(self) -> int:
        """The size of the arrays that it keeps between calls, in bytes."""
        return sum(array.nbytes for array in jax.tree.leaves(self._plan))

    @property
    def problem(self) -> Problem:
        """A UCJ ansatz's circuit has its parameters, but no gates. For majax's own modules; not a stable interface."""
        return self._problem

    @property
    def plan(self) -> Plan:
        """For majax's own modules; not a stable interface."""
        return self._plan

    @property
    def species(self) -> Species:
        """For majax's own modules; not a stable interface."""
        return self._species

    def __repr__(self) -> str:
        observables = f"{len(self._problem.observables):,} observables, " if self._problem.is_vector else ""
        num_layers, num_gates, _ = self._plan.schedule.pairs.shape
        return (
            f"<CumulantSurrogate: {observables}{self.num_modes} modes, {num_layers:,} layers of {num_gates:,} phases, "
            f"{self.num_parameters:,} parameters, order {self._order}>"
        )


def checked_order(order: object) -> int:
    return whole_number(order, "the order", 1, 2)
