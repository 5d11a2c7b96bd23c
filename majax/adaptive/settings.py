"""The checked arguments of `adapt`."""

import time
from dataclasses import dataclass

from majax.adaptive.pools import PoolChoice
from majax.support.memory import Size

# In the Hamiltonian's energy unit. Lower ones give a lower energy, from more gates.
_DEFAULT_MIN_GAIN = 1e-5
_DEFAULT_GAIN_OF_DOUBLING = 3e-4

# In units of a gate's least gain
_WORTH_KEEPING = 0.05  # a higher one gives shorter circuits, and drops gates that are then added again


@dataclass(frozen=True)
class Settings:
    """A limit that was not given is infinite. `unit` is the Hamiltonian's `energy_unit`.

    Attributes:
        start_time, deadline: readings of `time.monotonic()`. The first is put back by the seconds of earlier runs.
        max_pair_updates: of the surrogate that a higher level may need.
        exact: whether to work on a state vector; None to do so where that is cheaper.
    """

    pool: PoolChoice
    unit: float
    max_gates: float
    min_gain: float | None
    target_energy: float
    start_time: float
    deadline: float
    tolerance: float
    gates_per_round: int | None
    may_raise_cutoff: bool
    max_memory: Size | None
    max_pair_updates: float
    exact: bool | None

    def least_gain(self, num_gates: int) -> float:
        """Of a gate in a circuit of this size. A whole round must gain what a first gate must.

        The default falls as the circuit grows, since many small gains can add up to a large one.
        """
        if self.min_gain is not None:
            return self.min_gain
        return self.unit * min(_DEFAULT_MIN_GAIN, _DEFAULT_GAIN_OF_DOUBLING / max(num_gates, 1))

    def negligible_gain(self, num_gates: int) -> float:
        """That of a gate which is dropped, or of an optimiser's steps which end it."""
        return _WORTH_KEEPING * self.least_gain(num_gates)

    def has_time(self, seconds: float = 0.0) -> bool:
        return time.monotonic() + seconds < self.deadline
