"""Lets a check run a user's function with better values in place of those of the surrogates that it calls."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    import jax

Function = TypeVar("Function", bound=Callable[..., object])

_UNBOUNDED = "majax_unbounded_values"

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


def unbounded(function: Function) -> Function:
    """Mark a function that is then jitted, and that is never to be minimised without a check.

    The mark is its name, which JAX keeps also where it uses an earlier trace, and runs no Python.
    """
    function.__name__ = _UNBOUNDED
    return function


def calls_unbounded(function: Callable[["jax.Array"], object], angles: np.ndarray) -> bool:
    import jax
    from jax.extend.core import jaxprs_in_params

    pending = [jax.make_jaxpr(lambda angles: function(angles))(angles).jaxpr]
    while pending:
        for equation in pending.pop().eqns:
            if equation.params.get("name") == _UNBOUNDED:
                return True
            pending += jaxprs_in_params(equation.params)
    return False
