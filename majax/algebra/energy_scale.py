"""The size of an observable's values, which every default tolerance follows."""

import math

import numpy as np

from majax.algebra.monomials import patterns
from majax.algebra.operators import MajoranaOperator

CHEMICAL_ACCURACY = 1.6e-3  # in the energy unit

# In hartree. H₂'s largest coefficient is 0.1 to 0.2. The largest coupling is 0.05 to 0.6 for light atoms, 4.6 for
# iodine, and 9.3 for neon in an uncontracted basis, while their largest coefficients reach 10⁴.
_SMALLEST_ORDINARY_COEFFICIENT = 0.05
_LARGEST_ORDINARY_COUPLING = 20.0
_TYPICAL_COUPLING = 0.1
_LEAST_COUPLING = 1e-6  # of the largest coefficient: less is taken for noise on a diagonal Hamiltonian


def largest_coefficient(observable: MajoranaOperator) -> float:
    """The largest magnitude of a coefficient, the constant aside."""
    return float(np.abs(observable.coefficients[observable.rows.any(axis=1)]).max(initial=0.0))


def largest_coupling(hamiltonian: MajoranaOperator) -> float:
    """The largest coefficient that is off the diagonal; on a diagonal Hamiltonian, any but the constant."""
    return _coupling_with_floor(hamiltonian) if _off_diagonal(hamiltonian).any() else largest_coefficient(hamiltonian)


def energy_unit(observable: MajoranaOperator) -> float:
    """What plays the part of a hartree. It is continuous in the coefficients.

    It is 1 for a molecule in hartree, however heavy, and for a lattice in units of its hopping. For an observable that
    is ten times or more outside that range it is in proportion, and in between it changes as a power.

    >>> [f"{energy_unit(MajoranaOperator(2, {(0, 2): size})):.2g}" for size in (1e-9, 0.05, 20.0, 21.0, 1e4)]
    ['1e-09', '1', '1', '1.1', '1e+05']
    """
    largest = largest_coefficient(observable)
    if not largest:
        return 1.0
    coupling = _coupling_with_floor(observable)
    proportional = coupling / _TYPICAL_COUPLING
    if largest < _SMALLEST_ORDINARY_COEFFICIENT:
        proportional = float(np.clip(proportional, _TYPICAL_COUPLING * largest, largest))
    times_outside = max(_SMALLEST_ORDINARY_COEFFICIENT / largest, coupling / _LARGEST_ORDINARY_COUPLING, 1.0)
    return float(proportional ** min(math.log10(times_outside), 1.0))


def _off_diagonal(observable: MajoranaOperator) -> np.ndarray:
    return observable.coefficients[patterns(observable.rows).any(axis=1)]


def _coupling_with_floor(observable: MajoranaOperator) -> float:
    floor = _LEAST_COUPLING * largest_coefficient(observable)
    return float(np.abs(_off_diagonal(observable)).max(initial=floor))
