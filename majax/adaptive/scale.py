"""The size of a Hamiltonian's energies, which the default tolerances follow."""

import numpy as np

from majax.algebra.monomials import patterns
from majax.algebra.operators import MajoranaOperator

# The largest couplings of molecules in hartree, and of lattice models in units of their hopping
_USUAL_COUPLINGS = (0.01, 1.0)
_TYPICAL_COUPLING = 0.1
_LEAST_COUPLING = 1e-6  # of the largest coefficient: less is taken for noise on a diagonal Hamiltonian


def largest_coupling(hamiltonian: MajoranaOperator) -> float:
    """The largest coefficient that is off the diagonal; on a diagonal Hamiltonian, any but the constant."""
    sizes = np.abs(hamiltonian.coefficients)
    largest = sizes[hamiltonian.rows.any(axis=1)].max(initial=0.0)
    off_diagonal = sizes[patterns(hamiltonian.rows).any(axis=1)].max(initial=0.0)
    return float(max(off_diagonal, _LEAST_COUPLING * largest) if off_diagonal else largest)


def energy_unit(hamiltonian: MajoranaOperator) -> float:
    """What plays the part of a hartree: exactly 1 if the couplings have the usual size, and otherwise in proportion."""
    coupling = largest_coupling(hamiltonian)
    least, most = _USUAL_COUPLINGS
    return 1.0 if not coupling or least <= coupling <= most else coupling / _TYPICAL_COUPLING
