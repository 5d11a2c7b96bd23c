"""Python-level threads, for kernels that release the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from majax.support.threads import get_num_threads

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_parallel(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Return the results in order, from as many threads as majax may use."""
    with ThreadPoolExecutor(get_num_threads()) as pool:
        return list(pool.map(function, items))
