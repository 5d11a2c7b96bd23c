"""Between majax's block order of spin orbitals (all alpha, then all beta) and interleaved order."""

from collections.abc import Callable, Iterable
from typing import TypeVar, overload

import numpy as np

from majax.algebra.arguments import mode_count, occupied_modes
from majax.algebra.circuit import Circuit
from majax.algebra.monomials import PADDING
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import State
from majax.support.errors import InputError

HasModes = TypeVar("HasModes", bound=MajoranaOperator | Circuit | State)
Convertible = MajoranaOperator | Circuit | State | Iterable[int]


@overload
def block_to_interleaved(item: HasModes, num_modes: int | None = None) -> HasModes: ...


@overload
def block_to_interleaved(item: Iterable[int], num_modes: int) -> tuple[int, ...]: ...


def block_to_interleaved(item: Convertible, num_modes: int | None = None) -> Convertible:
    """Rename the modes `p` and `n + p` of orbital `p` to `2p` and `2p + 1`. Expectation values do not change.

    Args:
        item: an operator, a circuit, a state or a sequence of occupied modes.
        num_modes: `2n`; by default the item's own. Occupied modes need it.

    Returns:
        An item of the same kind. Occupied modes come back as a sorted tuple.

    Raises:
        InputError: if the number of modes is odd, missing or not the item's, or a gate is your own `LinearMap`.

    Example:
        >>> import majax
        >>> majax.block_to_interleaved([0, 3], num_modes=6)
        (0, 1)
    """
    return _relabelled(item, num_modes, lambda count: np.arange(count).reshape(-1, 2).T.ravel())


@overload
def interleaved_to_block(item: HasModes, num_modes: int | None = None) -> HasModes: ...


@overload
def interleaved_to_block(item: Iterable[int], num_modes: int) -> tuple[int, ...]: ...


def interleaved_to_block(item: Convertible, num_modes: int | None = None) -> Convertible:
    """Rename the modes `2p` and `2p + 1` of orbital `p` to `p` and `n + p`: the inverse of `block_to_interleaved`.

    Args:
        item: an operator, a circuit, a state or a sequence of occupied modes.
        num_modes: `2n`; by default the item's own. Occupied modes need it.

    Returns:
        An item of the same kind. Occupied modes come back as a sorted tuple.

    Raises:
        InputError: if the number of modes is odd, missing or not the item's, or a gate is your own `LinearMap`.

    Example:
        >>> import majax
        >>> majax.interleaved_to_block([0, 1], num_modes=6)
        (0, 3)
    """
    return _relabelled(item, num_modes, lambda count: np.arange(count).reshape(2, -1).T.ravel())


def orbital_count(num_modes: object) -> int:
    count = mode_count(num_modes)
    if count % 2:
        raise InputError(f"spin needs an even number of modes, two for each orbital, not {count}")
    return count // 2


def relabelled_operator(operator: MajoranaOperator, new_modes: np.ndarray) -> MajoranaOperator:
    """Return the operator with each mode `j` renamed `new_modes[j]`."""
    indices, coefficients = operator.to_arrays()
    new_indices = np.append(2 * new_modes[:, None] + np.arange(2), PADDING)  # Padding picks the last.
    return MajoranaOperator.from_arrays(operator.num_modes, new_indices[indices], coefficients)


def _relabelled(item: Convertible, num_modes: int | None, permutation: Callable[[int], np.ndarray]) -> Convertible:
    """Rename the modes, where `permutation` gives the new name of each of so many."""
    if isinstance(item, MajoranaOperator | Circuit | State):
        if num_modes not in (None, item.num_modes):
            raise InputError(f"num_modes is {num_modes}, but the {type(item).__name__} has {item.num_modes} modes")
        num_modes = item.num_modes
    elif num_modes is None:
        raise InputError("to convert occupied modes, give num_modes too")
    new_modes = permutation(2 * orbital_count(num_modes))
    if isinstance(item, MajoranaOperator):
        return relabelled_operator(item, new_modes)
    if isinstance(item, Circuit):
        return item.with_gates(gate.relabelled(new_modes) for gate in item)
    if isinstance(item, State):
        return item.relabelled(new_modes)
    occupied = occupied_modes(item, num_modes)
    return tuple(sorted(new_modes[list(occupied)].tolist()))
