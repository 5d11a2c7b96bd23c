"""One- and two-body observables as weights on the density matrices' entries."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse import triu

from majax.algebra.monomials import index_tuples, lengths
from majax.algebra.operator_integrals import has_integrals, integrals_of
from majax.algebra.operators import MajoranaOperator
from majax.cumulants.phases import Cumulants
from majax.cumulants.propagation import two_body_matrix
from majax.cumulants.species import Species
from majax.support.errors import InputError
from majax.support.messages import Message, Remedy

_Terms = tuple[np.ndarray, np.ndarray]  # positions in a flattened matrix, and their weights


class _Weights(NamedTuple):
    """Observable `owners[k]` has the real part of `weights[k]` times the entry at `positions[k]`."""

    owners: np.ndarray
    positions: np.ndarray
    weights: np.ndarray


class Measurement(NamedTuple):
    constants: np.ndarray
    one_body: _Weights
    two_body: _Weights

    @classmethod
    def of(cls, observables: Sequence[MajoranaOperator], species: Species) -> "Measurement":
        constants, one_body, two_body = zip(*(_normal_ordered(each, species) for each in observables), strict=True)
        return cls(np.array(constants), _joined(one_body), _joined(two_body))

    def values(self, state: Cumulants) -> jax.Array:
        """Give each observable's expectation."""
        total = jax.numpy.asarray(self.constants)
        for terms, matrix in ((self.one_body, state[0]), (self.two_body, two_body_matrix(state))):
            parts = (terms.weights * matrix.ravel()[terms.positions]).real
            total += jax.ops.segment_sum(parts, terms.owners, len(total), indices_are_sorted=True)
        return total


def require_two_body(observable: MajoranaOperator) -> None:
    if not has_integrals(observable):
        (longest,) = index_tuples(
            observable.rows[[np.argmax(lengths(observable.rows) * (observable.coefficients != 0))]]
        )
        cause = f"cumulants give one- and two-body observables, but the term {longest} is longer"
        raise InputError(Message(cause, remedies=[Remedy("use majax.build, which takes any observable")]))


def _normal_ordered(observable: MajoranaOperator, species: Species) -> tuple[float, _Terms, _Terms]:
    """Give the constant, and the weights on the one- and the two-body matrix.

    Terms that change a species' number have no expectation. Of two that are each other's conjugates, one is kept.
    """
    constant, one_body, two_body = integrals_of(observable)
    p, r = np.nonzero(np.triu(one_body))
    of_one_body = _allowed(*species.one_body_entries(p, r), np.where(p == r, 1, 2) * one_body[p, r])
    entries = triu(two_body)
    created, removed = (np.divmod(pairs, observable.num_modes) for pairs in (entries.row, entries.col))
    weights = np.where(entries.row == entries.col, 1, 2) * entries.data
    return constant, of_one_body, _allowed(*species.two_body_entries(*created, *removed), weights)


def _allowed(positions: np.ndarray, factors: np.ndarray, weights: np.ndarray) -> _Terms:
    kept = np.flatnonzero(factors * weights)
    return positions[kept], factors[kept] * weights[kept]


def _joined(by_observable: Sequence[_Terms]) -> _Weights:
    owners = np.repeat(np.arange(len(by_observable)), [len(positions) for positions, _ in by_observable])
    return _Weights(owners, *map(np.concatenate, zip(*by_observable, strict=True)))
