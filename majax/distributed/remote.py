"""Runs a tape whose segments are on workers: a task for each segment, and vectors handed from one to the next.

A *vector* is the numbers `[group, slot]`, and `theta` is the numbers `[group, parameter]`. A batch travels in
*parcels* of consecutive groups, which follow each other through the segments.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.compile.tape.instructions import Tape
from majax.distributed.link import Link, tape_of_one
from majax.distributed.workers import Workers
from majax.native.numbers import Algebra
from majax.runtime.engine import output_size
from majax.runtime.workspace import Output, plan_workspace

if TYPE_CHECKING:
    from distributed import Future

_VECTOR_BYTES = 2**23  # groups travel together up to this size
_PARCELS_PER_WORKER = 2  # so that none waits long for its first
_FLOAT_BYTES = 8


class _Results(NamedTuple):
    """The results of one parcel."""

    values: Future[np.ndarray] | None
    details: list[Future[np.ndarray]]  # to be summed


class ClusterEngine:
    """An `Engine` for a tape of `RemoteSegment`s. The two halves, and the parcels of a batch, run at the same time."""

    def __init__(self, tape: Tape, num_parameters: int, workers: Workers) -> None:
        self.tape = tape
        self.num_parameters = num_parameters
        self._workers = workers
        self._links = list(map(attrgetter("link"), tape.segments))
        self._weights = workers.upload(tape.weights)

    def require_tape(self) -> None:
        self._workers.require_alive([*self._links, self._weights])

    def workspace_bytes(self, algebra: Algebra, output: Output) -> int:
        """Return the most that any one segment needs."""
        sizes = []
        for segment in self.tape.segments:
            tape = tape_of_one(segment, self.tape.angles, segment.shape.outputs)
            plan, _ = plan_workspace(tape, self.num_parameters, algebra, output)
            sizes.append(int(plan["workspace_bytes"]))
        return max(sizes)

    def __call__(
        self, algebra: Algebra, output: Output, theta: np.ndarray, inputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        self.require_tape()
        workers = self._workers
        values = np.zeros((len(theta), algebra.width))
        details = np.zeros((len(theta), output_size(self, output), algebra.width))
        places = workers.holders(self._links)
        num_workers = len(set(places))
        parcel_size = self._parcel_size(algebra, len(theta), num_workers)
        shared_inputs = workers.upload(inputs, places[0]) if inputs.ndim == 1 else None

        def collect(groups: slice, results: _Results) -> None:
            if results.values is not None:
                values[groups] = workers.result(results.values)
            for part in results.details:
                details[groups] += workers.result(part)

        # Each parcel of a gradient keeps a vector at every segment, so only enough start to keep all workers busy.
        in_flight: deque[tuple[slice, _Results]] = deque()
        for first in range(0, len(theta), parcel_size):
            groups = slice(first, first + parcel_size)
            parcel = _Parcel(workers, self._links, places, algebra, np.array(theta[groups]))
            own_inputs = workers.upload(inputs[groups], places[0]) if shared_inputs is None else shared_inputs
            in_flight.append((groups, parcel.start(output, len(self.tape.forward_half), own_inputs, self._weights)))
            if len(in_flight) > num_workers:
                collect(*in_flight.popleft())
        while in_flight:
            collect(*in_flight.popleft())
        return values, details

    def _parcel_size(self, algebra: Algebra, num_groups: int, num_workers: int) -> int:
        most_slots = max(1, *(segment.shape.slots for segment in self.tape.segments))
        affordable = _VECTOR_BYTES // (_FLOAT_BYTES * algebra.width * most_slots)
        even = -(-num_groups // (_PARCELS_PER_WORKER * num_workers))  # rounded up
        return max(1, min(even, affordable))


@dataclass(frozen=True, eq=False)
class _Parcel:
    """Submits the tasks of some groups. A half is given as a range of indices into `links` and `places`."""

    workers: Workers
    links: Sequence[Future[Link]]
    places: Sequence[str | None]
    algebra: Algebra
    theta: np.ndarray

    def start(self, output: Output, num_forward: int, inputs: Future, weights: Future) -> _Results:
        """Submit the sweeps of both halves. Each half's last vector is the other's cotangent."""
        forward_half = range(num_forward)
        backward_half = range(num_forward, len(self.links))
        backward_vectors = self._primal_sweep(backward_half, weights)
        if output == Output.TERMS:
            return _Results(None, [self._adjoint(forward_half, backward_vectors[-1])])
        forward_vectors = self._primal_sweep(forward_half, inputs)
        values = self.workers.submit(
            "meet",
            partial(_dot, self.algebra),
            forward_vectors[-1],
            backward_vectors[-1],
            place=self.places[num_forward - 1],
        )
        if output == Output.VALUE:
            return _Results(values, [])
        gradients = self._gradients(forward_half, backward_vectors[-1], forward_vectors)
        gradients += self._gradients(backward_half, forward_vectors[-1], backward_vectors)
        return _Results(values, gradients)

    def _primal_sweep(self, half: range, floats: Future) -> list[Future]:
        """Return the vector that each segment is handed, and then the half's last."""
        place = self.places[half[0] if half else -1]
        vectors = [
            self.workers.submit("start", partial(_as_numbers, self.algebra, len(self.theta)), floats, place=place)
        ]
        for index in half:
            vectors.append(self._submit(Link.primal_sweep, index, vectors[-1]))
        return vectors

    def _adjoint(self, half: range, cotangents: Future) -> Future:
        """Submit the adjoint sweeps, and return the adjoint of the half's first vector."""
        for index in reversed(half):
            both = self._submit(Link.adjoint_sweep, index, cotangents)
            cotangents = self.workers.submit("adjoint", itemgetter(0), both, place=self.places[index])
        return cotangents

    def _gradients(self, half: range, cotangents: Future, vectors: Sequence[Future]) -> list[Future]:
        """Return each segment's part of the gradient, given the vectors of the primal sweep."""
        gradients: list[Future] = []
        for index in reversed(half):
            both = self._submit(Link.adjoint_sweep, index, cotangents, vectors[index - half.start])
            cotangents = self.workers.submit("adjoint", itemgetter(0), both, place=self.places[index])
            gradients.append(self.workers.submit("gradient", itemgetter(1), both, place=self.places[index]))
        return gradients

    def _submit(self, sweep: Callable[..., object], index: int, *vectors: Future) -> Future:
        task = partial(sweep, algebra=self.algebra, theta=self.theta)
        return self.workers.submit(sweep.__name__, task, self.links[index], *vectors, place=self.places[index])


def _as_numbers(algebra: Algebra, num_groups: int, floats: np.ndarray) -> np.ndarray:
    """Turn constants into numbers: their derivatives are zero, and in a batch they are the same in every lane."""
    numbers = np.zeros((num_groups, floats.shape[-1], algebra.width))
    value_lanes = 1 if algebra.has_derivatives else algebra.width
    numbers[..., :value_lanes] = floats[..., None]
    return numbers


def _dot(algebra: Algebra, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the dot product of two vectors, by the algebra's own rule of multiplication.

    NumPy's pairwise sum keeps the digits that a running sum would lose to a large constant term.
    """
    values = np.zeros((len(left), algebra.width))
    for left_lanes, right_lanes in algebra.terms:
        for lane, (left_lane, right_lane) in enumerate(zip(left_lanes, right_lanes, strict=True)):
            if left_lane >= 0:
                values[:, lane] += (left[..., left_lane] * right[..., right_lane]).sum(axis=1)
    return values
