"""Numbers every factor that a tape can multiply by.

First come 1 and 0. Then each angle has its cosine, sine and negated sine. Then each block, in the order of
`Tape.segments`, has the 256 products of cosines that its bytes name.
"""

import numpy as np

from majax.compile.network import atoms
from majax.compile.network.graph import FIRST_ANGLE_FACTOR
from majax.compile.tape.instructions import FACTORS, Tape

COSINE_FACTOR, SINE_FACTOR, NEGATED_SINE_FACTOR, FACTORS_PER_ANGLE = range(4)


def factor_atoms(tape: Tape) -> np.ndarray:
    """The atoms that each factor is the product of, `[factor, 8]`."""
    constants = np.repeat([[atoms.ONE], [atoms.ZERO]], FACTORS, axis=1)
    return np.concatenate([constants, _angle_factors(tape.angles.size), _block_factors(tape)])


def first_block_factors(tape: Tape) -> tuple[int, int]:
    """The first factor of the forward half's blocks, and of the backward half's."""
    forward = FIRST_ANGLE_FACTOR + FACTORS_PER_ANGLE * tape.angles.size
    forward_blocks = sum(handle.shape.blocks for handle in tape.forward_half)
    return forward, forward + atoms.BYTE_VALUES * forward_blocks


def block_cosines(tape: Tape) -> tuple[np.ndarray, np.ndarray]:
    """The angle and the power of the cosine that each bit stands for, both `[block, bit]`."""
    angles, powers = np.concatenate([handle.fetch().factors for handle in tape.segments]).transpose(2, 0, 1)
    return angles, powers


def _angle_factors(num_angles: int) -> np.ndarray:
    angles = np.arange(num_angles)
    factors = np.full((num_angles, FACTORS_PER_ANGLE, FACTORS), atoms.ONE)
    factors[:, COSINE_FACTOR, 0] = atoms.cosine_symbol(angles)
    factors[:, SINE_FACTOR, 0] = atoms.sine_symbol(angles)
    factors[:, NEGATED_SINE_FACTOR, 0] = atoms.sine_symbol(angles)
    factors[:, NEGATED_SINE_FACTOR, 1] = atoms.MINUS_ONE
    return factors.reshape(-1, FACTORS)


def _block_factors(tape: Tape) -> np.ndarray:
    angles, powers = block_cosines(tape)
    squarings = np.log2(np.maximum(powers, 1)).astype(np.int64)
    cosine_atoms = squarings * atoms.num_symbols(tape.angles) + atoms.cosine_symbol(angles)
    return atoms.byte_atoms(np.where(powers > 0, cosine_atoms, atoms.ONE))
