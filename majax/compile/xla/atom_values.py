"""The values of a network's atoms, in JAX."""

import jax
import jax.numpy as jnp

from majax.compile.network.atoms import CONSTANTS, num_symbols
from majax.surrogate.problem.factors import AngleTable


def atom_values(angles: AngleTable, theta: jax.Array, largest: int) -> jax.Array:
    """Return the atoms up to number `largest` at least, for one vector `theta`."""
    phases = angles.scales * theta[angles.parameters] + angles.offsets
    free = jnp.stack([jnp.cos(phases), jnp.sin(phases)], axis=1).ravel()
    powers = [jnp.concatenate([CONSTANTS, free, angles.fixed.ravel()])]
    for _ in range(largest // num_symbols(angles)):
        powers.append(powers[-1] * powers[-1])
    return jnp.concatenate(powers)
