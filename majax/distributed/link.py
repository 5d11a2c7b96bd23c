"""One segment on its worker, and the client's handle to it.

A *vector* is the numbers `[group, slot]`, and `theta` is the numbers `[group, parameter]`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from majax.compile.tape.instructions import Segment, SegmentHandle, SegmentShape, Tape
from majax.distributed.workers import Workers
from majax.native.numbers import Algebra
from majax.runtime.engine import NativeEngine
from majax.runtime.workspace import Output
from majax.support.errors import ClusterError
from majax.surrogate.problem.factors import AngleTable

if TYPE_CHECKING:
    from distributed import Future

_NO_TERMS = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Link:
    """A segment that can run alone. Each call has an engine of its own, so that no workspace outlives it."""

    segment: Segment
    angles: AngleTable

    def __sizeof__(self) -> int:
        return self.segment.shape.nbytes  # Dask places and spills by this

    def primal_sweep(self, vector: np.ndarray, *, algebra: Algebra, theta: np.ndarray) -> np.ndarray:
        """Run the segment, and return the vector that it hands on."""
        result = np.empty((len(theta), self.segment.shape.outputs, algebra.width))
        no_cotangents = np.empty((len(theta), 0, algebra.width))
        self._run(algebra, Output.VALUE, theta, vector, no_cotangents, boundaries=result)
        return result

    def adjoint_sweep(
        self, cotangents: np.ndarray, vector: np.ndarray | None = None, *, algebra: Algebra, theta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the adjoint that it hands back; and, given the vector that it was handed, its part of the gradient."""
        _require_length(cotangents, self.segment.shape.outputs)
        adjoint = np.empty((len(theta), self.segment.shape.inputs, algebra.width))
        gradient = np.zeros(theta.shape)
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
        **results: np.ndarray,
    ) -> None:
        _require_length(vector, self.segment.shape.inputs)
        tape = tape_of_one(self.segment, self.angles, cotangents.shape[1])
        NativeEngine(tape, theta.shape[1]).run_job(
            algebra,
            output,
            theta=np.ascontiguousarray(theta, np.float64),
            inputs=np.ascontiguousarray(vector, np.float64),
            cotangents=np.ascontiguousarray(cotangents, np.float64),
            **results,
        )


@dataclass(frozen=True, eq=False)
class RemoteSegment:
    """A `SegmentHandle`."""

    shape: SegmentShape
    link: Future[Link]
    workers: Workers

    def fetch(self) -> Segment:
        return self.workers.result(self.link).segment


def tape_of_one(segment: SegmentHandle, angles: AngleTable, num_cotangents: int) -> Tape:
    """Return a tape of one segment. Cotangents stand in for its weights, which are never read."""
    return Tape(
        angles=angles,
        forward_half=(segment,),
        backward_half=(),
        weights=np.empty(num_cotangents),
        terms=_NO_TERMS,
        term_inputs=_NO_TERMS,
        num_monomials=0,
    )


def _require_length(vector: np.ndarray, length: int) -> None:
    if vector.shape[1] != length:
        raise ClusterError(
            "a segment that was made again differs from the lost one; do all workers run the same software?"
        )
