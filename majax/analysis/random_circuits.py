"""Unstructured random circuits, and the error that a length cutoff makes on them on average.

The model: each gate is a rotation by a uniform angle about a uniformly drawn monomial; the observable is one
uniformly drawn monomial; the state is any Fock state; the truncation is `Truncation(max_length, keep_paired=False)`.
"""

import math
from typing import Any

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.gates import rotation
from majax.algebra.operators import MajoranaOperator
from majax.analysis.checks import even_number, some_modes, whole_numbers
from majax.analysis.probabilities import branching_gates, checked_sizes, pairing_probability
from majax.support.checks import positive_number, whole_number
from majax.support.errors import InputError


def unstructured_circuit(num_modes: int, num_gates: int, *, gate_length: int = 4, seed: Any = None) -> Circuit:
    """Rotations about uniformly drawn monomials. Gate `j` has parameter `j`; the theory draws it from `[0, 2π)`.

    Args:
        seed: anything that `numpy.random.default_rng` takes.

    >>> unstructured_circuit(10, 30, seed=1).num_parameters
    30
    """
    modes, length = checked_sizes(num_modes, gate_length)
    generator, count = _random_generator(seed), whole_number(num_gates, "num_gates")
    return Circuit(modes, [rotation(_draw(generator, modes, length), parameter=j) for j in range(count)])


def unstructured_observable(num_modes: int, length: int = 4, *, seed: Any = None) -> MajoranaOperator:
    """One uniformly drawn monomial, with a random sign."""
    modes, generator = some_modes(num_modes), _random_generator(seed)
    monomial = _draw(generator, modes, whole_number(length, "length", 0, 2 * modes))
    return MajoranaOperator(modes, {monomial: float(generator.choice((-1, 1)))})


def mean_squared_error(
    num_modes: int, num_gates: Any, max_length: int, *, observable_length: int = 4, gate_length: int = 4
) -> Any:
    """The exact mean of `(f − f_truncated)²` over unstructured circuits; `num_gates` may be an array.

    Squared coefficients move between lengths as a Markov chain. The error is the weight that was ever above the
    cutoff, times the chance of being paired at its final length. That weight is carried by itself, so nothing is
    subtracted and tiny errors keep their digits. The time grows as `num_modes * num_gates`.

    >>> f"{mean_squared_error(100, 200, 6):.3e}"
    '1.236e-10'
    """
    import scipy.sparse

    modes, gate_length = checked_sizes(num_modes, gate_length)
    depths, cutoff = whole_numbers(num_gates, "num_gates"), whole_number(max_length, "max_length")
    lengths, all_gates = np.arange(2 * modes + 1), math.comb(2 * modes, gate_length)
    chain = scipy.sparse.dok_array((len(lengths), len(lengths)))
    for length in lengths.tolist():
        counts = branching_gates(modes, length, gate_length)
        chain[length, length] = (2 * all_gates - sum(counts.values())) / (2 * all_gates)
        for new_length, count in counts.items():
            chain[new_length, length] += count / (2 * all_gates)  # sin² is ½ on average
    step, paired = chain.tocsr(), pairing_probability(modes, lengths)

    kept, dropped = np.zeros((2, len(lengths)))
    kept[whole_number(observable_length, "observable_length", 0, 2 * modes)] = 1.0
    by_depth = []
    for _ in range(depths.max(initial=0) + 1):
        dropped[cutoff + 1 :] += kept[cutoff + 1 :]
        kept[cutoff + 1 :] = 0.0
        by_depth.append(dropped @ paired)
        kept, dropped = step @ kept, step @ dropped
    errors = np.array(by_depth)[depths]
    return errors if depths.ndim else float(errors)


def mean_squared_error_bound(num_modes: int, num_gates: Any, max_length: int) -> Any:
    """`2^(1 − N) + (e w / N)^(w/2) min(1, 5 e w 4^w exp(−L / 2N))` for `L` gates of length 4 and an even cutoff `w`.

    It lies above `mean_squared_error` for observables of even length up to `w`. It is capped at 1, the error of
    dropping everything.

    >>> f"{mean_squared_error_bound(100, 200, 6):.3e}"
    '4.338e-03'
    """
    modes, depths = some_modes(num_modes, 4), whole_numbers(num_gates, "num_gates")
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

    By Markov's inequality, at most the fraction `δ = failure_probability` of unstructured circuits is then off by
    more than `ε = error`.

    >>> cutoff_for_error(100, 200, error=1e-3, failure_probability=0.01)
    4
    """
    error, chance = positive_number(error, "error"), positive_number(failure_probability, "failure_probability")
    if chance >= 1:
        raise InputError(f"failure_probability must be below 1, not {failure_probability!r}")
    modes, depth = some_modes(num_modes), whole_number(num_gates, "num_gates")
    low, high = 0, modes
    while low < high:  # the error falls with the cutoff, and is zero at 2N
        half = (low + high) // 2
        mean = mean_squared_error(modes, depth, 2 * half, observable_length=observable_length, gate_length=gate_length)
        low, high = (low, half) if mean <= chance * error * error else (half + 1, high)
    return 2 * low


def _random_generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 up or a numpy.random.Generator, not {seed!r}") from None


def _draw(generator: np.random.Generator, num_modes: int, length: int) -> tuple[int, ...]:
    return tuple(sorted(generator.choice(2 * num_modes, length, replace=False).tolist()))
