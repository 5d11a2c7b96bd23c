"""Unstructured random circuits, and the error that a length cutoff makes on them on average.

The model: each gate is a rotation by a uniform angle about a uniformly drawn monomial; the observable is one
uniformly drawn monomial; the state is any Fock state; the truncation is `Truncation(max_length, keep_paired=False)`.
"""

import bisect
import math
from typing import TYPE_CHECKING, overload

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.gates import rotation
from majax.algebra.operators import MajoranaOperator
from majax.support.arguments import positive_number, whole_number
from majax.support.errors import InputError
from majax.theory.arguments import checked_gate_length, checked_num_modes, even_number, whole_numbers
from majax.theory.probabilities import Integers, branching_gates, pairing_probability

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SeedLike = int | Integers | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None

_FEWEST_MODES_FOR_BOUND = 4


def unstructured_circuit(num_modes: int, num_gates: int, *, gate_length: int = 4, seed: SeedLike = None) -> Circuit:
    """Rotations about uniformly drawn monomials.

    Args:
        num_modes: `N`.
        num_gates: the number of rotations.
        gate_length: of each monomial, an even number from 2 to `2N`.
        seed: anything that `numpy.random.default_rng` takes; by default, each call draws anew.

    Returns:
        A circuit whose gate `j` has parameter `j`. The theory draws each parameter from `[0, 2π)`.

    Raises:
        InputError: if a number is out of range, or NumPy refuses the seed.

    Example:
        >>> import majax
        >>> majax.analysis.unstructured_circuit(6, 30, seed=1)
        <Circuit: 6 modes, 30 gates, 30 parameters>
    """
    modes = checked_num_modes(num_modes)
    length = checked_gate_length(gate_length, modes)
    random = _random_generator(seed)
    count = whole_number(num_gates, "num_gates")
    return Circuit(modes, [rotation(_random_monomial(random, modes, length), parameter=j) for j in range(count)])


def unstructured_observable(num_modes: int, length: int = 4, *, seed: SeedLike = None) -> MajoranaOperator:
    """One uniformly drawn monomial, with a random sign.

    Args:
        num_modes: `N`.
        length: of the monomial, from 0 to `2N`.
        seed: anything that `numpy.random.default_rng` takes; by default, each call draws anew.

    Returns:
        An operator of one term, whose coefficient is 1 or −1.

    Raises:
        InputError: if a number is out of range, or NumPy refuses the seed.

    Example:
        >>> import majax
        >>> [len(monomial) for monomial in majax.analysis.unstructured_observable(6, seed=1).terms]
        [4]
    """
    modes = checked_num_modes(num_modes)
    random = _random_generator(seed)
    monomial = _random_monomial(random, modes, whole_number(length, "length", 0, 2 * modes))
    return MajoranaOperator(modes, {monomial: float(random.choice((-1, 1)))})


@overload
def mean_squared_error(
    num_modes: int, num_gates: int, max_length: int, *, observable_length: int = 4, gate_length: int = 4
) -> float: ...
@overload
def mean_squared_error(
    num_modes: int, num_gates: Integers, max_length: int, *, observable_length: int = 4, gate_length: int = 4
) -> np.ndarray: ...
def mean_squared_error(
    num_modes: int, num_gates: int | Integers, max_length: int, *, observable_length: int = 4, gate_length: int = 4
) -> float | np.ndarray:
    """The exact mean of `(f − f_truncated)²` over unstructured circuits, their angles and observables.

    Squared coefficients move between lengths as a Markov chain. The error is the weight that was ever above the
    cutoff, times the chance of being paired at its final length. That weight is carried by itself, so nothing is
    subtracted and tiny errors keep their digits. The time grows as `num_modes * num_gates`.

    Args:
        num_modes: `N`.
        num_gates: the circuit's number of rotations, or an array of them.
        max_length: the cutoff of `Truncation(max_length, keep_paired=False)`.
        observable_length: of its one monomial, from 0 to `2N`.
        gate_length: an even number from 2 to `2N`.

    Returns:
        The mean, for a coefficient of ±1 and any Fock state, in the shape of `num_gates`.

    Raises:
        InputError: if an argument is not a whole number in its range.

    Example:
        >>> import majax
        >>> f"{majax.analysis.mean_squared_error(100, 200, 6):.3e}"
        '1.236e-10'
    """
    modes = checked_num_modes(num_modes)
    gate_length = checked_gate_length(gate_length, modes)
    depths = whole_numbers(num_gates, "num_gates")
    cutoff = whole_number(max_length, "max_length")
    first_length = whole_number(observable_length, "observable_length", 0, 2 * modes)

    lengths = np.arange(2 * modes + 1)
    transitions = _length_transitions(modes, gate_length)
    paired = pairing_probability(modes, lengths)
    kept = np.zeros(len(lengths))
    kept[first_length] = 1.0
    dropped = np.zeros(len(lengths))
    error_by_depth = []
    for _ in range(depths.max(initial=0) + 1):
        dropped[cutoff + 1 :] += kept[cutoff + 1 :]
        kept[cutoff + 1 :] = 0.0
        error_by_depth.append(dropped @ paired)
        kept = transitions @ kept
        dropped = transitions @ dropped
    errors = np.array(error_by_depth)[depths]
    return errors if depths.ndim else float(errors)


def _length_transitions(num_modes: int, gate_length: int) -> "csr_array":
    """`[new length, length]`: the share of the weight that one random gate moves there."""
    import scipy.sparse

    num_lengths = 2 * num_modes + 1
    denominator = 2 * math.comb(2 * num_modes, gate_length)  # twice the number of gates, as sin² is ½ on average
    transitions = scipy.sparse.dok_array((num_lengths, num_lengths))
    for length in range(num_lengths):
        counts = branching_gates(num_modes, length, gate_length)
        transitions[length, length] = (denominator - sum(counts.values())) / denominator
        for new_length, count in counts.items():
            transitions[new_length, length] += count / denominator
    return transitions.tocsr()


@overload
def mean_squared_error_bound(num_modes: int, num_gates: int, max_length: int) -> float: ...
@overload
def mean_squared_error_bound(num_modes: int, num_gates: Integers, max_length: int) -> np.ndarray: ...
def mean_squared_error_bound(num_modes: int, num_gates: int | Integers, max_length: int) -> float | np.ndarray:
    """`2^(1 − N) + (e w / N)^(w/2) min(1, 5 e w 4^w exp(−L / 2N))`, a closed-form bound for gates of length 4.

    It lies above `mean_squared_error` for observables of even length up to `w`.

    Args:
        num_modes: `N`, from 4 up.
        num_gates: `L`, or an array of them.
        max_length: the cutoff `w`, an even number from 2 up.

    Returns:
        The bound, in the shape of `num_gates`. It is capped at 1, the error of dropping everything.

    Raises:
        InputError: if an argument is not a whole number in its range.

    Example:
        >>> import majax
        >>> f"{majax.analysis.mean_squared_error_bound(100, 200, 6):.3e}"
        '4.338e-03'
    """
    modes = checked_num_modes(num_modes, _FEWEST_MODES_FOR_BOUND)
    depths = whole_numbers(num_gates, "num_gates")
    w = even_number(max_length, "max_length")
    log_decay = np.minimum(0.0, math.log(5 * math.e * w) + w * math.log(4) - depths / (2 * modes))
    log_backflow = w / 2 * math.log(math.e * w / modes) + log_decay
    bounds = np.minimum(1.0, 2.0 ** (1 - modes) + np.exp(np.minimum(log_backflow, 0.0)))
    return bounds if depths.ndim else float(bounds)


def cutoff_for_error(
    num_modes: int,
    num_gates: int,
    error: float,
    failure_probability: float,
    *,
    observable_length: int = 4,
    gate_length: int = 4,
) -> int:
    """The smallest even cutoff whose `mean_squared_error` is at most `δ ε²`.

    By Markov's inequality, at most the fraction `δ` of unstructured circuits is then off by more than `ε`.

    Args:
        num_modes: `N`.
        num_gates: the circuit's number of rotations.
        error: `ε`, for an observable whose coefficient is ±1.
        failure_probability: `δ`, between 0 and 1.
        observable_length: of its one monomial, from 0 to `2N`.
        gate_length: an even number from 2 to `2N`.

    Returns:
        A `max_length`, from 0 to `2N`.

    Raises:
        InputError: if an argument is out of its range.

    Example:
        >>> import majax
        >>> majax.analysis.cutoff_for_error(100, 200, error=1e-3, failure_probability=0.01)
        4
    """
    error = positive_number(error, "error")
    chance = positive_number(failure_probability, "failure_probability")
    if chance >= 1:
        raise InputError(f"failure_probability must be below 1, not {failure_probability!r}")
    modes = checked_num_modes(num_modes)
    depth = whole_number(num_gates, "num_gates")

    def suffices(cutoff: int) -> bool:
        mean = mean_squared_error(modes, depth, cutoff, observable_length=observable_length, gate_length=gate_length)
        return mean <= chance * error * error

    # The error falls with the cutoff. At 2N it is zero, so that is the answer if no lower cutoff suffices.
    even_cutoffs = range(0, 2 * modes, 2)
    return 2 * bisect.bisect_left(even_cutoffs, True, key=suffices)


def _random_generator(seed: SeedLike) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 up or a numpy.random.Generator, not {seed!r}") from None


def _random_monomial(random: np.random.Generator, num_modes: int, length: int) -> tuple[int, ...]:
    return tuple(sorted(random.choice(2 * num_modes, length, replace=False).tolist()))
