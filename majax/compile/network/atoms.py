"""The numbers that every factor of a formula is a product of.

The *symbols* of an angle table are 1, -1 and 0, then each angle's cosine and sine. *Atom* `k * symbols + s` is symbol
`s` to the power `2**k`. Products of atoms need no division and no logarithm, so their derivatives are exact where a
cosine is zero.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from majax.surrogate.factors import AngleTable

ONE, MINUS_ONE, ZERO, FIRST_COSINE = range(4)
_CONSTANTS = np.array([1.0, -1.0, 0.0])


def num_symbols(angles: AngleTable) -> int:
    return FIRST_COSINE + 2 * angles.size


def cosine_symbol(angle: Any) -> Any:
    """The angle's sine is the next symbol."""
    return FIRST_COSINE + 2 * angle


def fixed_parts(angles: AngleTable, atoms: np.ndarray) -> np.ndarray:
    """The value of each atom that no parameter moves, and 1 for the others."""
    symbols = np.concatenate([_CONSTANTS, np.ones(2 * len(angles.parameters)), angles.fixed.ravel()])
    doublings, symbol = np.divmod(atoms, len(symbols))
    return symbols[symbol] ** (1 << doublings)


def atom_values(angles: AngleTable, theta: Any, largest: int) -> Any:
    """The atoms up to number `largest` at least, for one vector `theta`, in JAX."""
    phases = angles.scales * theta[angles.parameters] + angles.offsets
    free = jnp.stack([jnp.cos(phases), jnp.sin(phases)], axis=1).ravel()
    powers = [jnp.concatenate([_CONSTANTS, free, angles.fixed.ravel()])]
    for _ in range(largest // num_symbols(angles)):
        powers.append(powers[-1] * powers[-1])
    return jnp.concatenate(powers)


def byte_atoms(bit_atoms: np.ndarray) -> np.ndarray:
    """From the atom of each bit, `[group, 8]`, to the atoms of every byte, `[group * 256 + byte, 8]`."""
    is_set = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(bool)
    return np.where(is_set, bit_atoms[:, None, :], ONE).reshape(-1, 8)
