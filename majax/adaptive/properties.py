"""Properties of the state that a search found, beyond its energy."""

import numpy as np

from majax.adaptive.levels import TRIPLES_LEVEL, dense_pair_updates, first_level
from majax.adaptive.result import AdaptResult
from majax.chemistry.density import DensityMatrices, density_matrices
from majax.chemistry.overlap import state_error_bound
from majax.support.errors import InputError, warn
from majax.support.files import StrPath, atomic_write
from majax.support.memory import Size

_MOST_PAIR_UPDATES = 2e8  # a search can reach the triples without a surrogate, but the density matrices need one


def state_properties(
    result: AdaptResult,
    *,
    restricted: bool,
    max_memory: Size | None,
    density_file: StrPath | None = None,
    max_pair_updates: float = _MOST_PAIR_UPDATES,
) -> dict[str, float | np.ndarray]:
    """Particle number, spin and occupations, by name. If they do not fit in memory there are none, with a warning.

    Args:
        restricted: whether both spins share their orbitals.
        density_file: save the reduced density matrices there as .npz. Too little memory is then an error.
    """
    truncation = result.truncation
    size = dense_pair_updates(TRIPLES_LEVEL, result.circuit.num_modes, result.num_gates)
    if truncation == TRIPLES_LEVEL and size > max_pair_updates:
        truncation = first_level(suits_normal_order=True)
        warn("the properties are those under ", truncation, ", since the search's truncation is too costly for them")
    try:
        density = density_matrices(result.circuit, result.reference, result.angles, truncation, max_memory=max_memory)
    except MemoryError as error:
        if density_file:
            raise
        warn("no properties: ", error)
        return {}
    if density_file:
        _save(density, density_file)

    properties: dict[str, float | np.ndarray] = {"particle_number": density.particle_number, "spin_z": density.spin_z}
    if restricted:  # these need the overlap of the alpha and the beta orbitals, which an unrestricted file lacks
        properties["spin_squared"] = density.spin_squared if result.spin_squared is None else result.spin_squared
        properties["natural_occupations"] = density.natural_occupations
    return properties


def state_error(result: AdaptResult, ground_energy: float, excited_energy: float) -> float | None:
    """`state_error_bound` at the upper end of the energy's uncertainty; None, with a warning, if there is no bound."""
    try:
        return state_error_bound(result.energy + result.uncertainty, ground_energy, excited_energy)
    except InputError as error:
        warn("no bound on the state error: ", error)
        return None


def _save(density: DensityMatrices, path: StrPath) -> None:
    with atomic_write(path) as file:
        np.savez(
            file,
            one_body=density.one_body,
            two_body=density.two_body,
            one_body_by_spin=density.one_body_by_spin,
            two_body_by_spin=density.two_body_by_spin,
        )
