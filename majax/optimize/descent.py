"""What both optimisers offer to the loop that checks them: a descent that is taken one *leg* at a time."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

ValueAndGrad = Callable[[np.ndarray], tuple[ArrayLike, ArrayLike]]

AT_BOUNDARY = "boundary"  # the reason of a leg that has reached the edge of its region
_EDGE = 1e-9  # of a box's width


class Box(NamedTuple):
    """The range of each angle."""

    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def around(cls, centre: np.ndarray, radii: np.ndarray | float) -> "Box":
        return cls(centre - radii, centre + radii)

    def within(self, other: "Box") -> "Box":
        return Box(np.maximum(self.lowest, other.lowest), np.minimum(self.highest, other.highest))

    def is_reached(self, angles: np.ndarray) -> bool:
        """Whether an angle is at an end of its range."""
        room = np.minimum(angles - self.lowest, self.highest - angles)
        return bool((room < _EDGE * (self.highest - self.lowest))[np.isfinite(room)].any())


class Leg(NamedTuple):
    """The point where the tolerance was met, or else the lowest one. `history` begins with the leg's start."""

    energy: float
    angles: np.ndarray
    history: list[float]
    reason: str


class Descent(Protocol):
    """An optimiser at some point of its way. It is immutable, so a leg can be taken again in a smaller region."""

    @property
    def angles(self) -> np.ndarray: ...

    def leg(self, region: Box, max_steps: int) -> tuple[Leg, "Descent"]:
        """Step until a stopping rule is met or the region ends. Also gives the descent that goes on from there."""

    def restarted(self, angles: np.ndarray) -> "Descent":
        """A new descent of the same kind, from these angles."""
