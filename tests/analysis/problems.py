"""Seeded problems for the analysis, small enough to propagate exactly."""

import numpy as np

import majax
from majax import analysis

TRUNCATIONS = [
    majax.Truncation(max_length=2),
    majax.Truncation(max_length=4),
    majax.Truncation(max_length=4, keep_paired=False),
    majax.Truncation(max_length=6, max_unpaired=2),
    majax.Truncation(max_support=3),
    majax.Truncation(max_sines=2),
    majax.Truncation(min_coefficient=0.02),
    majax.Truncation(max_length=4, max_unpaired=4, max_support=4, max_sines=3, min_coefficient=1e-3),
]


def molecule_like(seed, orbitals=5, gates=14, spread=0.3):
    """(observable, circuit, state, theta): random integrals, and double excitations from two electron pairs."""
    random = np.random.default_rng(seed)
    factor = random.normal(size=(orbitals, orbitals))
    factor += factor.T
    two_body = 0.05 * np.multiply.outer(factor, factor)
    hamiltonian = majax.MajoranaOperator.from_integrals(np.diag(np.arange(orbitals, dtype=float)), two_body)
    spins = np.array([0, orbitals])
    excitations = [
        majax.excitation(
            tuple(spins + random.integers(0, 2, 2)), tuple(spins + random.integers(2, orbitals, 2)), parameter=k
        )
        for k in range(gates)
    ]
    state = [0, 1, orbitals, orbitals + 1]
    return hamiltonian, majax.Circuit(2 * orbitals, excitations), state, random.uniform(-spread, spread, gates)


def scrambling(modes, gates):
    """A problem that only a long cutoff gets right."""
    random = np.random.default_rng(0)
    observable = majax.MajoranaOperator(modes, {(2 * j, 2 * j + 1): 1.0 for j in range(modes)})
    return observable, analysis.unstructured_circuit(modes, gates, seed=random), [0], random.uniform(-1, 1, gates)


def true_error(problem, truncation):
    return abs(majax.expectation(*problem, truncation) - majax.expectation(*problem))
