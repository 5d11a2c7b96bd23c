"""The record of what pruning by contribution dropped from a tape."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Pruning:
    """What `Surrogate.pruned` dropped, and what that did near its angles. It is the attribute `pruning` of the result.

    The errors are against the surrogate that was pruned. They are the largest that were measured, at `angles` and at
    random points about 20% from them; they are no bounds. After several prunings, they add up.

    Attributes:
        angles: where the contributions were judged, in radians.
        tolerance: as it was asked for, in the observable's units.
        kept: the `num_rotations` that are left.
        dropped: those that went.
        value_error: in the observable's units.
        gradient_error: of any one derivative, in those units per radian.

    Example:
        >>> import majax
        >>> gates = [majax.excitation((0,), (1,), parameter=0), majax.excitation((0,), (2,), parameter=1)]
        >>> observable = majax.number_operator(3, [1]) + 1e-9 * majax.number_operator(3, [2])
        >>> pruning = majax.build(observable, majax.Circuit(3, gates), [0]).pruned([0.3, 0.2], 1e-6).pruning
        >>> pruning.dropped > 0, pruning.value_error <= pruning.tolerance
        (True, True)
    """

    angles: np.ndarray
    tolerance: float
    kept: int
    dropped: int
    value_error: float
    gradient_error: float

    def __repr__(self) -> str:
        return (
            f"<Pruning: dropped {self.dropped:,} of {self.kept + self.dropped:,} pair updates; near its angles the "
            f"value is off by {self.value_error:.1e}, and the gradient by {self.gradient_error:.1e}>"
        )
