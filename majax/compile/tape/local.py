"""Places that call the engine in this process."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from majax.compile.tape.protocol import ChunkCompiler, ChunkRecorder, Ending, Feed, Flags, Layout, Liveness, Scheduled


class LocalPlace(ABC):
    """A `passes.Place`, but for how it keeps chunks."""

    has_many_chunks: bool
    layout: Layout  # of every chunk

    def __init__(self, recorder: ChunkRecorder) -> None:
        self._recorder = recorder

    @abstractmethod
    def _keep(self, chunk: object) -> None: ...

    @abstractmethod
    def _chunk(self, index: int) -> object: ...

    @property
    def _compiler(self) -> ChunkCompiler:
        assert self._recorder.ending is not None
        return self._recorder.ending.compiler

    def record(self) -> tuple[int, Ending | None]:
        self._keep(self._recorder.record())
        return self._recorder.num_live, self._recorder.ending

    def liveness(self, index: int, outputs: Flags) -> Liveness:
        return self._compiler.liveness(self._chunk(index), outputs)

    def feed(self, inputs: Flags) -> tuple[Feed, object]:
        return self._recorder.feed(inputs)

    def plan(self, livenesses: Sequence[Liveness]) -> list[Layout]:
        return [self.layout] * len(livenesses)

    def eliminate(self, index: int, outputs: Flags, boundary: object) -> object:
        return self._compiler.eliminate(self._chunk(index), outputs, boundary)

    def schedule(self, index: int, graph: object, layout: Layout, input_order: np.ndarray | None) -> Scheduled:
        return self._compiler.schedule(graph, layout, input_order)

    def boundary_after(self, index: int, graph: object) -> object:
        return self._compiler.boundary_after(graph)


class MemoryPlace(LocalPlace):
    """Keeps the one chunk of a recorder that gives all the steps at once.

    That is never copied, so the engine may work in it.
    """

    has_many_chunks = False
    layout = Layout.HALVES

    def _keep(self, chunk: object) -> None:
        assert self._recorder.ending is not None
        self._only_chunk = chunk

    def _chunk(self, index: int) -> object:
        return self._only_chunk
