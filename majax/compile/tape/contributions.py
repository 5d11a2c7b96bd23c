"""How much each update of a tape contributes to the value: what dropping it alone would change.

That is its outputs' adjoints, times what it does beyond a dropped update, times its inputs. One primal and one adjoint
sweep give it for all the updates.
"""

from collections.abc import Sequence

import numpy as np

from majax.compile.tape.instructions import (
    BLOCK_STOP,
    FACTOR_ANGLE,
    FACTOR_POWER,
    FACTORS,
    FLUSH_FIRST,
    FLUSH_STOP,
    UNDEFINED,
    Segment,
    Tape,
)
from majax.compile.tape.updates import Updates
from majax.native.jit import inline, kernel
from majax.support.parallel import in_parallel
from majax.surrogate.walks.matrices import CONSTANT, COSINE, COSINE_SINE, SINE, SINE_SQUARED

_NOT_SAVING = np.empty(0)


class Contributions:
    """`scores[half][segment][update]` is the largest magnitude of each update's contribution so far, in `unit`s."""

    def __init__(self, tape: Tape, unit: float) -> None:
        self._tape = tape
        self._unit = unit
        self.halves = [[handle.fetch() for handle in half] for half in (tape.forward_half, tape.backward_half)]
        self.scores = [[np.zeros(Updates.of(each).num_updates, np.float32) for each in half] for half in self.halves]

    def measure(self, theta: np.ndarray, inputs: np.ndarray) -> None:
        """Raise the scores to the contributions at these angles, for these inputs of the tape."""
        factors = self._tape.angles.cosines_and_sines(theta)
        starts = inputs / self._unit, self._tape.weights
        forward, backward = in_parallel(lambda side: _boundaries(self.halves[side], factors, starts[side]), range(2))

        def score(side: int) -> None:
            own, other = (backward, forward) if side else (forward, backward)
            cotangent = other[-1]
            for index in reversed(range(len(self.halves[side]))):
                cotangent = _score(self.halves[side][index], factors, own[index], cotangent, self.scores[side][index])

        in_parallel(score, range(2))


def _boundaries(half: Sequence[Segment], factors: np.ndarray, start: np.ndarray) -> list[np.ndarray]:
    """Return the vector before each segment, and the one after the last."""
    vectors = [start]
    for segment in half:
        vectors.append(_run(segment, factors, vectors[-1], _NOT_SAVING)[segment.exits])
    return vectors


def _run(segment: Segment, factors: np.ndarray, vector: np.ndarray, saved: np.ndarray) -> np.ndarray:
    slots = np.zeros(segment.num_slots)
    slots[: segment.num_inputs] = vector
    _primal_sweep(Updates.of(segment), factors, slots, saved)
    return slots


def _score(
    segment: Segment, factors: np.ndarray, vector: np.ndarray, cotangent: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """Score a segment's updates, and return the adjoints of its inputs."""
    saved = np.empty(len(segment.operands))
    _run(segment, factors, vector, saved)
    adjoints = np.bincount(segment.exits, cotangent, segment.num_slots).astype(np.float64, copy=False)
    _adjoint_sweep(Updates.of(segment), factors, adjoints, saved, scores)
    return adjoints[: segment.num_inputs]


@kernel
def _cosine_products(block_factors: np.ndarray, factors: np.ndarray) -> np.ndarray:
    table = np.empty(2**FACTORS)
    table[0] = 1.0
    for k in range(FACTORS):
        factor = 1.0
        for _ in range(block_factors[k, FACTOR_POWER]):
            factor *= factors[block_factors[k, FACTOR_ANGLE], 0]
        for byte in range(1 << k):
            table[(1 << k) + byte] = table[byte] * factor
    return table


@kernel
def _run_matrix(updates: Updates, run: int, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the run's matrix at its angle, and the diagonal of an update that is dropped."""
    _, angle, kind, sign = updates.runs[run]
    first_entry, arity = updates.layout[kind]
    cos = factors[angle, 0]
    sin = factors[angle, 1] * sign
    matrix = np.empty((arity, arity))
    diagonal = np.empty(arity)
    for target in range(arity):
        row = first_entry + arity * target
        diagonal[target] = cos if updates.takes_cosine[row + target] else 1.0
        for source in range(arity):
            weights = updates.entries[row + source]
            with_sine = weights[SINE] + cos * weights[COSINE_SINE] + sin * weights[SINE_SQUARED]
            matrix[target, source] = weights[CONSTANT] + cos * weights[COSINE] + sin * with_sine
    return matrix, diagonal


@inline
def _flush(slots: np.ndarray, flush: np.ndarray, table: np.ndarray) -> None:
    for k in range(len(flush)):
        slots[k] *= table[flush[k]]


@kernel
def _primal_sweep(updates: Updates, factors: np.ndarray, slots: np.ndarray, saved: np.ndarray) -> None:
    """Run a segment forwards. Unless `saved` is empty, it gets each operand's value after its pending cosines."""
    operands = updates.operands
    pending = updates.pending
    first_run = 0
    flushed = 0
    for block in range(len(updates.blocks)):
        table = _cosine_products(updates.factors[block], factors)
        all_factors = table[UNDEFINED]
        table[UNDEFINED] = 0.0
        for run in range(first_run, updates.blocks[block, BLOCK_STOP]):
            matrix, inputs = _run_matrix(updates, run, factors)  # the diagonal's memory serves for the inputs
            arity = len(inputs)
            for first in range(updates.starts[run], updates.starts[run + 1], arity):
                for source in range(arity):
                    operand = np.uint64(first + source)
                    inputs[source] = slots[operands[operand]] * table[pending[operand]]
                    if len(saved):
                        saved[operand] = inputs[source]
                for target in range(arity):
                    total = 0.0
                    for source in range(arity):
                        total += matrix[target, source] * inputs[source]
                    slots[operands[np.uint64(first + target)]] = total
        first_run, first_slot, stop_slot = updates.blocks[block]
        table[UNDEFINED] = all_factors
        _flush(slots[first_slot:], updates.flush[flushed : flushed + stop_slot - first_slot], table)
        flushed += stop_slot - first_slot


@kernel
def _adjoint_sweep(
    updates: Updates, factors: np.ndarray, adjoints: np.ndarray, saved: np.ndarray, scores: np.ndarray
) -> None:
    operands = updates.operands
    pending = updates.pending
    flushed = len(updates.flush)
    for block in range(len(updates.blocks) - 1, -1, -1):
        table = _cosine_products(updates.factors[block], factors)
        count = updates.blocks[block, FLUSH_STOP] - updates.blocks[block, FLUSH_FIRST]
        flushed -= count
        _flush(adjoints[updates.blocks[block, FLUSH_FIRST] :], updates.flush[flushed : flushed + count], table)
        table[UNDEFINED] = 0.0
        first_run = updates.blocks[block - 1, BLOCK_STOP] if block else 0
        for run in range(updates.blocks[block, BLOCK_STOP] - 1, first_run - 1, -1):
            matrix, diagonal = _run_matrix(updates, run, factors)
            arity = len(diagonal)
            outputs = np.empty(arity)
            update = updates.first_updates[run]
            for first in range(updates.starts[run], updates.starts[run + 1], arity):
                for target in range(arity):
                    outputs[target] = adjoints[operands[np.uint64(first + target)]]
                contribution = 0.0
                for source in range(arity):
                    total = 0.0
                    for target in range(arity):
                        total += matrix[target, source] * outputs[target]
                    operand = np.uint64(first + source)
                    contribution += (total - diagonal[source] * outputs[source]) * saved[operand]
                    adjoints[operands[operand]] = total * table[pending[operand]]
                scores[update] = max(scores[update], abs(contribution))
                update += 1
