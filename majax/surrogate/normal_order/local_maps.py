"""What an excitation makes of each string on its own modes.

With `K = T − T†`, the gate is `U = 1 + sK + vK²`, where `s = sin θ` and `v = 1 − cos θ`. So `U† S U − S` is a fixed
combination of `s`, `v`, `s²`, `sv` and `v²`. A *local string* is numbered by its letters, two bits for each mode.
"""

from functools import cache, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.algebra.gates import Excitation

if TYPE_CHECKING:
    from scipy import sparse

MAX_MODES = 6  # those of a triple excitation


class LocalMap(NamedTuple):
    """String `k` adds to `targets[starts[k] : starts[k + 1]]`, the shortest first, and to itself by `diagonal[k]`.

    `entries` and `diagonal` have a column for each of the `powers`.
    """

    starts: np.ndarray
    targets: np.ndarray
    entries: np.ndarray
    diagonal: np.ndarray


def powers(angle: float) -> np.ndarray:
    sine = np.sin(angle)
    versine = 2 * np.sin(angle / 2) ** 2
    return np.array([sine, versine, sine * sine, sine * versine, versine * versine])


def local_map(gate: Excitation, occupied: frozenset[int]) -> tuple[list[int], LocalMap]:
    """The gate's modes in rising order, and its map."""
    modes = sorted({*gate.sources, *gate.targets})
    sources = tuple(map(modes.index, gate.sources))
    targets = tuple(map(modes.index, gate.targets))
    return modes, _local_map(sources, targets, tuple(mode in occupied for mode in modes))


@cache
def _local_map(sources: tuple[int, ...], targets: tuple[int, ...], occupations: tuple[bool, ...]) -> LocalMap:
    from scipy import sparse

    size = len(occupations)
    to_matrix, to_strings = _basis_changes(occupations)
    generator = _generator(sources, targets, size)
    square = generator @ generator
    one = np.eye(2**size)

    def between(left: np.ndarray, right: np.ndarray) -> sparse.csr_array:
        """`S ↦ leftᵀ S right`."""
        return to_strings @ sparse.kron(sparse.csr_array(left.T), sparse.csr_array(right.T)) @ to_matrix

    parts = [
        between(generator, one) + between(one, generator),
        between(square, one) + between(one, square),
        between(generator, generator),
        between(generator, square) + between(square, generator),
        between(square, square),
    ]
    images, strings = sum(map(abs, parts[1:]), abs(parts[0])).nonzero()
    order = np.lexsort((np.bitwise_count(images), strings))
    order = order[images[order] != strings[order]]
    images = images[order]
    strings = strings[order]
    return LocalMap(
        starts=np.searchsorted(strings, np.arange(4**size + 1)),
        targets=images.astype(np.int64),
        entries=np.stack([part.tocsr()[images, strings] for part in parts], axis=1),
        diagonal=np.stack([part.diagonal() for part in parts], axis=1),
    )


def _generator(sources: tuple[int, ...], targets: tuple[int, ...], size: int) -> np.ndarray:
    """`T − T†` on the Fock states, which are numbered by their occupied modes."""
    states = np.arange(2**size)

    def annihilator(mode: int) -> np.ndarray:
        matrix = np.zeros((len(states), len(states)))
        matrix[states ^ 1 << mode, states] = (states >> mode & 1) * (-1.0) ** np.bitwise_count(states % 2**mode)
        return matrix

    factors = [annihilator(mode).T for mode in targets] + [annihilator(mode) for mode in sources[::-1]]
    excite = reduce(np.matmul, factors)
    return excite - excite.T


def _basis_changes(occupations: tuple[bool, ...]) -> tuple["sparse.csr_array", "sparse.csr_array"]:
    """From coefficients on strings to the flattened matrix, and back."""
    from scipy import sparse

    # On one mode, the strings 1, a†, a and n − r in terms of the units |0⟩⟨0|, |1⟩⟨0|, |0⟩⟨1| and |1⟩⟨1|.
    to_units = from_units = sparse.csr_array([[1.0]])
    for occupation in map(float, occupations):
        letters = np.array([[1, 0, 0, -occupation], [0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 1 - occupation]])
        to_units = sparse.kron(sparse.csr_array(letters), to_units, format="csr")
        from_units = sparse.kron(sparse.csr_array(np.linalg.inv(letters).round()), from_units, format="csr")

    # A product of units is |row⟩⟨column|, with a sign for each occupied mode of the column below an odd unit.
    size = len(occupations)
    units = np.arange(4**size)
    rows = np.zeros_like(units)
    columns = np.zeros_like(units)
    swaps = np.zeros_like(units)
    for mode in range(size):
        row_bit = units >> 2 * mode & 1
        column_bit = units >> 2 * mode + 1 & 1
        swaps += (row_bit ^ column_bit) * np.bitwise_count(columns)
        rows |= row_bit << mode
        columns |= column_bit << mode
    placing = sparse.csr_array(((-1.0) ** swaps, (rows << size | columns, units)))
    return placing @ to_units, from_units @ placing.T
