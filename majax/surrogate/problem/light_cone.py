"""The steps that can affect an observable."""

from typing import NamedTuple

import numpy as np

from majax.algebra.monomials import lengths
from majax.native.bits import EVEN_BITS, ONE, ZERO
from majax.native.loops import keep_scalar
from majax.native.tasks import Job, Tasks, piece, shared
from majax.surrogate.problem.pauli_weight import are_qubit_gates, pauli_rows


def monomial_light_cone(rows: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """`light_cone`, narrowed for qubit gates: their monomials reach over many modes that they do not act on."""
    is_inside = light_cone(rows, generators)
    if are_qubit_gates(generators):
        is_inside[is_inside] = _pauli_cone(pauli_rows(rows), pauli_rows(generators[is_inside]))
    return is_inside


def light_cone(rows: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """For each generator, whether it might anticommute with anything that those before it have made of `rows`."""
    # Two odd monomials anticommute when they share nothing, so they are given one more operator in common.
    are_odd = (lengths(generators) & 1).astype(np.uint64)
    has_odd = are_odd.any() and (lengths(rows) & 1).any()
    cone = np.append(_union(rows), np.uint64(has_odd))
    widened = np.column_stack([generators, are_odd])
    return _grow_cone(cone, widened, widened)


def _pauli_cone(rows: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """Two Pauli rows can anticommute only if one has an X or Y where the other has a Z or Y."""
    exchanged = ((generators & EVEN_BITS) << ONE) | ((generators >> ONE) & EVEN_BITS)
    return _grow_cone(_union(rows), generators, exchanged)


def _union(rows: np.ndarray) -> np.ndarray:
    return np.array([np.bitwise_or.reduce(column) for column in rows.T])  # far quicker than along an axis


def _grow_cone(cone: np.ndarray, generators: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Whether each probe meets the cone. If so, its generator joins the cone."""
    growth = _Growth(cone, len(cone), generators, probes, np.empty(len(generators), np.bool_))
    Tasks(_serve, growth).run(len(generators), 0)
    return growth.is_inside


class _Growth(NamedTuple):
    cone: np.ndarray
    words: int
    generators: np.ndarray
    probes: np.ndarray
    is_inside: np.ndarray


def _serve(job: Job) -> int:
    cone, words, generators, probes, is_inside = shared(job)
    for step in range(piece(job).stop):
        met = ZERO
        for k in range(words):
            keep_scalar()
            met |= cone[k] & probes[words * step + k]
        is_inside[step] = met != ZERO
        for k in range(words if met else 0):
            keep_scalar()
            cone[k] |= generators[words * step + k]
    return 0
