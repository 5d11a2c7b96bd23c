"""The tape: a path graph as instructions on a vector of slots.

The value is `weights · U · inputs`, where `U` is a product of linear steps. The tape cuts that product once. The
*observable arm* carries the inputs forwards to the cut, the *state arm* carries the weights backwards to it, and the
value is the dot product of what they arrive with. So two threads can work without a word between them. The state arm
is stored transposed, so both run the same way. A small tape has an empty state arm.

An arm is a chain of segments, each a linear map from the vector that it is handed to the one that it hands on.
`majax.compile.tape.interpreter` is the plain definition of what a segment does.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol

import numpy as np

from majax.surrogate.factors import AngleTable

FACTORS = 8  # in a block; one bit each in a byte of owed cosines
UNDEFINED = 255  # as a pending byte: the slot holds nothing yet, so its factor is zero
FLUSH_ALIGNMENT = 8
TWO_HALVES_WORK = 10_000  # below this, handing work to a second thread costs more than it saves

# A run maps each of its pairs (a, b), with s = sign * sin and c = cos, to:
ROTATE = 0  # (c a - s b, c b + s a)
PUSH = 1  # (a, c b + s a)
PULL = 2  # (a - s b, c b)

RUN_STOP, RUN_ANGLE, RUN_KIND, RUN_SIGN = range(4)
BLOCK_STOP, FLUSH_FIRST, FLUSH_STOP = range(3)


class SegmentShape(NamedTuple):
    inputs: int
    slots: int
    outputs: int
    pair_updates: int
    runs: int
    blocks: int
    flushes: int

    def arrays(self) -> dict[str, tuple[type, tuple[int, ...]]]:
        """The type and the shape of each array of a segment."""
        return {
            "pairs": (np.uint32, (self.pair_updates, 2)),
            "pending": (np.uint8, (self.pair_updates, 2)),
            "runs": (np.int64, (self.runs, 4)),
            "blocks": (np.int64, (self.blocks, 3)),
            "factors": (np.int64, (self.blocks, FACTORS, 2)),
            "flush": (np.uint8, (self.flushes,)),
            "exits": (np.uint32, (self.outputs,)),
        }

    @property
    def nbytes(self) -> int:
        return sum(np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in self.arrays().values())

    @property
    def cost(self) -> float:
        return work(self.pair_updates, self.flushes, self.inputs + self.outputs)


def work(rotations: Any, flushes: Any, handovers: int = 0) -> Any:
    """Roughly the nanoseconds of one sweep; used to balance the arms and to decide on threads."""
    return 2.0 * rotations + 0.2 * flushes + 0.5 * handovers


@dataclass(frozen=True, eq=False)
class Segment:
    """The vector handed in fills the first slots; the others start at zero. Then the blocks run in order.

    A block has 8 factors, each a power of one angle's cosine. A byte names the product of the factors whose bits it
    has set. Within a block, each rotation first multiplies its two slots by their `pending` bytes, then mixes them.
    At the block's end, a range of slots is multiplied by its `flush` bytes.
    """

    num_inputs: int
    num_slots: int
    pairs: np.ndarray  # the two slots of each rotation
    pending: np.ndarray
    runs: np.ndarray  # rows (stop rotation, angle, kind, sign); within a run no slot occurs twice
    blocks: np.ndarray  # rows (stop run, first slot flushed, stop slot flushed)
    factors: np.ndarray  # [block, bit] -> (angle, power); power 0 where unused
    flush: np.ndarray  # the bytes of all the blocks, in a row
    exits: np.ndarray  # the slots handed on

    @property
    def shape(self) -> SegmentShape:
        counts = map(len, (self.exits, self.pairs, self.runs, self.blocks, self.flush))
        return SegmentShape(self.num_inputs, self.num_slots, *counts)

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)[2:]}

    def fetch(self) -> "Segment":
        return self


class SegmentHandle(Protocol):
    """A segment that may be elsewhere."""

    @property
    def shape(self) -> SegmentShape: ...

    def fetch(self) -> Segment: ...


@dataclass(frozen=True, eq=False)
class Tape:
    """Term `terms[k]` of the observables adds its coefficient to input `term_inputs[k]`; other terms play no part."""

    angles: AngleTable
    forward_half: tuple[SegmentHandle, ...]  # never empty
    backward_half: tuple[SegmentHandle, ...]
    weights: np.ndarray
    terms: np.ndarray
    term_inputs: np.ndarray
    num_monomials: int

    @property
    def segments(self) -> tuple[SegmentHandle, ...]:
        return self.forward_half + self.backward_half

    @property
    def num_inputs(self) -> int:
        return self.forward_half[0].shape.inputs

    @property
    def num_pair_updates(self) -> int:
        return sum(segment.shape.pair_updates for segment in self.segments)

    @property
    def nbytes(self) -> int:
        ends = (self.weights, self.terms, self.term_inputs, *self.angles)
        return sum(segment.shape.nbytes for segment in self.segments) + sum(array.nbytes for array in ends)
