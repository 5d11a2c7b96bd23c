"""Green's functions over time, from the correlations of single Majorana operators."""

from collections.abc import Iterable
from functools import partial
from typing import Literal, NamedTuple, get_args

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.arguments import distinct_indices
from majax.algebra.circuit import Circuit
from majax.algebra.monomials import mode_operators
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.dynamics.correlation_surrogate import CorrelationSurrogate, overlap_surrogates
from majax.dynamics.correlations import correlation_series
from majax.dynamics.correlator import Correlator
from majax.runtime.arrays import Array, namespace_of
from majax.support.arguments import whole_number
from majax.support.errors import InputError
from majax.support.memory import Size
from majax.surrogate.problem.statement import checked_circuit
from majax.surrogate.truncation import Truncation

Kind = Literal["retarded", "greater", "lesser"]
Modes = int | Iterable[int]

_ANNIHILATION = np.array([0.5, 0.5j])  # its coefficients on a mode's two Majorana operators


class _Entries(NamedTuple):
    """The entries of a Green's function that are asked for: both Majorana operators of each mode and each source."""

    lefts: list[MajoranaOperator]
    rights: list[MajoranaOperator]
    kind: Kind
    shape: tuple[int, ...]

    @classmethod
    def checked(cls, modes: Modes, sources: Modes | None, kind: Kind, circuit: Circuit) -> "_Entries":
        if not isinstance(kind, str) or kind not in get_args(Kind):
            raise InputError(f"the kind of Green's function must be one of {get_args(Kind)}, not {kind!r}")
        num_modes = checked_circuit(circuit).num_modes
        lefts, left_shape = _majoranas(modes, num_modes)
        rights, right_shape = (lefts, left_shape) if sources is None else _majoranas(sources, num_modes)
        return cls(lefts, rights, kind, left_shape + right_shape)

    def from_correlations(self, correlations: Array) -> Array:
        """Turn correlations `[..., left, right]` into the entries `[..., *shape]`."""
        greater = -1j * correlations
        lesser = 1j * correlations.conj()  # Majorana operators are Hermitian, so the other order gives the conjugate
        chosen = {"retarded": greater - lesser, "greater": greater, "lesser": lesser}[self.kind]
        leading = correlations.shape[:-2]
        by_mode = chosen.reshape(*leading, len(self.lefts) // 2, 2, len(self.rights) // 2, 2)
        values = namespace_of(by_mode).einsum("...iajb,a,b->...ij", by_mode, _ANNIHILATION, _ANNIHILATION.conj())
        return values.reshape(leading + self.shape)


def greens_function(
    modes: Modes,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike | None = (),
    truncation: Truncation | None = None,
    *,
    steps: int,
    sources: Modes | None = None,
    kind: Kind = "retarded",
    max_memory: Size | None = None,
) -> np.ndarray:
    """`G[i, j](t) = −i ⟨a[i](t) a†[j] + a†[j] a[i](t)⟩`, after 0, 1, ..., `steps` applications of `circuit`.

    Args:
        modes: `i`; one mode, or a list.
        circuit: one step of the evolution, such as a Trotter step.
        state: at time zero. For one that a circuit prepares, pass a `PreparedState` or an `EvolvedState`.
        theta: the circuit's parameters, in radians. By default it has none.
        truncation: of `a[i](t)`. By default nothing is dropped.
        steps: the last number of applications.
        sources: `j`; by default the same as `modes`. These are not propagated.
        kind: "greater" is `−i ⟨a[i](t) a†[j]⟩`, which adds a particle, and "lesser" is `i ⟨a†[j] a[i](t)⟩`, which
            removes one. "retarded" is the first minus the second.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        A complex array `[time, i, j]`, without the axis of a mode that is not given as a list.

    Raises:
        InputError: for an unknown kind, a mode that is out of range, or normal order.
        MemoryLimitError: if `a[i](t)` outgrows `max_memory`.

    Example:
        >>> import majax
        >>> step = majax.Circuit(1, [majax.number_phase(0, angle=0.5)])
        >>> print(f"{majax.greens_function(0, step, [0], steps=1)[1]:.4f}")  # −i exp(−0.5i)
        -0.4794-0.8776j
    """
    entries = _Entries.checked(modes, sources, kind, circuit)
    arguments = entries.lefts, entries.rights, circuit, state, theta, truncation
    return np.asarray(entries.from_correlations(correlation_series(*arguments, steps=steps, max_memory=max_memory)))


def build_greens_function(
    modes: Modes,
    circuit: Circuit,
    state: StateLike,
    truncation: Truncation | None = None,
    *,
    steps: int,
    sources: Modes | None = None,
    kind: Kind = "retarded",
    reference_angles: ThetaLike | None = None,
    max_memory: Size | None = None,
) -> CorrelationSurrogate:
    """Compile `θ ↦ greens_function(modes, circuit, state, θ, …)`. It costs four builds for each source and each time.

    Args:
        modes: `i`; one mode, or a list.
        circuit: one step of the evolution, of rotations and channels.
        state: at time zero. It does not depend on θ.
        truncation: of `a[i](t)`. By default nothing is dropped.
        steps: the last number of applications of the circuit.
        sources: `j`; by default the same as `modes`.
        kind: "retarded", "greater" or "lesser", as for `greens_function`.
        reference_angles: where `min_coefficient` and `max_terms` are judged, in radians. None will do without them.
        max_memory: for each build, in bytes or as text such as "4GB"; by default 80% of what is free.

    Returns:
        A complex function of θ with `value_and_grad`, which JAX can transform.

    Raises:
        InputError: for a linear map, and whatever `greens_function` refuses.
        MemoryLimitError: if a build outgrows `max_memory`.

    Example:
        >>> import majax
        >>> step = majax.Circuit(1, [majax.number_phase(0, parameter=0)])
        >>> print(f"{majax.build_greens_function(0, step, [0], steps=1)([0.5])[1]:.4f}")  # −i exp(−0.5i)
        -0.4794-0.8776j
    """
    entries = _Entries.checked(modes, sources, kind, circuit)
    correlator = Correlator.checked(entries.lefts, entries.rights, circuit, state, truncation)
    surrogates = overlap_surrogates(correlator, circuit, whole_number(steps, "steps"), reference_angles, max_memory)
    return CorrelationSurrogate(surrogates, partial(_from_parts, entries, correlator))


def _from_parts(entries: _Entries, correlator: Correlator, of_parts: Array) -> Array:
    return entries.from_correlations(correlator.combine(of_parts))


def _majoranas(modes: Modes, num_modes: int) -> tuple[list[MajoranaOperator], tuple[int, ...]]:
    """Return both operators of each mode, and the shape that the modes were given in."""
    is_list = isinstance(modes, Iterable)
    checked = distinct_indices(modes if is_list else [modes], "the modes", num_modes)
    if not checked:
        raise InputError("the list of modes is empty")
    operators = [MajoranaOperator(num_modes, {(index,): 1.0}) for mode in checked for index in mode_operators(mode)]
    return operators, (len(checked),) if is_list else ()
