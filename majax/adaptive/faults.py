"""The warnings at the end of a search."""

from majax.adaptive.result import AdaptResult
from majax.adaptive.search import Search
from majax.adaptive.target import SPIN, Target
from majax.support.errors import warn
from majax.support.messages import Argument, Remedy

_PURE_SPIN = 0.1  # of S²: a twentieth of a triplet in a singlet. Short circuits near equilibrium stay below it


def warn_of_faults(result: AdaptResult, search: Search, target: Target, tolerance: float) -> None:
    """Warn of each way in which the result is less than it looks."""
    _warn_of_early_stop(result, search)
    _warn_of_energy(result, tolerance)
    _warn_of_spin(result, target)


def _warn_of_early_stop(result: AdaptResult, search: Search) -> None:
    stop = f"the search stopped at {result.num_gates:,} gates, because "
    if result.reason == "memory":
        warn(stop, "the next round needs too much memory")
    if result.reason == "truncation":
        why = " cannot be trusted past them: the next round lowered the optimiser's energy, but raised the true one"
        warn(stop, result.truncation, why)
    if result.reason == "min_gain" and search.pool.blind_spot is not None:
        why = f"no gate of its pool gains more. But some terms of the Hamiltonian {search.pool.blind_spot}, which "
        own_pool = Remedy("give it gates that do, as ", Argument("pool=[...]"))
        warn(stop, why, "these gates do not, so the ground state may lie far lower", remedies=[own_pool])
    if search.excess:
        warn(stop, f"it found no way further down, though its sector has a state that is lower by {search.excess:.3g}")


def _warn_of_energy(result: AdaptResult, tolerance: float) -> None:
    if not result.trusted:
        warn(
            f"the energy {result.energy:.9g} cannot be trusted: its check had not settled, and is unsure by "
            f"{result.uncertainty:.1e}; the optimiser saw {result.search_energy:.9g}"
        )
    elif abs(result.energy - result.search_energy) > tolerance:
        warn(
            f"truncation misled the optimiser: it saw {result.search_energy:.9g}, but the circuit's energy is "
            f"{result.energy:.9g} ± {result.uncertainty:.1e}. A higher cutoff than ",
            result.truncation,
            " may find better angles",
        )


def _warn_of_spin(result: AdaptResult, target: Target) -> None:
    if result.spin_squared is None or result.spin_squared - target.least_spin_squared <= _PURE_SPIN:
        return
    why = (
        "States of higher spin lie close or lower, as they do when bonds break, and the energy alone does not part them"
    )
    if result.orbital_choice == "unrestricted":
        why = "Unrestricted orbitals gain energy by mixing in higher spins, and a short circuit removes only some"
    hold = [Remedy("to hold the spin, set ", SPIN, f" to {target.least_spin:g}")]
    warn(
        f"the state has S² = {result.spin_squared:.3g}, where a pure spin of {target.least_spin:g} has "
        f"{target.least_spin_squared:g}. {why}. Its energy is right, but its properties are those of the mixture",
        remedies=hold if target.spin is None else [],
    )
