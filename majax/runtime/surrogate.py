"""The compiled function of the angles that `build` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import State
from majax.compile.paths.counting import count_paths
from majax.compile.paths.expansion import MAX_TERMS
from majax.compile.storage.surrogate_file import Contents, read_surrogate, write_surrogate
from majax.compile.tape.instructions import Tape
from majax.compile.tape.pruning import Pruning
from majax.runtime.arguments import real_vectors, require_x64
from majax.runtime.arrays import Array, is_traced
from majax.runtime.engine import NativeEngine
from majax.runtime.function import TapeFunction
from majax.runtime.platforms import computes_on_cpu
from majax.runtime.program import Program
from majax.runtime.pruning import pruned_tape
from majax.support.arguments import frozen, positive_number
from majax.support.errors import InputError, warn
from majax.support.extras import require
from majax.support.files import StrPath
from majax.support.late_jax import when_jax_loads
from majax.support.memory import Size, format_size
from majax.surrogate.problem.coverage import warn_of_outgrown
from majax.surrogate.problem.statement import Observables, Problem
from majax.surrogate.truncation import Truncation

if TYPE_CHECKING:
    import jax
    import sympy

    from majax.checks.effort import Effort
    from majax.checks.second_opinion import SecondOpinion
    from majax.runtime.table import PathTable

_MAX_SYMPY_TERMS = 20_000


class Surrogate(TapeFunction):
    """`θ ↦ ⟨state| U(θ)† observable U(θ) |state⟩`, truncated and compiled. `build` and `load` make one.

    Called on NumPy arrays, it runs at once and returns NumPy. Called on JAX arrays, it is a JAX function: it works
    under `jit`, `vmap`, `scan` and two orders of differentiation, or any number after `lower("xla")`. Leading axes of
    `theta` are a batch. It is a pytree whose one leaf is `coefficients`.

    Example:
        >>> import jax
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
        >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
        >>> theta = jax.numpy.array([0.3])
        >>> print(f"{occupation(theta):.6f} {jax.grad(occupation)(theta)[0]:.6f}")
        0.087332 0.564642
    """

    def __init__(self, program: Program, coefficients: Array, angles: np.ndarray | None = None) -> None:
        super().__init__(program, coefficients)
        self._angles = angles

    def with_coefficients(self, coefficients: Observables | ArrayLike) -> Surrogate:
        """The same paths for other coefficients, with no new build.

        Args:
            coefficients: an array like `self.coefficients`, which JAX may trace and differentiate; or observables
                like the ones built, made of their monomials.

        Returns:
            A surrogate that shares this one's tape.

        Raises:
            InputError: if the array has another shape, or an observable has a monomial that was not built and that the
                truncation would keep.

        Warns:
            MajaxWarning: if this surrogate is pruned, which holds for its own coefficients alone; or if
                `min_coefficient` or `max_terms` judged a term at under a tenth of its new coefficient.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
            >>> tenfold = occupation.with_coefficients(10 * occupation.coefficients)
            >>> print(f"{tenfold([0.3]):.5f}")
            0.87332
        """
        problem = self._program.problem
        first = coefficients[0] if isinstance(coefficients, list | tuple) and coefficients else coefficients
        if isinstance(first, MajoranaOperator):
            coefficients = problem.aligned_coefficients(cast(Observables, coefficients))
        array = real_vectors(coefficients, len(problem.coefficients), "coefficients")
        if array.ndim != 1:
            raise InputError(
                f"the coefficients must be one vector, not of shape {array.shape}; map over rows with jax.vmap"
            )
        if isinstance(array, np.ndarray):
            array = frozen(array.copy())
        if self.pruning is not None:
            message = "this surrogate was pruned for its own coefficients, and can be far off for others"
            warn(message)
        elif not is_traced(array):
            warn_of_outgrown(problem, np.asarray(array))
        return Surrogate(self._program, array, self._angles)

    def pruned(self, theta: ThetaLike, tolerance: float = 1e-4) -> Surrogate:
        """A smaller surrogate, without the operations that contribute least near `theta`.

        It stays close to this one for angles that move by tens of percent, and a gate at angle zero keeps its
        gradient. Further away, and for other coefficients, it can be far off.

        Args:
            theta: one vector of angles, in radians, or a dict by name.
            tolerance: on the value, in the observable's units, as measured at `theta` and at points 20% from it.
                Each derivative stays within ten times as much, per radian.

        Returns:
            A new surrogate, whose `pruning` says what was dropped.

        Raises:
            InputError: if the angles do not fit, the tolerance is not positive, JAX is tracing the coefficients, or
                the value overflows near `theta`.

        Example:
            >>> import majax
            >>> gates = [majax.excitation((0,), (1,), parameter=0), majax.excitation((0,), (2,), parameter=1)]
            >>> observable = majax.number_operator(3, [1]) + 1e-9 * majax.number_operator(3, [2])
            >>> whole = majax.build(observable, majax.Circuit(3, gates), [0])
            >>> smaller = whole.pruned([0.3, 0.2], tolerance=1e-6)
            >>> smaller.num_rotations < whole.num_rotations, f"{smaller([0.33, 0.2]):.6f} {whole([0.33, 0.2]):.6f}"
            (True, '0.105004 0.105004')
        """
        if is_traced(self._coefficients):
            raise InputError("pruning needs known coefficients, so call pruned outside jit and grad")
        angles = frozen(self.circuit.angle_vector(theta))
        problem = self.problem
        native = Program(problem, self._program.engine)
        tape = pruned_tape(native, problem.coefficients, angles, positive_number(tolerance, "tolerance"))
        return new_surrogate(problem, tape, self._angles, self._program.max_memory).lower(self.backend)

    def second_opinion(
        self, effort: Effort | None = None, *, max_error: float | None = None, max_memory: Size | None = None
    ) -> SecondOpinion:
        """A function that checks this surrogate: from the same arguments, it gives an `Estimate` of the exact value.

        It uses a state vector where that is affordable, and else a higher level of the truncation. `minimize` takes its
        checks from it.

        Args:
            effort: the methods and the budget of a check; by default all methods, and a second or two.
            max_error: no effort goes into uncertainties far below this; by default 0.0016 of the observable's unit.
            max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

        Returns:
            The function. It learns from each call what the next can afford. JAX cannot trace it.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(3, [majax.rotation((1, 2, 3, 4), parameter=0)] * 2)
            >>> energy = majax.build(majax.MajoranaOperator(3, {(0, 1): 1.0}), circuit, [0], majax.Truncation(2))
            >>> print(f"{energy([0.5]):.4f} {energy.second_opinion()([0.5]).value:.4f}")  # cos²θ, and the exact cos 2θ
            0.7702 0.5403
        """
        from majax.checks.second_opinion import SecondOpinion, Subject  # late, as evaluating a file needs no check

        num_updates = self.num_rotations + (0 if self.pruning is None else self.pruning.dropped)
        subject = Subject(self.problem, self, num_updates, is_whole=self.pruning is None)
        return SecondOpinion(subject, effort, max_error, max_memory)

    def lower(self, backend: str) -> Surrogate:
        """The same function on another backend.

        Args:
            backend: "native", the kernel for CPUs; or "xla", JAX operations alone, which run on any device and
                differentiate to any order. The XLA graph is laid out at its first call.

        Returns:
            A surrogate that shares this one's tape; this one itself if it has that backend.

        Raises:
            InputError: for any other backend.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
            >>> occupation.lower("xla").backend
            'xla'
        """
        if not isinstance(backend, str) or backend not in ("native", "xla"):
            raise InputError(f"the backend must be 'native' or 'xla', not {backend!r}")
        if backend == self.backend:
            return self
        program = _program_type(backend)(self._program.problem, self._program.engine, self._program.max_memory)
        return Surrogate(program, self._coefficients, self._angles)

    def count_paths(self) -> int:
        """Count the paths from the observable's terms to the state. None of them is listed, so it is cheap.

        Returns:
            Their exact number, before any merge.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
            >>> occupation.count_paths(), len(occupation.paths())
            (3, 3)
        """
        return count_paths(self.tape)

    def paths(self, *, max_terms: int = MAX_TERMS) -> PathTable:
        """The formula as a table of sine and cosine products. Paths with equal factors merge; terms that cancel go.

        Args:
            max_terms: the largest table allowed. If no angle is shared, `count_paths()` decides at once. Otherwise
                paths merge as they are followed, until their partial sums outgrow the limit.

        Returns:
            The table, with the terms of the fewest sines first.

        Raises:
            MemoryLimitError: if it would pass `max_terms`, or the build's `max_memory`.

        Warns:
            MajaxWarning: if the terms are huge and cancel, so that the table's values lose digits.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
            >>> print(occupation.paths())
            PathTable: 3 terms in 1 parameter
              +0.5
              -0.5 cos(theta_0)^2
              +0.5 sin(theta_0)^2
        """
        from majax.runtime.table import path_table

        return path_table(self._program, self._used_coefficients(), max_terms)

    def to_sympy(
        self, symbols: Sequence[sympy.Expr | str] | None = None, *, max_terms: int = _MAX_SYMPY_TERMS
    ) -> sympy.Expr | sympy.ImmutableMatrix:
        """The formula in SymPy: `paths(max_terms=max_terms).to_sympy(symbols)`.

        Args:
            symbols: one SymPy expression or name for each parameter. By default, the symbols or names that the circuit
                was written in, or else the real symbols `theta_0`, `theta_1`, ...
            max_terms: as in `paths`. SymPy is slow, so the default is lower.

        Returns:
            An expression; for many observables, a column matrix.

        Raises:
            InputError: unless there is one symbol for each parameter.
            MemoryLimitError: if the table would pass `max_terms`, or the build's `max_memory`.
            MissingExtraError: without the `sympy` extra.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
            >>> occupation.to_sympy(["t"])
            sin(t)**2/2 - cos(t)**2/2 + 1/2
        """
        require("sympy", "sympy")
        return self.paths(max_terms=max_terms).to_sympy(symbols)

    def export(self, path: StrPath) -> None:
        """Write `value_and_grad` of `float64[batch, parameter]` for `jax.export.deserialize`, which needs no majax.

        Args:
            path: the file, which is replaced whole or not at all.

        Raises:
            FileAccessError: if it cannot be written.
            MemoryLimitError: if the XLA graph would pass the build's `max_memory`, or the artifact 2 GB.
            MissingExtraError: without the `export` extra.

        Example:
            >>> import pathlib, tempfile
            >>> import jax
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     occupation.export(f"{folder}/occupation.jax")
            ...     artifact = jax.export.deserialize(bytearray(pathlib.Path(folder, "occupation.jax").read_bytes()))
            >>> values, gradients = artifact.call(jax.numpy.array([[0.3]]))
            >>> print(f"{values[0]:.6f}")
            0.087332
        """
        from majax.compile.xla.export import write_artifact

        require_x64()
        write_artifact(path, self.lower("xla").value_and_grad, self.num_parameters)

    def save(self, path: StrPath, angles: ThetaLike | None = None) -> None:
        """Write one file that `load` reads: the tape, and all that it was built from.

        Args:
            path: the file, by custom `*.majax`. It is replaced whole or not at all.
            angles: to keep with it, in radians; by default `self.angles`.

        Raises:
            FileAccessError: if the file cannot be written.
            InputError: if the angles do not fit the circuit.

        Example:
            >>> import tempfile
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0])  # sin²θ
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     occupation.save(f"{folder}/occupation.majax", angles=[0.3])
            ...     majax.load(f"{folder}/occupation.majax").angles
            array([0.3])
        """
        vector = self._angles if angles is None else self.circuit.angle_vector(angles)
        write_surrogate(path, Contents(self.problem, self.tape, vector))

    @property
    def backend(self) -> str:
        """Either "native" or "xla". `build` and `load` choose "xla" where JAX's default device is not a CPU."""
        return self._program.backend

    @property
    def coefficients(self) -> np.ndarray | jax.Array:
        """Those of the observable, in its order; for many, one observable's after another's."""
        return self._coefficients

    @property
    def angles(self) -> np.ndarray | None:
        """The angles that the file was saved with, if any."""
        return self._angles

    @property
    def observable(self) -> MajoranaOperator | tuple[MajoranaOperator, ...]:
        """The operator, with this surrogate's `coefficients`; a tuple if it was built from a list."""
        return self.problem.observable

    @property
    def circuit(self) -> Circuit:
        """The circuit that it was built from."""
        return self._program.problem.circuit

    @property
    def state(self) -> State:
        """The state that the circuit acts on. Occupied modes have become a `FockState`."""
        return self._program.problem.state

    @property
    def truncation(self) -> Truncation:
        """The rules that it was built with, also where a tolerance chose them."""
        return self._program.problem.truncation

    @property
    def pruning(self) -> Pruning | None:
        """What `pruned` dropped; None if this surrogate is whole."""
        return self.tape.pruning

    @property
    def num_modes(self) -> int:
        """The circuit's number of modes."""
        return self.circuit.num_modes

    @property
    def num_parameters(self) -> int:
        """The length of θ."""
        return self.circuit.num_parameters

    @property
    def num_monomials(self) -> int:
        """Those on a path from the observable to the state."""
        return self.tape.num_monomials

    @property
    def num_rotations(self) -> int:
        """The pair updates of one evaluation: each applies a gate's cosine and sine to two monomials.

        Under normal order, an update of `k` strings counts as `k / 2`.
        """
        return self.tape.num_pair_updates

    @property
    def nbytes(self) -> int:
        """The size of the tape, in bytes."""
        return self.tape.nbytes

    @property
    def tape(self) -> Tape:
        """For majax's own modules; not a stable interface."""
        return self._program.tape

    @property
    def problem(self) -> Problem:
        """For majax's own modules; not a stable interface."""
        problem = self._program.problem
        if self._coefficients is problem.coefficients:
            return problem
        parts = np.split(np.asarray(self._coefficients), problem.term_stops[:-1])
        observables = [
            MajoranaOperator.from_rows(self.num_modes, built.rows, coefficients, distinct=True)
            for built, coefficients in zip(problem.observables, parts, strict=True)
        ]
        return replace(problem, observables=tuple(observables))

    def __repr__(self) -> str:
        problem = self._program.problem
        observables = f"{len(problem.observables):,} observables, " if problem.is_vector else ""
        pruned = "" if self.pruning is None else f", pruned from {self.pruning.kept + self.pruning.dropped:,}"
        return (
            f"<Surrogate: {observables}{self.num_modes} modes, {len(self.circuit.gates):,} gates, "
            f"{self.num_parameters:,} parameters, {self.truncation}; {self.num_monomials:,} monomials, "
            f"{self.num_rotations:,} rotations{pruned}, {format_size(self.nbytes)}>"
        )

    def __sizeof__(self) -> int:
        return self.nbytes  # Dask places and spills by this

    def __reduce__(self) -> tuple[type, tuple[Program, Array, np.ndarray | None]]:
        return Surrogate, (self._program, self._coefficients, self._angles)  # not the kernels, which hold addresses

    def tree_flatten(self) -> tuple[tuple[Array], tuple[Program, bytes | None]]:
        hashable_angles = None if self._angles is None else self._angles.tobytes()
        return (self._coefficients,), (self._program, hashable_angles)

    @classmethod
    def tree_unflatten(cls, static: tuple[Program, bytes | None], leaves: tuple[Array]) -> Surrogate:
        program, angles = static
        return cls(program, leaves[0], None if angles is None else np.frombuffer(angles))


when_jax_loads(lambda jax: jax.tree_util.register_pytree_node_class(Surrogate))


def _program_type(backend: str) -> type[Program]:
    if backend == Program.backend:
        return Program
    from majax.runtime.lowered import XlaProgram

    return XlaProgram


def new_surrogate(
    problem: Problem, tape: Tape, angles: np.ndarray | None = None, max_memory: Size | None = None
) -> Surrogate:
    """A surrogate that runs its tape in this process."""
    program_type = _program_type("native" if computes_on_cpu() else "xla")
    engine = NativeEngine(tape, problem.circuit.num_parameters)
    return Surrogate(program_type(problem, engine, max_memory), problem.coefficients, angles)


def load(path: StrPath, *, mmap: bool | None = None) -> Surrogate:
    """`majax.load` for a file that must hold a tape. It needs no JAX."""
    return new_surrogate(*read_surrogate(path, mmap))
