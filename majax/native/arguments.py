"""A server's arguments as words in memory, and as the Numba type that reads them."""

from typing import Any

import numba
import numpy as np
from numba import types

from majax.native.memory import data_address

# Rows of one word (32 modes) and of two each get servers of their own, with no loop over a row's words. That speeds up
# the usual sizes, and costs a compilation when a size is first met. All wider rows have one set of servers.
_MOST_CONSTANT_WORDS = 2


class _Constant(int):
    """An argument that the server is compiled for."""


def row_words(count: int) -> int:
    """Return the words of a row as an argument, which up to 64 modes is a constant that the server is compiled for."""
    return _Constant(count) if count <= _MOST_CONSTANT_WORDS else count


def flatten(arguments: tuple[Any, ...], words: list[int], kinds: list[object]) -> None:
    """Append a word and a kind for each number and each array."""
    for member in arguments:
        kind: object = type(member)
        if kind is int:
            words.append(member)
        elif isinstance(member, np.ndarray):
            assert member.flags.c_contiguous
            kind = member.dtype.char
            words.append(data_address(member) if member.size else 0)
        elif kind is _Constant:
            kind = int(member)
            words.append(kind)
        elif isinstance(member, tuple):
            flatten(member, words, kinds)
        else:
            words.append(int(np.float64(member).view(np.int64) if isinstance(member, float) else member))
        kinds.append(kind)


def type_of(member: Any) -> Any:
    if isinstance(member, tuple):
        return types.BaseTuple.from_types([type_of(each) for each in member], type(member))
    if isinstance(member, np.ndarray):
        return types.CPointer(types.uint8 if member.dtype == bool else numba.from_dtype(member.dtype))
    if isinstance(member, _Constant):
        return types.literal(int(member))
    return types.float64 if isinstance(member, float) else types.int64
