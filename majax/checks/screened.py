"""A circuit's energy with no limit on length: what the search's truncated energy is checked against.

Contributions are dropped by their share of the energy, under a threshold that falls until the energy is sure enough
or the work grows too large.
"""

import math
import time
from collections.abc import Iterator
from typing import cast

import numpy as np

from majax.algebra.energy_scale import CHEMICAL_ACCURACY
from majax.algebra.gates import Excitation, UnitaryGate
from majax.algebra.numbering import numbered
from majax.algebra.operators import MajoranaOperator
from majax.checks.excursion import has_large_angles
from majax.checks.result import Estimate, Method
from majax.support.errors import MemoryLimitError
from majax.surrogate.monomials.screening import MonomialPropagation
from majax.surrogate.normal_order.screening import SHORT, ScreenedPropagation, Screening, StringHamiltonian, can_screen
from majax.surrogate.problem.budget import Budget
from majax.surrogate.rules import MIN_COEFFICIENT

_MONOMIAL_THRESHOLDS = 10.0 ** -np.arange(3, 15)  # in units of the largest coupling

# Thresholds on a string's share, in the energy unit and for chemical accuracy
_LARGE_ANGLE_THRESHOLD = 1e-4  # a finer first one can take minutes there
_LEAST_THRESHOLD = 1e-17
_SMALL_ANGLE_THRESHOLD = 1e-6  # a coarser one would cost as much and say less
_TRIPLES_THRESHOLD = 1.5e-3  # over the number of gates; a coarser one would miss the triples' many small gains

_WORK_PER_MONOMIAL = 4  # about how much dearer it is than a contribution to a string
_NEXT_THRESHOLD_TIME = 4.0  # times that of the last

# By the uncertainty in tolerances, the factor on the effort: an untrusted energy is worth much time, a sure one little
_EFFORT_FACTORS = ((1.0, 100.0), (1 / 120, 1.0), (0.0, 1 / 30))


def checked_energy(
    hamiltonian: MajoranaOperator,
    gates: list[UnitaryGate],
    reference: tuple[int, ...],
    angles: np.ndarray,
    budget: Budget,
    *,
    effort: float,
    tolerance: float,
    deadline: float = math.inf,
    strings: StringHamiltonian | None = None,
) -> Estimate[float]:
    """The energy of gates that each have one pattern, even generators and an angle of their own.

    Args:
        effort: refine until a propagation has made about this many contributions: far more while the uncertainty is
            near `tolerance`, and far fewer once it is far below.
        deadline: start no refinement that is expected to end after this reading of `time.monotonic()`.
        strings: the Hamiltonian's, if they are at hand.
    """
    if can_screen(gates):
        refinements = _by_strings(
            strings or StringHamiltonian(hamiltonian, reference, budget), gates, angles, budget, tolerance
        )
    else:
        refinements = _by_monomials(hamiltonian, gates, reference, angles, budget)
    best = None
    started = time.monotonic()
    try:
        for best, work in refinements:
            now = time.monotonic()
            is_late = now + _NEXT_THRESHOLD_TIME * (now - started) > deadline
            if is_late or work > effort * _effort_factor(best.uncertainty / tolerance):
                break
            started = now
    except MemoryLimitError:
        if best is None:
            raise
    assert best is not None
    return best


def _effort_factor(tolerances: float) -> float:
    return next((factor for least, factor in _EFFORT_FACTORS if tolerances >= least), 0.0)


def _by_strings(
    strings: StringHamiltonian, gates: list[UnitaryGate], angles: np.ndarray, budget: Budget, tolerance: float
) -> Iterator[tuple[Estimate[float], int]]:
    """Yield ever surer energies with their work. The uncertainty is the dropped shares' norm, plus the last move."""
    laxity = max(tolerance / (CHEMICAL_ACCURACY * strings.unit), 1.0)
    threshold = laxity * (_LARGE_ANGLE_THRESHOLD if has_large_angles(gates, angles) else _SMALL_ANGLE_THRESHOLD)
    # A triple gains through long strings alone. Dropped gains all have one sign, so a first result cannot stand.
    has_triples = any(len({*gate.sources, *gate.targets}) > SHORT for gate in cast(list[Excitation], gates))
    if has_triples:
        threshold = min(threshold, _TRIPLES_THRESHOLD / len(gates))
    previous = None
    while threshold > _LEAST_THRESHOLD:
        screening = Screening(threshold * strings.unit, max_length=2 * strings.num_modes)
        energy, dropped, work = ScreenedPropagation(strings, gates, angles, screening, budget).outcome
        if not dropped:
            yield Estimate(energy, 0.0, Method.UNTRUNCATED), work
            return
        if previous is not None:
            yield _screened(energy, dropped + abs(energy - previous)), work
        elif not has_triples:
            yield _screened(energy, dropped), work
        previous = energy
        threshold = MIN_COEFFICIENT.scaled(threshold, 1)


def _by_monomials(
    hamiltonian: MajoranaOperator,
    gates: list[UnitaryGate],
    reference: tuple[int, ...],
    angles: np.ndarray,
    budget: Budget,
) -> Iterator[tuple[Estimate[float], int]]:
    """Yield ever surer energies with their work. The uncertainty is the last move of the energy."""
    circuit = numbered(hamiltonian.num_modes, gates)
    previous = None
    for threshold in _MONOMIAL_THRESHOLDS:
        energy, work = MonomialPropagation(hamiltonian, circuit, angles, threshold, budget).run(reference)
        if previous is not None:
            yield _screened(energy, abs(energy - previous)), _WORK_PER_MONOMIAL * work
        previous = energy


def _screened(energy: float, uncertainty: float) -> Estimate[float]:
    """Two thresholds that agree do not prove an energy exact, so it is never surer than its last digit."""
    rounding = float(np.finfo(float).eps) * abs(energy)
    return Estimate(energy, max(uncertainty, rounding), Method.SCREENED)
