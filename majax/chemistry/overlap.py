"""How close an energy proves a state to be to the ground state."""

import math

from majax.support.arguments import real_number
from majax.support.errors import InputError

# An energy may lie this far below the ground energy.
_ROUNDING = 1e-9


def state_error_bound(energy: float, ground_energy: float, excited_energy: float) -> float:
    """An upper bound on `1 − |⟨ψ|ground state⟩|` for a state `ψ` of this energy.

    Args:
        energy: `E = ⟨ψ|H|ψ⟩`, in any unit.
        ground_energy: `E0`, in the same unit.
        excited_energy: `E1`, the second lowest energy among the sectors that `ψ` has weight in. The first excited
            singlet will do only if `ψ` is nearly a singlet.

    Returns:
        `1 − √(1 − p)` with `p = (E − E0) / (E1 − E0)`; and 1 from `E1` on.

    Raises:
        InputError: if `E1` is not above `E0`, or `E` is more than 10⁻⁹ below it.

    Example:
        >>> import majax
        >>> round(majax.state_error_bound(-0.99, -1.0, -0.8), 4)
        0.0253
    """
    energy = real_number(energy, "the energy")
    ground_energy = real_number(ground_energy, "the ground energy")
    excited_energy = real_number(excited_energy, "the excited energy")
    if excited_energy <= ground_energy:
        raise InputError(f"the excited energy {excited_energy} must lie above the ground energy {ground_energy}")
    if energy < ground_energy - _ROUNDING:
        raise InputError(f"the energy {energy} lies below the ground energy {ground_energy}, so one of them is wrong")
    excited_weight = (energy - ground_energy) / (excited_energy - ground_energy)
    excited_weight = min(max(excited_weight, 0.0), 1.0)
    return 1 - math.sqrt(1 - excited_weight)
