"""Runs a tape whose segments are on workers: a task for each segment, and vectors handed from one to the next.

A *vector* is the numbers `[group, slot]`, and `theta` is the numbers `[group, parameter]`.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from majax.compile.tape.instructions import Segment, SegmentHandle, SegmentShape, Tape
from majax.distributed.workers import Future, Workers
from majax.native.numbers import Algebra
from majax.runtime.engine import NativeEngine, output_size
from majax.runtime.workspace import Output, plan_workspace
from majax.support.errors import ClusterError
from majax.surrogate.factors import AngleTable

_VECTOR_BYTES = 2**23  # groups travel together up to this size
_NO_TERMS = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Link:
    """A segment on its worker. Each call has an engine of its own, so that no workspace outlives it."""

    segment: Segment
    angles: AngleTable

    def __sizeof__(self) -> int:
        return self.segment.shape.nbytes  # Dask places and spills by this

    def out(self, algebra: Algebra, theta: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """The vector that it hands on."""
        result = np.empty((len(theta), self.segment.shape.outputs, algebra.width))
        self._run(algebra, Output.VALUE, theta, vector, np.empty((len(theta), 0, algebra.width)), boundaries=result)
        return result

    def back(
        self, algebra: Algebra, theta: np.ndarray, cotangents: np.ndarray, vector: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The adjoint that it hands back; and, given the vector that it was handed, its part of the gradient."""
        adjoint, gradient = np.empty((len(theta), self.segment.num_inputs, algebra.width)), np.zeros(theta.shape)
        _require_length(cotangents, self.segment.shape.outputs)
        if vector is None:
            self._run(algebra, Output.TERMS, theta, adjoint, cotangents, terms=adjoint)
        else:
            self._run(algebra, Output.GRADIENT, theta, vector, cotangents, terms=adjoint, gradients=gradient)
        return adjoint, gradient

    def _run(
        self,
        algebra: Algebra,
        output: Output,
        theta: np.ndarray,
        vector: np.ndarray,
        cotangents: np.ndarray,
        **results: Any,
    ) -> None:
        _require_length(vector, self.segment.num_inputs)
        engine = NativeEngine(_alone(self.segment, self.angles, cotangents.shape[1]), theta.shape[1])
        theta, vector, cotangents = (np.ascontiguousarray(array, np.float64) for array in (theta, vector, cotangents))
        engine.run_job(algebra, output, theta=theta, inputs=vector, cotangents=cotangents, **results)


@dataclass(frozen=True, eq=False)
class RemoteSegment:
    """A `SegmentHandle`; `link` is the future of a `Link`."""

    shape: SegmentShape
    link: Future
    workers: Workers

    def fetch(self) -> Segment:
        return self.workers.result(self.link).segment


class ClusterEngine:
    """An `Engine` for a tape of `RemoteSegment`s. The two arms, and the groups of a batch, run at the same time."""

    def __init__(self, tape: Tape, num_parameters: int, workers: Workers) -> None:
        self.tape, self.num_parameters, self._workers = tape, num_parameters, workers
        self._links = list(map(attrgetter("link"), tape.segments))
        self._weights = workers.upload(tape.weights)

    def workspace_bytes(self, algebra: Algebra, output: Output) -> int:
        tapes = (_alone(segment, self.tape.angles, segment.shape.outputs) for segment in self.tape.segments)
        return max(
            int(plan_workspace(tape, self.num_parameters, algebra, output)[0]["workspace_bytes"]) for tape in tapes
        )

    def __call__(
        self, algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        workers = self._workers
        values = np.zeros((len(theta), algebra.width))
        details = np.zeros((len(theta), output_size(self, output), algebra.width))
        places = workers.holders(self._links)
        stages = len(set(places))
        vector_bytes = 8 * algebra.width * max(1, *(segment.shape.slots for segment in self.tape.segments))
        size = max(1, min(-(-len(theta) // (2 * stages)), _VECTOR_BYTES // vector_bytes))
        shared = workers.upload(inputs, places[0]) if inputs.ndim == 1 else None

        def collect(groups: slice, value: Future | None, parts: list[Future]) -> None:
            if value is not None:
                values[groups] = workers.result(value)
            for part in parts:
                details[groups] += workers.result(part)

        # Each part of a gradient in flight keeps a vector at every segment, so only enough start to fill the pipeline.
        in_flight: deque[tuple[slice, Future | None, list[Future]]] = deque()
        for first in range(0, len(theta), size):
            groups = slice(first, first + size)
            floats = workers.upload(inputs[groups], places[0]) if shared is None else shared
            in_flight.append((groups, *self._start(algebra, output, np.array(theta[groups]), floats, places)))
            if len(in_flight) > stages:
                collect(*in_flight.popleft())
        while in_flight:
            collect(*in_flight.popleft())
        return values, details

    def _start(
        self, algebra: Algebra, output: Output, theta: np.ndarray, inputs: Future, places: list[str | None]
    ) -> tuple[Future | None, list[Future]]:
        """The futures of the values, and of the parts that sum to the details."""
        submit, middle = self._workers.submit, len(self.tape.forward_half)
        forward_half, backward_half = range(middle), range(middle, len(places))

        def method(function: Callable[..., Any], index: int, *vectors: Future) -> Future:
            task = partial(_call, function, algebra, theta)
            return submit(function.__name__, task, self._links[index], *vectors, place=places[index])

        def out(arm: range, floats: Future) -> list[Future]:
            place = places[arm[0] if arm else -1]
            vectors = [submit("start", partial(_as_numbers, algebra, len(theta)), floats, place=place)]
            for index in arm:
                vectors.append(method(Link.out, index, vectors[-1]))
            return vectors

        def back(arm: range, cotangents: Future, vectors: Sequence[Future] = ()) -> tuple[Future, list[Future]]:
            gradients = []
            for turn, index in reversed(list(enumerate(arm))):
                both = method(Link.back, index, cotangents, *vectors[turn : turn + 1])
                cotangents = submit("adjoint", itemgetter(0), both, place=places[index])
                if vectors:
                    gradients.append(submit("gradient", itemgetter(1), both, place=places[index]))
            return cotangents, gradients

        right = out(backward_half, self._weights)
        if output == Output.TERMS:
            return None, [back(forward_half, right[-1])[0]]
        left = out(forward_half, inputs)
        value = submit("meet", partial(_dot, algebra), left[-1], right[-1], place=places[middle - 1])
        if output == Output.VALUE:
            return value, []
        return value, back(forward_half, right[-1], left)[1] + back(backward_half, left[-1], right)[1]


def _call(method: Callable[..., Any], algebra: Algebra, theta: np.ndarray, link: Link, *vectors: np.ndarray) -> Any:
    return method(link, algebra, theta, *vectors)


def _alone(segment: SegmentHandle, angles: AngleTable, num_seeds: int) -> Tape:
    """A tape of one segment. Seeds stand in for its weights, which are never read."""
    return Tape(angles, (segment,), (), np.empty(num_seeds), _NO_TERMS, _NO_TERMS, 0)


def _require_length(vector: np.ndarray, length: int) -> None:
    if vector.shape[1] != length:
        raise ClusterError(
            "a segment that was made again differs from the lost one; do all workers run the same software?"
        )


def _as_numbers(algebra: Algebra, groups: int, floats: np.ndarray) -> np.ndarray:
    numbers = np.zeros((groups, floats.shape[-1], algebra.width))
    numbers[..., : 1 if algebra.has_derivatives else None] = floats[..., None]
    return numbers


def _dot(algebra: Algebra, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The dot product of two vectors, by the algebra's own rule of multiplication.

    NumPy's pairwise sum keeps the digits that a running sum would lose to a large constant term.
    """
    values = np.zeros((len(left), algebra.width))
    for lanes in algebra.terms:
        for k, (one, other) in enumerate(zip(*lanes, strict=True)):
            if one >= 0:
                values[:, k] += (left[..., one] * right[..., other]).sum(axis=1)
    return values
