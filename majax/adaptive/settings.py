"""The checked arguments of `adapt`."""

from dataclasses import dataclass

from majax.adaptive.pools import Pool
from majax.support.memory import Size

# In the Hamiltonian's energy unit. Lower ones give a lower energy, from more gates.
_DEFAULT_MIN_GAIN = 1e-5
_DEFAULT_GAIN_OF_DOUBLING = 3e-4


@dataclass(frozen=True)
class Settings:
    """A limit that was not given is infinite. `unit` is the Hamiltonian's `energy_unit`."""

    pool: Pool
    unit: float
    max_gates: float
    min_gain: float | None
    target_energy: float
    time_limit: float
    tolerance: float
    gates_per_round: int | None
    may_raise_cutoff: bool
    max_memory: Size | None
    max_pair_updates: float  # of the surrogate that a higher level may need

    def least_gain(self, num_gates: int) -> float:
        """Of a gate in a circuit of this size. A whole round must gain what a first gate must.

        The default falls as the circuit grows, since many small gains can add up to a large one.
        """
        if self.min_gain is not None:
            return self.min_gain
        return self.unit * min(_DEFAULT_MIN_GAIN, _DEFAULT_GAIN_OF_DOUBLING / max(num_gates, 1))
