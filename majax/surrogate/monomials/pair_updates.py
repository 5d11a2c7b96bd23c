"""What a step does to the coefficients of partners. Arrays are pointers here."""

from typing import NamedTuple

from majax.native.jit import inline
from majax.native.loops import as_int, keep_scalar
from majax.native.memory import address_of
from majax.surrogate.monomials.branching import NEGATIVE, POSITION_SHIFT
from majax.surrogate.monomials.join import Pairs
from majax.surrogate.walks.coefficients import CoefficientFields, largest


class Rotation(NamedTuple):
    """What one step does to coefficients. The sine includes the step's sign."""

    cos: float
    sin: float
    threshold: float
    is_free_at_zero: bool  # a partner's derivative is then the monomial's value


@inline
def _signed(sin: float, branch: int) -> float:
    return sin * (1 - 2 * (branch & NEGATIVE))


@inline
def _new_bound(own: float, fields: CoefficientFields, partner: int, rotation: Rotation) -> float:
    bound = abs(rotation.cos) * own + abs(rotation.sin) * fields.bounds[partner]
    return max(bound, largest(fields, partner)) if rotation.is_free_at_zero else bound


@inline
def start_partners(fields: CoefficientFields, pairs: Pairs, count: int, rotation: Rotation) -> None:
    """Give new partners what their branches carry."""
    values, bounds, observables, _ = fields
    for i in range(count):
        parent, child = as_int(pairs.branches[i] >> POSITION_SHIFT), as_int(pairs.partners[i])
        if address_of(bounds):
            bounds[child] = _new_bound(0.0, fields, parent, rotation)
        sin = _signed(rotation.sin, pairs.branches[i])
        for k in range(observables):
            keep_scalar()
            values[observables * child + k] = sin * values[observables * parent + k]


@inline
def update_pairs(fields: CoefficientFields, pairs: Pairs, count: int, rotation: Rotation, both_ways: bool) -> None:
    """Update each branch's partner, and with `both_ways` its own monomial too."""
    values, bounds, observables, _ = fields
    for r in range(count):
        i, j = as_int(pairs.branches[r] >> POSITION_SHIFT), as_int(pairs.partners[r])
        if address_of(bounds):
            own_bound = _new_bound(bounds[i], fields, j, rotation) if both_ways else bounds[i]
            bounds[j] = _new_bound(bounds[j], fields, i, rotation)
            bounds[i] = own_bound
        sin = _signed(rotation.sin, pairs.branches[r])
        for k in range(observables):
            keep_scalar()
            a, b = values[observables * i + k], values[observables * j + k]
            values[observables * j + k] = rotation.cos * b + sin * a
            if both_ways:
                values[observables * i + k] = rotation.cos * a - sin * b
