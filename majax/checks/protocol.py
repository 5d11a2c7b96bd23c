"""What all kinds of surrogate share."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from majax.checks.effort import Effort
from majax.checks.result import Estimate
from majax.support.memory import Size
from majax.surrogate.truncation import Truncation

# It takes the arguments of its surrogate, and gives values of the same kind. Those differ between the kinds.
Opinion = Callable[..., Estimate[Any]]


@runtime_checkable
class AnySurrogate(Protocol):
    """A compiled function that JAX can transform, and that knows how to have itself checked."""

    @property
    def truncation(self) -> Truncation: ...

    @property
    def num_modes(self) -> int: ...

    @property
    def nbytes(self) -> int: ...

    def second_opinion(
        self, effort: Effort | None = None, *, max_error: float | None = None, max_memory: Size | None = None
    ) -> Opinion: ...
