"""What happens to a monomial drawn uniformly from those of one length.

Counts are exact integers until the one division, so each result is correctly rounded at any number of modes.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from majax.analysis.checks import even_number, some_modes, whole_numbers


def pairing_probability(num_modes: int, length: Any) -> Any:
    """`C(N, w/2) / C(2N, w)`: the chance that a monomial of length `w` is paired, so that a Fock state sees it.

    `length` may be an array, here and in the other probabilities.

    >>> pairing_probability(3, [0, 1, 2]).tolist()
    [1.0, 0.0, 0.2]
    """
    modes = some_modes(num_modes)
    return _for_each(lambda w: 0.0 if w % 2 else math.comb(modes, w // 2) / math.comb(2 * modes, w), modes, length)


def lengthening_probability(num_modes: int, length: Any, gate_length: int = 4) -> Any:
    """`p₊`: the chance that a random gate anticommutes with a monomial and that the sine branch is longer.

    A gate of even length `k` shares `s` operators with it in `C(w, s) C(2N − w, k − s)` of `C(2N, k)` cases. They
    anticommute if `s` is odd, and the new length is `w + k − 2s`.

    >>> lengthening_probability(3, 2)
    0.5333333333333333
    """
    modes, k = checked_sizes(num_modes, gate_length)
    return _for_each(lambda w: _gates_that_change(modes, w, k, +1) / math.comb(2 * modes, k), modes, length)


def shortening_probability(num_modes: int, length: Any, gate_length: int = 4) -> Any:
    """`p₋`: the chance that a random gate anticommutes with a monomial and that the sine branch is shorter."""
    modes, k = checked_sizes(num_modes, gate_length)
    return _for_each(lambda w: _gates_that_change(modes, w, k, -1) / math.comb(2 * modes, k), modes, length)


def backflow_ratio(num_modes: int, length: Any, gate_length: int = 4) -> Any:
    """`p₋ / p₊`, which for gates of length 4 is `(w − 1)(w − 2) / ((2N − w − 1)(2N − w − 2))`.

    It is infinite where a gate can only shorten, and NaN where no gate changes the length.

    >>> round(backflow_ratio(100, 4), 7)
    0.0001586
    """
    modes, k = checked_sizes(num_modes, gate_length)

    def ratio(w: int) -> float:
        shorter, longer = _gates_that_change(modes, w, k, -1), _gates_that_change(modes, w, k, +1)
        return shorter / longer if longer else math.inf if shorter else math.nan

    return _for_each(ratio, modes, length)


def checked_sizes(num_modes: int, gate_length: int) -> tuple[int, int]:
    modes = some_modes(num_modes)
    return modes, even_number(gate_length, "gate_length", 2 * modes)


def branching_gates(num_modes: int, length: int, gate_length: int) -> dict[int, int]:
    """How many gates turn a given monomial into one of each length."""
    counts = {
        length + gate_length - 2 * shared: math.comb(length, shared)
        * math.comb(2 * num_modes - length, gate_length - shared)
        for shared in range(1, gate_length, 2)
    }
    return {new_length: count for new_length, count in counts.items() if count}


def _gates_that_change(num_modes: int, length: int, gate_length: int, direction: int) -> int:
    counts = branching_gates(num_modes, length, gate_length)
    return sum(count for new_length, count in counts.items() if direction * (new_length - length) > 0)


def _for_each(function: Callable[[int], float], num_modes: int, length: Any) -> Any:
    lengths = whole_numbers(length, "length", 2 * num_modes)
    values = np.array([function(w) for w in lengths.ravel().tolist()]).reshape(lengths.shape)
    return values if lengths.ndim else float(values)
