"""Numbers every factor that a tape can multiply by.

First come 1 and 0. Then each angle has its cosine, sine and negated sine. Then each block, in the order of
`Tape.segments`, has the 256 products of cosines that its bytes name. Last come the distinct *summands* of the
matrices' entries: a weight times powers of one angle's cosine and sine.
"""

from typing import NamedTuple

import numpy as np

from majax.compile.network import atoms
from majax.compile.network.graph import FIRST_ANGLE_FACTOR
from majax.compile.tape.instructions import FACTORS, FIRST_MATRIX, Segment, Tape
from majax.support.ranges import ranges
from majax.surrogate.problem.factors import AngleTable
from majax.surrogate.walks.matrices import NUM_POWERS, TRIG_POWERS

COSINE_FACTOR, SINE_FACTOR, NEGATED_SINE_FACTOR, FACTORS_PER_ANGLE = range(4)


class Summands(NamedTuple):
    """The matrices of a segment's runs. Run `r` has the summands from `stops[r]` to `stops[r + 1]`, by source.

    A summand adds `factors[k]` times operand `sources[k]` of an update to its operand `targets[k]`.
    """

    stops: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    factors: np.ndarray


def formula_angles(tape: Tape) -> AngleTable:
    """Return the tape's angles, and then each weight of its matrices, with either sign, as a fixed "cosine"."""
    weights = _distinct_weights(tape)
    constants = np.stack([weights, np.zeros_like(weights)], axis=1)
    return tape.angles._replace(fixed=np.concatenate([tape.angles.fixed, constants]))


def factor_table(tape: Tape) -> tuple[np.ndarray, list[Summands]]:
    """Return the atoms that each factor is the product of, `[factor, 8]`; and the summands of each segment."""
    constants = np.repeat([[atoms.ONE], [atoms.ZERO]], FACTORS, axis=1)
    parts = [constants, _angle_factors(tape.angles.size), _block_factors(tape)]
    weights = _distinct_weights(tape)
    all_summands = []
    for handle in tape.segments:
        summands, factors = _summands(handle.fetch(), weights, tape.angles.size)
        all_summands.append(summands._replace(factors=summands.factors + sum(map(len, parts))))
        parts.append(factors)
    return np.concatenate(parts), all_summands


def first_block_factors(tape: Tape) -> tuple[int, int]:
    """Return the first factor of the forward half's blocks, and of the backward half's."""
    forward = FIRST_ANGLE_FACTOR + FACTORS_PER_ANGLE * tape.angles.size
    forward_blocks = sum(handle.shape.blocks for handle in tape.forward_half)
    return forward, forward + atoms.BYTE_VALUES * forward_blocks


def block_cosines(tape: Tape) -> tuple[np.ndarray, np.ndarray]:
    """Return the angle and the power of the cosine that each bit stands for, both `[block, bit]`."""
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
    cosine_atoms = squarings * atoms.num_symbols(formula_angles(tape)) + atoms.cosine_symbol(angles)
    return atoms.byte_atoms(np.where(powers > 0, cosine_atoms, atoms.ONE))


def _distinct_weights(tape: Tape) -> np.ndarray:
    weights = [np.unique(handle.fetch().entries) for handle in tape.segments if handle.shape.matrices]
    magnitudes = np.concatenate([np.empty(0), *weights])
    return np.unique([magnitudes, -magnitudes])


def _summands(segment: Segment, weights: np.ndarray, first_weight: int) -> tuple[Summands, np.ndarray]:
    """Return the summands, with factors that count from 0, and those factors' atoms.

    `weights` are the angles from `first_weight` on.
    """
    if not len(segment.layout):
        return Summands(*np.empty((4, 0), np.int64)), np.empty((0, FACTORS), np.int64)
    first_entries, arities = segment.layout.T
    entries, powers = np.nonzero(segment.entries)
    matrices = np.searchsorted(first_entries, entries, side="right") - 1
    targets, sources = np.divmod(entries - first_entries[matrices], arities[matrices])
    order = np.lexsort((sources, matrices))
    sizes = np.bincount(matrices, minlength=len(arities))

    _, angles, kinds, signs = segment.runs.T
    run_matrices = kinds - FIRST_MATRIX
    run_sizes = sizes[run_matrices]
    chosen = order[ranges((np.cumsum(sizes) - sizes)[run_matrices], run_sizes)]
    num_cosines, num_sines = np.array(TRIG_POWERS).T
    signed = segment.entries[entries[chosen], powers[chosen]] * np.repeat(signs, run_sizes) ** num_sines[powers[chosen]]
    shape = first_weight, len(weights), NUM_POWERS
    keys = np.ravel_multi_index((np.repeat(angles, run_sizes), np.searchsorted(weights, signed), powers[chosen]), shape)
    keys, factors = np.unique(keys, return_inverse=True)

    angle, weight, power = np.unravel_index(keys, shape)
    factor_atoms = np.full((len(keys), FACTORS), atoms.ONE)
    factor_atoms[:, 0] = atoms.cosine_symbol(first_weight + weight)
    factor_atoms[:, 1] = np.where(num_cosines[power] > 0, atoms.cosine_symbol(angle), atoms.ONE)
    factor_atoms[:, 2] = np.where(num_sines[power] > 0, atoms.sine_symbol(angle), atoms.ONE)
    factor_atoms[:, 3] = np.where(num_sines[power] > 1, atoms.sine_symbol(angle), atoms.ONE)
    return Summands(np.append(0, np.cumsum(run_sizes)), sources[chosen], targets[chosen], factors), factor_atoms
