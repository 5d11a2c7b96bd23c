"""The order of a build, for every engine and wherever the tape is kept.

1. First to last, record the chunks.
2. Last to first, find each one's liveness: which of its inputs have a path to the state.
3. First to last, eliminate the dead updates of each, and schedule it into segments.
4. Put the tape together.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol, TypeVar

import numpy as np

from majax.compile.tape.instructions import Tape
from majax.compile.tape.protocol import Ending, Feed, Flags, Layout, Liveness, Scheduled
from majax.support.progress import progress

Held = TypeVar("Held")


class Place(Protocol[Held]):
    """Keeps the chunks, by index, and the segments; and calls the engine's methods of the same names where they are.

    `Held` stands for a chunk's graph or a boundary, whose memory is freed when `build_tape` lets go of it.
    """

    has_many_chunks: bool

    def record(self) -> tuple[int, Ending | None]:
        """Keep the next chunk, and return the recorder's `num_live` and `ending`."""

    def liveness(self, index: int, outputs: Flags) -> Liveness: ...

    def feed(self, inputs: Flags) -> tuple[Feed, Held]: ...

    def plan(self, livenesses: Sequence[Liveness]) -> list[Layout]:
        """Decide what each chunk is to become, and where."""

    def eliminate(self, index: int, outputs: Flags, boundary: Held) -> Held:
        """Turn the chunk into its graph, without the dead updates. This is the chunk's last use."""

    def schedule(self, index: int, graph: Held, layout: Layout, input_order: np.ndarray | None) -> Scheduled:
        """Keep the chunk's segments, and return handles to them."""

    def boundary_after(self, index: int, graph: Held) -> Held: ...


def build_tape(place: Place[Held]) -> Tape:
    num_chunks, ending = _record(place)
    livenesses = _find_liveness(place, num_chunks, ending.outputs)
    feed, scheduled = _compile(place, livenesses)

    term_inputs = feed.term_inputs
    if scheduled.input_order is not None:
        term_inputs = _inverse(scheduled.input_order)[term_inputs]
    weights = ending.weights
    if scheduled.output_order is not None:
        weights = weights[scheduled.output_order]
    return Tape(
        angles=ending.compiler.angles,
        forward_half=scheduled.forward,
        backward_half=scheduled.backward,
        weights=weights,
        terms=feed.terms,
        term_inputs=term_inputs,
        num_monomials=livenesses[0].inputs.num_set + sum(liveness.num_defined for liveness in livenesses),
        term_weights=feed.term_weights,
    )


def _record(place: Place[Held]) -> tuple[int, Ending]:
    num_chunks = 0
    ending = None
    with _progress(place, "propagating", None) as advance:
        while ending is None:
            num_live, ending = place.record()
            num_chunks += 1
            advance(1, f"{num_live:,} monomials")
    return num_chunks, ending


def _find_liveness(place: Place[Held], num_chunks: int, outputs: Flags) -> list[Liveness]:
    livenesses = []
    with _progress(place, "finding dead updates", num_chunks) as advance:
        for index in reversed(range(num_chunks)):
            liveness = place.liveness(index, outputs)
            livenesses.append(liveness)
            outputs = liveness.inputs
            advance()
    return livenesses[::-1]


def _compile(place: Place[Held], livenesses: Sequence[Liveness]) -> tuple[Feed, Scheduled]:
    """Schedule the chunks from first to last.

    Boundaries and chunks' graphs are as large as the live monomials, so each goes right after its last use.
    """
    feed, boundary = place.feed(livenesses[0].inputs)
    scheduled = Scheduled()
    with _progress(place, "scheduling", len(livenesses)) as advance:
        for index, layout in enumerate(place.plan(livenesses)):
            graph = place.eliminate(index, livenesses[index].outputs, boundary)
            del boundary
            following = place.schedule(index, graph, layout, scheduled.output_order)
            scheduled = _joined(scheduled, following) if index else following
            boundary = place.boundary_after(index, graph)  # noqa: F841 (the next iteration reads it)
            del graph, following
            advance()
    return feed, scheduled


def _joined(earlier: Scheduled, later: Scheduled) -> Scheduled:
    return Scheduled(
        forward=earlier.forward + later.forward,
        backward=later.backward + earlier.backward,
        input_order=earlier.input_order,
        output_order=later.output_order,
    )


def _inverse(permutation: np.ndarray) -> np.ndarray:
    inverse = np.empty(len(permutation), np.int64)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def _progress(place: Place[Held], description: str, total: int | None) -> AbstractContextManager[Callable[..., None]]:
    """Start a bar, unless there is a single chunk, within which the engine shows its own progress."""
    if place.has_many_chunks:
        return progress(description, total, "segment")
    return nullcontext(lambda count=1, note="": None)
