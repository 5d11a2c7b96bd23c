"""The tape: a path graph as instructions on a vector of slots.

The value is `weights · U · inputs`, where `U` is a product of linear steps. The tape cuts that product once. The
*forward half* carries the inputs forwards to the cut, the *backward half* carries the weights backwards to it, and the
value is the dot product of what they arrive with. So two threads can work without a word between them. The backward
half is stored transposed, so both run the same way. A small tape has an empty backward half.

A half is a chain of segments, each a linear map from the vector that it is handed to the one that it hands on.
`majax.compile.tape.interpreter` is the plain definition of what a segment does.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from majax.compile.tape.pruning import Pruning
from majax.support.array_files import ArraySpec, array_bytes
from majax.surrogate.problem.factors import AngleTable
from majax.surrogate.walks.matrices import ARITY, CONSTANT, COSINE, LAYOUT_COLUMNS, NUM_POWERS, SINE, Matrices

if TYPE_CHECKING:
    import jax

FACTORS = 8  # in a block; one bit each in a byte of deferred cosines
UNDEFINED = 255  # as a pending byte: the slot holds nothing yet, so its factor is zero
FLUSH_ALIGNMENT = 8
TWO_HALVES_WORK = 10_000  # below this, handing work to a second thread costs more than it saves

# A run maps each of its pairs (a, b), with s = sign * sin and c = cos, to:
ROTATE = 0  # (c a - s b, c b + s a)
PUSH = 1  # (a, c b + s a)
PULL = 2  # (a - s b, c b)
FIRST_MATRIX = 3  # from this kind on, a run holds matrix updates by the segment's matrix `kind - FIRST_MATRIX`
SIGN_BIT = FACTORS - 1  # in a block of matrix updates, its factor is the cosine of π

# The columns of a segment's runs, blocks and factors.
RUN_COLUMNS = 4
RUN_STOP, RUN_ANGLE, RUN_KIND, RUN_SIGN = range(RUN_COLUMNS)
BLOCK_COLUMNS = 3
BLOCK_STOP, FLUSH_FIRST, FLUSH_STOP = range(BLOCK_COLUMNS)
FACTOR_COLUMNS = 2
FACTOR_ANGLE, FACTOR_POWER = range(FACTOR_COLUMNS)

# Roughly, in nanoseconds.
_PAIR_UPDATE_WORK = 2.0
_FLUSH_WORK = 0.2
_HANDOVER_WORK = 0.5

_Count = TypeVar("_Count", float, np.ndarray)
_Coefficients: TypeAlias = "np.ndarray | jax.Array"


def _pair_matrices() -> Matrices:
    one, cos, sin = np.eye(NUM_POWERS)[[CONSTANT, COSINE, SINE]]
    zero = np.zeros(NUM_POWERS)
    by_kind = {ROTATE: [[cos, -sin], [sin, cos]], PUSH: [[one, zero], [sin, cos]], PULL: [[one, -sin], [zero, cos]]}
    return Matrices.of([np.array(by_kind[kind]) for kind in range(FIRST_MATRIX)])


_PAIR_MATRICES = _pair_matrices()
NO_MATRICES = Matrices.of([])


def work(pair_updates: _Count, flushes: _Count, handovers: int = 0) -> _Count:
    """Estimate the nanoseconds of one sweep, to balance the halves and to decide on threads."""
    return _PAIR_UPDATE_WORK * pair_updates + _FLUSH_WORK * flushes + _HANDOVER_WORK * handovers


def acting_blocks(blocks: np.ndarray) -> np.ndarray:
    """Say for each block whether it has a run or a flush."""
    return (np.diff(blocks[:, BLOCK_STOP], prepend=0) > 0) | (blocks[:, FLUSH_STOP] > blocks[:, FLUSH_FIRST])


class SegmentShape(NamedTuple):
    inputs: int
    slots: int
    outputs: int
    operands: int
    runs: int
    blocks: int
    flushes: int
    matrices: int = 0
    entries: int = 0
    largest_arity: int = 0

    @property
    def pair_updates(self) -> int:
        """Count the pair updates. A matrix update counts as half as many as it has operands."""
        return self.operands // 2

    def arrays(self) -> dict[str, ArraySpec]:
        """Return the type and the shape of each array of a segment."""
        return {
            "operands": (np.uint32, (self.operands,)),
            "pending": (np.uint8, (self.operands,)),
            "runs": (np.int64, (self.runs, RUN_COLUMNS)),
            "blocks": (np.int64, (self.blocks, BLOCK_COLUMNS)),
            "factors": (np.int64, (self.blocks, FACTORS, FACTOR_COLUMNS)),
            "flush": (np.uint8, (self.flushes,)),
            "exits": (np.uint32, (self.outputs,)),
            "layout": (np.int64, (self.matrices, LAYOUT_COLUMNS)),
            "entries": (np.float64, (self.entries, NUM_POWERS)),
        }

    def with_arrays(self, arrays: Mapping[str, np.ndarray]) -> "Segment":
        """Return the segment of this shape that has these arrays."""
        return Segment(self.inputs, self.slots, **arrays)

    @property
    def nbytes(self) -> int:
        return sum(map(array_bytes, self.arrays().values()))

    @property
    def cost(self) -> float:
        return work(self.pair_updates, self.flushes, self.inputs + self.outputs)


@dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive blocks of a tape.

    The vector handed in fills the first slots; the others start at zero. Then the blocks run in order.

    A block has 8 factors, each a power of one angle's cosine. A byte names the product of the factors whose bits it
    has set. Within a block, each update first multiplies its operands, two slots for a *pair update*, by their
    `pending` bytes, then maps them as its run's kind says. At the block's end, a range of slots is multiplied by its
    `flush` bytes.
    """

    num_inputs: int
    num_slots: int
    operands: np.ndarray  # the slots of one update after another
    pending: np.ndarray  # by operand
    runs: np.ndarray  # rows (stop operand, angle, kind, sign); within a run no slot occurs twice
    blocks: np.ndarray  # rows (stop run, first slot flushed, stop slot flushed)
    factors: np.ndarray  # [block, bit] -> (angle, power); power 0 where unused
    flush: np.ndarray  # the bytes of all the blocks, in a row
    exits: np.ndarray  # the slots handed on
    layout: np.ndarray  # these two are its `Matrices`
    entries: np.ndarray

    @cached_property
    def shape(self) -> SegmentShape:
        return SegmentShape(
            inputs=self.num_inputs,
            slots=self.num_slots,
            outputs=len(self.exits),
            operands=len(self.operands),
            runs=len(self.runs),
            blocks=len(self.blocks),
            flushes=len(self.flush),
            matrices=len(self.layout),
            entries=len(self.entries),
            largest_arity=int(self.layout[:, ARITY].max(initial=0)),
        )

    def matrices_by_kind(self) -> Matrices:
        """Return the matrix of every kind of run, pair updates included."""
        layout = self.layout + np.array([len(_PAIR_MATRICES.entries), 0])
        return Matrices(*map(np.concatenate, zip(_PAIR_MATRICES, (layout, self.entries), strict=True)))

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in self.shape.arrays()}

    def fetch(self) -> "Segment":
        return self


class SegmentHandle(Protocol):
    """A segment that may be elsewhere."""

    @property
    def shape(self) -> SegmentShape: ...

    def fetch(self) -> Segment: ...


@dataclass(frozen=True, eq=False)
class Tape:
    """All that a surrogate runs.

    Term `terms[k]` of the observables adds its coefficient to input `term_inputs[k]`; other terms play no part.

    Under normal order a term feeds many inputs and an input has many terms, and each is scaled by `term_weights[k]`.
    """

    angles: AngleTable
    forward_half: tuple[SegmentHandle, ...]  # never empty
    backward_half: tuple[SegmentHandle, ...]
    weights: np.ndarray
    terms: np.ndarray
    term_inputs: np.ndarray
    num_monomials: int
    term_weights: np.ndarray | None = None
    pruning: Pruning | None = None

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
        arrays = [self.weights, self.terms, self.term_inputs, *self.angles]
        if self.term_weights is not None:
            arrays.append(self.term_weights)
        return sum(segment.shape.nbytes for segment in self.segments) + sum(array.nbytes for array in arrays)

    def used(self, coefficients: _Coefficients) -> _Coefficients:
        """Return what each entry of `terms` adds to its input."""
        used = coefficients[self.terms]
        return used if self.term_weights is None else used * self.term_weights

    def __sizeof__(self) -> int:
        return self.nbytes  # Dask places and spills by this

    def fetched(self) -> "Tape":
        """Return the same tape, with segments in place of handles."""
        return replace(
            self,
            forward_half=tuple(handle.fetch() for handle in self.forward_half),
            backward_half=tuple(handle.fetch() for handle in self.backward_half),
        )
