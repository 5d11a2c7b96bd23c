"""What happens to a monomial drawn uniformly from those of one length.

Counts are exact integers until the one division, so each result is correctly rounded at any number of modes.
"""

import math
from collections.abc import Callable, Sequence
from typing import overload

import numpy as np

from majax.theory.arguments import checked_gate_length, checked_num_modes, whole_numbers

Integers = np.ndarray | Sequence[int]


@overload
def pairing_probability(num_modes: int, length: int) -> float: ...
@overload
def pairing_probability(num_modes: int, length: Integers) -> np.ndarray: ...
def pairing_probability(num_modes: int, length: int | Integers) -> float | np.ndarray:
    """`C(N, w/2) / C(2N, w)`: the chance that a monomial of length `w` is paired, so that a Fock state sees it.

    Args:
        num_modes: `N`.
        length: `w`, from 0 to `2N`, or an array of them.

    Returns:
        The probability, in the shape of `length`. It is 0 for an odd length.

    Raises:
        InputError: if an argument is not a whole number in its range.

    Example:
        >>> import majax
        >>> majax.analysis.pairing_probability(3, [0, 1, 2]).tolist()
        [1.0, 0.0, 0.2]
    """
    modes = checked_num_modes(num_modes)

    def probability(w: int) -> float:
        return 0.0 if w % 2 else math.comb(modes, w // 2) / math.comb(2 * modes, w)

    return _for_each(probability, modes, length)


@overload
def lengthening_probability(num_modes: int, length: int, gate_length: int = 4) -> float: ...
@overload
def lengthening_probability(num_modes: int, length: Integers, gate_length: int = 4) -> np.ndarray: ...
def lengthening_probability(num_modes: int, length: int | Integers, gate_length: int = 4) -> float | np.ndarray:
    """`p₊`: the chance that a random gate anticommutes with a monomial and that the sine branch is longer.

    A gate of even length `k` shares `s` operators with it in `C(w, s) C(2N − w, k − s)` of `C(2N, k)` cases. They
    anticommute if `s` is odd, and the new length is `w + k − 2s`.

    Args:
        num_modes: `N`.
        length: `w`, from 0 to `2N`, or an array of them.
        gate_length: `k`, an even number from 2 to `2N`.

    Returns:
        `Σ C(w, s) C(2N − w, k − s) / C(2N, k)` over the odd `s < k/2`, in the shape of `length`.

    Raises:
        InputError: if an argument is not a whole number in its range.

    Example:
        >>> import majax
        >>> majax.analysis.lengthening_probability(3, 2)
        0.5333333333333333
    """
    modes = checked_num_modes(num_modes)
    k = checked_gate_length(gate_length, modes)
    return _for_each(lambda w: _lengthening_gates(modes, w, k) / math.comb(2 * modes, k), modes, length)


@overload
def shortening_probability(num_modes: int, length: int, gate_length: int = 4) -> float: ...
@overload
def shortening_probability(num_modes: int, length: Integers, gate_length: int = 4) -> np.ndarray: ...
def shortening_probability(num_modes: int, length: int | Integers, gate_length: int = 4) -> float | np.ndarray:
    """`p₋`: the chance that a random gate anticommutes with a monomial and that the sine branch is shorter.

    Args:
        num_modes: `N`.
        length: `w`, from 0 to `2N`, or an array of them.
        gate_length: `k`, an even number from 2 to `2N`.

    Returns:
        `Σ C(w, s) C(2N − w, k − s) / C(2N, k)` over the odd `s > k/2`, in the shape of `length`.

    Raises:
        InputError: if an argument is not a whole number in its range.

    Example:
        >>> import majax
        >>> majax.analysis.shortening_probability(3, [2, 4]).round(4).tolist()
        [0.0, 0.5333]
    """
    modes = checked_num_modes(num_modes)
    k = checked_gate_length(gate_length, modes)
    return _for_each(lambda w: _shortening_gates(modes, w, k) / math.comb(2 * modes, k), modes, length)


@overload
def backflow_ratio(num_modes: int, length: int, gate_length: int = 4) -> float: ...
@overload
def backflow_ratio(num_modes: int, length: Integers, gate_length: int = 4) -> np.ndarray: ...
def backflow_ratio(num_modes: int, length: int | Integers, gate_length: int = 4) -> float | np.ndarray:
    """`p₋ / p₊`, which for gates of length 4 is `(w − 1)(w − 2) / ((2N − w − 1)(2N − w − 2))`.

    Args:
        num_modes: `N`.
        length: `w`, from 0 to `2N`, or an array of them.
        gate_length: `k`, an even number from 2 to `2N`.

    Returns:
        The ratio, in the shape of `length`. It is infinite where a gate can only shorten, and NaN where no gate changes
        the length.

    Raises:
        InputError: if an argument is not a whole number in its range.

    Example:
        >>> import majax
        >>> round(majax.analysis.backflow_ratio(100, 4), 7)
        0.0001586
    """
    modes = checked_num_modes(num_modes)
    k = checked_gate_length(gate_length, modes)

    def ratio(w: int) -> float:
        shortening = _shortening_gates(modes, w, k)
        lengthening = _lengthening_gates(modes, w, k)
        if lengthening:
            return shortening / lengthening
        return math.inf if shortening else math.nan

    return _for_each(ratio, modes, length)


def branching_gates(num_modes: int, length: int, gate_length: int) -> dict[int, int]:
    """For each length, how many gates give a monomial of `length` a sine branch that long."""
    counts = {}
    for shared in range(1, gate_length, 2):
        count = math.comb(length, shared) * math.comb(2 * num_modes - length, gate_length - shared)
        if count:
            counts[length + gate_length - 2 * shared] = count
    return counts


def _lengthening_gates(num_modes: int, length: int, gate_length: int) -> int:
    counts = branching_gates(num_modes, length, gate_length)
    return sum(count for new_length, count in counts.items() if new_length > length)


def _shortening_gates(num_modes: int, length: int, gate_length: int) -> int:
    counts = branching_gates(num_modes, length, gate_length)
    return sum(count for new_length, count in counts.items() if new_length < length)


def _for_each(function: Callable[[int], float], num_modes: int, length: int | Integers) -> float | np.ndarray:
    lengths = whole_numbers(length, "length", 2 * num_modes)
    values = np.array([function(w) for w in lengths.ravel().tolist()]).reshape(lengths.shape)
    return values if lengths.ndim else float(values)
