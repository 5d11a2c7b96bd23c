"""A round with no surrogate: every angle, old or new, moves towards the minimum of its own sinusoid.

An old gate's sinusoid is read as if it stood first. That is nearly right while the angles are small.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from majax.adaptive.choice import best_gates, landscape_of
from majax.adaptive.pools import Pool
from majax.adaptive.settings import Settings
from majax.adaptive.state import SearchState
from majax.adaptive.target import Observable

# Of the way to the minima, for new angles and for old ones. The second attempt is damped, in case the first overshoots.
_STEP_LENGTHS = ((1.0, 0.5), (0.5, 0.0))
_LEAST_GAIN = 1 / 10  # of the tolerance; a round that promises less is not worth its check


def stepped_states(
    hamiltonian: Observable, state: SearchState, settings: Settings, pool: Pool, count: int
) -> Iterator[SearchState]:
    """Yield states with up to `count` more gates, to be checked in turn; none if too little is to be gained."""
    landscape = landscape_of(hamiltonian, state, settings, pool)
    choice = best_gates(hamiltonian, landscape, state, settings, pool, count, may_repeat=False)
    if choice.scores.gains.sum() < (settings.min_gain or _LEAST_GAIN * settings.tolerance):
        return
    corrections = np.zeros_like(state.angles)
    order, old_scores = landscape.ranking(state.circuit)
    corrections[order] = old_scores.angles
    for new_length, old_length in _STEP_LENGTHS:
        damped = choice._replace(scores=choice.scores._replace(angles=new_length * choice.scores.angles))
        yield damped.added_to(replace(state, angles=state.angles + old_length * corrections))
