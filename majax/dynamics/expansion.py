"""A state as `ρ = 2⁻ⁿ Σ ⟨M⟩ M`, as far as a truncation keeps it."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from majax.algebra.monomials import lengths
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import ProductState, SlaterDeterminant, State
from majax.algebra.sums import Terms
from majax.dynamics.evolved_state import EvolvedState
from majax.dynamics.families import Family
from majax.dynamics.state_basis import StateBasis
from majax.support.errors import InputError
from majax.support.progress import progress
from majax.surrogate.problem.limits import admitted


def expansion(state: State, basis: StateBasis) -> MajoranaOperator:
    """Return `Σ ⟨M⟩ M` over the basis."""
    max_terms = basis.truncation.max_terms
    kept_rows = []
    kept_values = []
    long_paired = basis.long_paired, state.expectations(basis.long_paired)
    for rows, values in chain(_terms_within_limits(state, basis), [long_paired]):
        kept_rows.append(rows.compress(values != 0, axis=0))
        kept_values.append(values[values != 0])
        if max_terms is not None and sum(map(len, kept_values)) > max_terms:
            raise InputError(
                f"the initial state alone has more than max_terms={max_terms:,} monomials, and their sizes do not "
                "say which matter: in a Fock state all are equal. Keep shorter ones with max_length, or raise max_terms"
            )
    return MajoranaOperator.adopt(state.num_modes, np.concatenate(kept_rows), np.concatenate(kept_values))


def _terms_within_limits(state: State, basis: StateBasis) -> Iterator[Terms]:
    if isinstance(state, EvolvedState):
        kept = admitted(state.operator.rows, basis.limits)
        yield state.operator.rows[kept], state.operator.coefficients[kept]
        return
    pairable = np.arange(state.num_modes)
    if isinstance(state, ProductState):
        pairable = np.flatnonzero(state.probabilities != 1 / 2)  # the others have ⟨2n − 1⟩ = 0
    families = list(_families(state, basis))
    total = basis.require_room(count for family in families for count in family.counts(len(pairable)))
    with progress("expanding the state", total, "monomial") as advance:
        for batch in chain.from_iterable(family.batches(pairable) for family in families):
            rows = batch.compress(admitted(batch, basis.limits), axis=0)
            yield rows, state.expectations(rows)
            advance(len(batch))


def _families(state: State, basis: StateBasis) -> Iterable[Family]:
    limits = basis.limits
    patterns = state.patterns()
    if patterns is None:
        stride = 2 if isinstance(state, SlaterDeterminant) else 1  # it has a definite parity
        return (Family.within(limits, state.num_modes, size, None) for size in range(0, limits.unpaired + 1, stride))
    sizes = lengths(patterns)
    kept_sizes = np.unique(sizes[sizes <= limits.unpaired]).tolist()
    return (Family.within(limits, state.num_modes, size, patterns[sizes == size]) for size in kept_sizes)
