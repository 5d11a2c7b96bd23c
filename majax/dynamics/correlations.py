"""Correlation functions at known angles."""

from collections.abc import Callable

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.monomials import num_words, unique_rows
from majax.algebra.states import StateLike
from majax.dynamics.arguments import Operators
from majax.dynamics.correlator import Correlator
from majax.dynamics.overlaps import Overlaps, OverlapWeights
from majax.dynamics.prepared_state import PreparedState
from majax.support.memory import Size
from majax.surrogate.numeric import expectation, expectation_series
from majax.surrogate.truncation import Truncation
from majax.surrogate.walks.row_index import RowIndex


def correlation(
    left: Operators,
    right: Operators,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike | None = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
) -> complex | np.ndarray:
    """`⟨A(t) B⟩ = Tr(ρ U(θ)† A U(θ) B)`. The other order, `⟨B A(t)⟩`, is the conjugate of `⟨A†(t) B†⟩`.

    Args:
        left: `A`, a `MajoranaOperator` or a `ComplexOperator`; or a list of them.
        right: `B`, likewise. It is not propagated.
        circuit: the evolution `U`. It may have noise.
        state: `ρ`, at time zero. For one that a circuit prepares, pass a `PreparedState` or an `EvolvedState`.
        theta: the circuit's parameters, in radians. By default it has none.
        truncation: of `A(t)`. By default nothing is dropped.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        A complex number; or an array with an axis for each list, the left one first.

    Raises:
        InputError: for normal order, or operators on other modes than the circuit's.
        MemoryLimitError: if `A(t)` outgrows `max_memory`.

    Example:
        >>> import majax
        >>> phase = majax.Circuit(1, [majax.number_phase(0, angle=0.5)])
        >>> print(f"{majax.correlation(majax.creation(1, 0), majax.annihilation(1, 0), phase, [0]):.4f}")  # exp(0.5i)
        0.8776+0.4794j
    """
    correlator = Correlator.checked(left, right, circuit, state, truncation)
    overlaps = Overlaps(correlator.state, correlator.rights)
    weights = OverlapWeights(overlaps, lambda rows: overlaps.of(rows).T)
    of_parts = expectation(correlator.parts, circuit, weights, theta, correlator.truncation, max_memory=max_memory)
    values = np.asarray(correlator.combine(of_parts))
    return values if correlator.shape else complex(values)


def correlation_series(
    left: Operators,
    right: Operators,
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike | None = (),
    truncation: Truncation | None = None,
    *,
    steps: int,
    max_memory: Size | None = None,
) -> np.ndarray:
    """`⟨A(t) B⟩` after 0, 1, ..., `steps` applications of `circuit`.

    It costs one propagation through all of them, or two for a `PreparedState`.

    Args:
        left: `A`, a `MajoranaOperator` or a `ComplexOperator`; or a list of them.
        right: `B`, likewise. It is not propagated.
        circuit: one step of the evolution, such as a Trotter step. It may have noise.
        state: at time zero.
        theta: the circuit's parameters, in radians. By default it has none.
        truncation: of `A(t)`. By default nothing is dropped.
        steps: the last number of applications.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        A complex array with an axis for time, and then one for each list.

    Raises:
        InputError: for normal order, or operators on other modes than the circuit's.
        MemoryLimitError: if `A(t)` outgrows `max_memory`.

    Example:
        >>> import majax
        >>> import numpy as np
        >>> phase = majax.Circuit(1, [majax.number_phase(0, angle=0.5)])
        >>> series = majax.correlation_series(majax.creation(1, 0), majax.annihilation(1, 0), phase, [0], steps=2)
        >>> np.angle(series).round(6)
        array([0. , 0.5, 1. ])
    """
    correlator = Correlator.checked(left, right, circuit, state, truncation)
    overlaps = Overlaps(correlator.state, correlator.rights)

    def series_with(overlaps_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        weights = OverlapWeights(overlaps, lambda rows: overlaps_of(rows).T)
        arguments = correlator.parts, circuit, weights, theta, correlator.truncation
        return expectation_series(*arguments, steps=steps, max_memory=max_memory)

    if not isinstance(correlator.state, PreparedState):
        return np.asarray(correlator.combine(series_with(overlaps.of)))

    # Each question to such a state is a propagation, so a first run only gathers the rows of all times.
    asked = np.zeros((0, num_words(circuit.num_modes)), np.uint64)

    def gather(rows: np.ndarray) -> np.ndarray:
        nonlocal asked
        asked, _ = unique_rows(np.concatenate([asked, rows]))
        return np.zeros((len(rows), 0))

    series_with(gather)
    table = overlaps.of(asked)
    index = RowIndex(asked)
    return np.asarray(correlator.combine(series_with(lambda rows: index.look_up(table, rows))))
