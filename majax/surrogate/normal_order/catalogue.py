"""The components that a propagation has met so far, in the arrays that its kernels read."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import unique_rows
from majax.native.arguments import row_words
from majax.native.jit import inline
from majax.surrogate.normal_order.generators import Generator
from majax.surrogate.normal_order.sectors import Component, Room, components
from majax.surrogate.walks.matrices import LAYOUT_COLUMNS, NUM_POWERS, Matrices
from majax.surrogate.walks.row_table import HashedRows, RowTable

# A key is a variable, and then its setting: a generator's number and the fields of a `Room`, a byte each.
KEY_WORDS = 2
KEY_VARIABLE, KEY_SETTING = range(KEY_WORDS)
PLACE_COLUMNS = 2
MATRIX, FIRST_MEMBER = range(PLACE_COLUMNS)
DEFAULT = -1  # in place of the matrix of a variable that takes just its default factor


@inline
def setting(generator: int, length: int, unpaired: int, is_complex: bool) -> int:
    return generator << 24 | length << 16 | unpaired << 8 | is_complex


class CatalogueArrays(NamedTuple):
    """Key `p` of the hash table has the matrix `places[p, MATRIX]`. Its component's variables are consecutive keys."""

    keys: HashedRows
    places: np.ndarray
    layout: np.ndarray
    acts: np.ndarray  # by entry; see `Component`


class Catalogue:
    """Sectors are worked out when a string first falls in them. Equal matrices share a number."""

    def __init__(self) -> None:
        self._keys = RowTable(KEY_WORDS)
        self._places = _GrowingArray(np.empty((0, PLACE_COLUMNS), np.int64))
        self._layout = _GrowingArray(np.empty((0, LAYOUT_COLUMNS), np.int64))
        self._entries = _GrowingArray(np.empty((0, NUM_POWERS)))
        self._acts = _GrowingArray(np.empty(0, bool))
        self._numbers: dict[bytes, int] = {}

    @cached_property
    def arrays(self) -> CatalogueArrays:
        keys = self._keys.hashed._replace(words=row_words(KEY_WORDS))
        return CatalogueArrays(keys, self._places.used, self._layout.used, self._acts.used)

    @property
    def matrices(self) -> Matrices:
        return Matrices(self._layout.used, self._entries.used)

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes + 3 * self._entries.used.nbytes  # room to grow, and the keys of `_numbers`

    def add(self, generator: Generator, keys: np.ndarray) -> np.ndarray:
        """Enter the sectors of these unknown keys, and return the keys' places."""
        missing, _ = unique_rows(keys)
        while len(missing):
            self._add_sector(generator, missing[0])
            missing = missing[self._keys.find(missing) < 0]
        del self.arrays
        return self._keys.find(keys)

    def _add_sector(self, generator: Generator, key: np.ndarray) -> None:
        """Enter every variable of the sector that the unknown `key` lies in."""
        variable, packed = key.tolist()
        is_complex, unpaired, length = packed.to_bytes(8, "little")[:3]
        found = components(generator, variable >> 1, Room(length, unpaired, bool(is_complex)))
        variables = np.concatenate([component.variables for component in found]).astype(np.uint64)
        sizes = np.array([len(component.variables) for component in found])
        first_members = self._keys.count + np.cumsum(sizes) - sizes
        places = np.stack([[self._number(component) for component in found], first_members], axis=1)
        self._keys.add(np.stack([variables, np.full_like(variables, packed)], axis=1))
        self._places.extend(np.repeat(places, sizes, axis=0))

    def _number(self, component: Component) -> int:
        if not component.acts.any():
            return DEFAULT
        content = component.weights.tobytes() + component.acts.tobytes()
        if content not in self._numbers:
            self._numbers[content] = len(self._numbers)
            self._layout.extend(np.array([[len(self._entries.used), len(component.variables)]]))
            self._entries.extend(component.weights.reshape(NUM_POWERS, -1).T)
            self._acts.extend(component.acts.ravel())
        return self._numbers[content]


class _GrowingArray:
    def __init__(self, empty: np.ndarray) -> None:
        self._room = empty
        self._count = 0

    @property
    def used(self) -> np.ndarray:
        return self._room[: self._count]

    def extend(self, items: np.ndarray) -> None:
        stop = self._count + len(items)
        if stop > len(self._room):
            self._room = np.concatenate([self.used, np.empty((stop, *self._room.shape[1:]), self._room.dtype)])
        self._room[self._count : stop] = items
        self._count = stop
