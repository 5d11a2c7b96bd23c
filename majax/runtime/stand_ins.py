"""Lets a check run a user's function with better values in place of those of the surrogates that it calls."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# It takes the surrogate, the name of the method that was called, and that method's arguments.
StandIn = Callable[..., Any]

stand_in: ContextVar[StandIn | None] = ContextVar("stand_in", default=None)


@contextmanager
def standing_in(replacement: StandIn | None) -> Iterator[None]:
    """Within the block, and in this thread, every call of a surrogate goes to `replacement`, if there is one."""
    token = stand_in.set(replacement)
    try:
        yield
    finally:
        stand_in.reset(token)
