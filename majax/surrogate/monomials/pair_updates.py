"""What a step does to the coefficients of partners. Arrays are pointers here."""

from typing import NamedTuple

import numpy as np

from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of
from majax.surrogate.monomials.branching import NEGATIVE, POSITION_SHIFT
from majax.surrogate.monomials.join import Pairs
from majax.surrogate.walks.coefficients import Branch, CoefficientFields, carried_bound


class Rotation(NamedTuple):
    """What one step does to coefficients. The sine includes the step's sign."""

    cos: Branch
    sin: Branch
    threshold: float


@inline
def _signed(sin: float, branch: int) -> float:
    return sin * (1 - 2 * (branch & NEGATIVE))


@inline
def _mixed_bound(fields: CoefficientFields, own: int, partner: int, rotation: Rotation) -> float:
    """Return a monomial's derivative bound once it has been mixed with its partner."""
    cos, sin, _ = rotation
    summed = abs(cos.factor) * fields.bounds[own] + abs(sin.factor) * fields.bounds[partner]
    return max(summed, carried_bound(fields, own, cos), carried_bound(fields, partner, sin))


@inline
def _rotate(numbers: np.ndarray, i: int, j: int, cos: float, sin: float, both_ways: bool) -> None:
    a, b = numbers[i], numbers[j]
    numbers[j] = cos * b + sin * a
    if both_ways:
        numbers[i] = cos * a - sin * b


@inline
def start_partners(fields: CoefficientFields, pairs: Pairs, count: int, rotation: Rotation) -> None:
    """Give new partners what their branches carry."""
    values, bounds, nearby, observables, _ = fields
    for i in range(count):
        parent, child = as_int(pairs.branches[i] >> POSITION_SHIFT), as_int(pairs.partners[i])
        if address_of(bounds):
            bounds[child] = carried_bound(fields, parent, rotation.sin)
            nearby[child] = _signed(rotation.sin.nearby_factor, pairs.branches[i]) * nearby[parent]
        sin = _signed(rotation.sin.factor, pairs.branches[i])
        for k in range(observables):
            keep_scalar()
            values[observables * child + k] = sin * values[observables * parent + k]


@inline
def update_pairs(fields: CoefficientFields, pairs: Pairs, count: int, rotation: Rotation, both_ways: bool) -> None:
    """Update each branch's partner, and with `both_ways` its own monomial too."""
    values, bounds, nearby, observables, _ = fields
    for r in range(count):
        i, j = as_int(pairs.branches[r] >> POSITION_SHIFT), as_int(pairs.partners[r])
        if address_of(bounds):
            own_bound = _mixed_bound(fields, i, j, rotation) if both_ways else bounds[i]
            bounds[j] = _mixed_bound(fields, j, i, rotation)
            bounds[i] = own_bound
            nearby_sin = _signed(rotation.sin.nearby_factor, pairs.branches[r])
            _rotate(nearby, i, j, rotation.cos.nearby_factor, nearby_sin, both_ways)
        sin = _signed(rotation.sin.factor, pairs.branches[r])
        for k in range(observables):
            keep_scalar()
            _rotate(values, observables * i + k, observables * j + k, rotation.cos.factor, sin, both_ways)
