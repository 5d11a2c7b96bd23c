"""Operators written out in creation and annihilation operators."""

import itertools
from collections import defaultdict
from functools import cache

import numpy as np

from majax.algebra import MajoranaOperator
from majax.algebra.monomials import lengths, patterns
from majax.errors import InputError
from majax.progress import progress

LadderTerm = tuple[tuple[int, bool], ...]  # (mode, is_creation), from left to right

_MAX_PRODUCTS = 10**8
# Each mode's share of a monomial, as (actions, factor): m[2j], m[2j+1], and m[2j] m[2j+1] = i − 2i a†a.
_SHARES: dict[tuple[int, ...], list[tuple[tuple[bool, ...], complex]]] = {
    (0,): [((True,), 1), ((False,), 1)],
    (1,): [((True,), 1j), ((False,), -1j)],
    (0, 1): [((), 1j), ((True, False), -2j)],
}


def ladder_terms(operator: MajoranaOperator) -> dict[LadderTerm, complex]:
    """The normal-ordered terms, without what rounding leaves of those that cancel."""
    sizes = lengths(operator.rows)
    touched = (sizes + lengths(patterns(operator.rows))) // 2
    if np.exp2(np.minimum(touched, 64).astype(float)).sum() > _MAX_PRODUCTS:
        raise InputError(f"the operator expands into more than the limit of {_MAX_PRODUCTS:,} ladder products")
    sums: dict[LadderTerm, complex] = defaultdict(complex)
    with progress("expanding the operator", len(operator), "term") as advance:
        for indices, coefficient in operator.terms.items():
            shares = {mode: tuple(i % 2 for i in group) for mode, group in itertools.groupby(indices, lambda i: i // 2)}
            modes = list(shares)
            for term, factor in _expansion(tuple(shares.values())):
                sums[tuple([(modes[place], creates) for place, creates in term])] += factor * coefficient
            advance()
    noise = 1e-14 * np.abs(operator.coefficients[sizes > 0]).max(initial=0)
    return {term: value for term, value in sums.items() if abs(value) > noise}


@cache
def _expansion(shape: tuple[tuple[int, ...], ...]) -> list[tuple[LadderTerm, complex]]:
    """The terms of a monomial that has these shares on the modes 0, 1, ..."""
    expansion = []
    for choice in itertools.product(*(_SHARES[share] for share in shape)):
        term = [(mode, creates) for mode, (actions, _) in enumerate(choice) for creates in actions]
        swaps = sum(right and not left for (_, left), (_, right) in itertools.combinations(term, 2))
        factor = np.prod([factor for _, factor in choice]) * (-1) ** swaps * (1j if sum(map(len, shape)) & 2 else 1)
        expansion.append((tuple(sorted(term, key=lambda action: not action[1])), complex(factor)))
    return expansion
