"""What a build asks of a propagation engine: a `ChunkRecorder`, which ends by giving a `ChunkCompiler`.

A *chunk* is the record of some consecutive steps. It is a linear map from its inputs, the monomials that are live
before it, to its outputs, which are the next chunk's inputs. A *boundary* says which monomials cross from one chunk to
the next after elimination.

Only the engine looks inside a chunk, a chunk's graph or a boundary. Outside memory, all three must pickle, as must the
recorder and the compiler; and every method must be deterministic, so that a lost result can be made again.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from majax.compile.tape.instructions import SegmentHandle
from majax.surrogate.problem.factors import AngleTable
from majax.surrogate.problem.statement import Problem

ChunkT = TypeVar("ChunkT", contravariant=True)
GraphT = TypeVar("GraphT")
BoundaryT = TypeVar("BoundaryT")


class Flags(NamedTuple):
    """Booleans at one bit each."""

    bits: np.ndarray
    size: int

    @classmethod
    def of(cls, flags: np.ndarray) -> "Flags":
        return cls(np.packbits(flags), len(flags))

    @property
    def num_set(self) -> int:
        return int(np.bitwise_count(self.bits).sum())

    def unpacked(self) -> np.ndarray:
        return np.unpackbits(self.bits, count=self.size).view(bool)


class Liveness(NamedTuple):
    """What elimination leaves of a chunk."""

    inputs: Flags  # those that it reads
    outputs: Flags  # those that are read later
    num_defined: int  # the monomials that are new in it
    cost: float  # see `instructions.work`


class Layout(Enum):
    """What a chunk is to become."""

    FORWARD = auto()  # one segment of the forward half
    BACKWARD = auto()  # one transposed segment of the backward half
    IN_PLACE = auto()  # as FORWARD, with ascending exits, so that a value needs a single vector of slots
    HALVES = auto()  # the only chunk: both halves, in as many segments as suit the engine


class Scheduled(NamedTuple):
    """The segments of consecutive steps. Each half is in the order that it runs in.

    Entry `k` of the vector before the steps is input `input_order[k]`, counted among those that are read; likewise
    after them. An order of None changes nothing, and is the only one under FORWARD and BACKWARD.
    """

    forward: tuple[SegmentHandle, ...] = ()
    backward: tuple[SegmentHandle, ...] = ()
    input_order: np.ndarray | None = None
    output_order: np.ndarray | None = None


class ChunkCompiler(Protocol[ChunkT, GraphT, BoundaryT]):
    """Holds what all the chunks share. A cluster copies it to every worker."""

    @property
    def angles(self) -> AngleTable: ...

    def liveness(self, chunk: ChunkT, outputs: Flags) -> Liveness:
        """Find what the chunk keeps, given which of its outputs are read."""

    def eliminate(self, chunk: ChunkT, outputs: Flags, boundary: BoundaryT) -> GraphT:
        """Return the graph without dead updates, given which outputs are read and the boundary before the chunk."""

    def schedule(self, graph: GraphT, layout: Layout, input_order: np.ndarray | None) -> Scheduled:
        """Turn a chunk's graph into segments, given the `output_order` of the chunk before."""

    def boundary_after(self, graph: GraphT) -> BoundaryT: ...


class Ending(NamedTuple):
    """What is known once the last chunk is recorded."""

    compiler: ChunkCompiler
    outputs: Flags  # those of the last chunk that the state reads
    weights: np.ndarray  # its expectation of each of them

    @classmethod
    def of(cls, compiler: ChunkCompiler, expectations: np.ndarray) -> "Ending":
        """Make the ending from the state's expectation of every output."""
        is_read = expectations != 0
        return cls(compiler, Flags.of(is_read), expectations[np.flatnonzero(is_read)])


class Feed(NamedTuple):
    """Term `terms[k]` adds its coefficient to input `term_inputs[k]`, counted among the inputs that are read."""

    terms: np.ndarray
    term_inputs: np.ndarray
    term_weights: np.ndarray | None = None  # see `Tape`


class ChunkRecorder(Protocol):
    """A propagation in progress."""

    @property
    def num_live(self) -> int:
        """Count the monomials that the last chunk hands on."""

    @property
    def ending(self) -> Ending | None:
        """Return the ending, or None while there are chunks to come."""

    def record(self) -> object:
        """Record the next chunk."""

    def feed(self, inputs: Flags) -> tuple[Feed, object]:
        """Return the terms of the first chunk's inputs that are read, and the boundary before that chunk."""


# Starts a propagation whose chunks suit a memory limit in bytes.
RecorderFactory = Callable[[Problem, int], ChunkRecorder]
