"""Random molecules, and exact energies by ffsim."""

import ffsim
import numpy as np
import scipy.sparse.linalg

import majax
from majax.interop import to_ffsim


def random_molecule(seed, size=3, electrons=(2, 1), unrestricted=False, kind="real"):
    """`kind` is "real" (eightfold symmetry), "fourfold" (real numbers) or "complex"."""
    rng = np.random.default_rng(seed)

    def hermitian(*shape):
        matrices = rng.normal(size=(*shape, size, size)) + 1j * rng.normal(size=(*shape, size, size)) * (kind != "real")
        return matrices + matrices.swapaxes(-1, -2).conj()

    one = hermitian(2)
    a, b = hermitian(2, 6)
    two = np.array([np.einsum("kpq,krs->pqrs", *pair) / 20 for pair in ((a, a), (a, b), (b, b))])
    if kind != "complex":
        one = one.real
        two = two.real
    return majax.Molecule(*((one, two) if unrestricted else (one[0], two[0])), electrons, constant=rng.normal())


def hubbard_chain(sites, electrons):
    two = np.zeros((sites,) * 4)
    two[(np.arange(sites),) * 4] = 4.0
    return majax.Molecule(-np.eye(sites, k=1) - np.eye(sites, k=-1), two, electrons)


def assert_same_molecule(actual, expected):
    assert (actual.num_electrons, actual.restricted) == (expected.num_electrons, expected.restricted)
    for name in ("one_body", "two_body", "constant"):
        np.testing.assert_allclose(getattr(actual, name), getattr(expected, name), rtol=0, atol=1e-13)


def ground_energy(molecule):
    """Diagonalises the Majorana operator itself, not the integrals that it came from."""
    matrix = ffsim.linear_operator(to_ffsim(molecule.hamiltonian), molecule.num_orbitals, molecule.num_electrons)
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=start, tol=1e-10)[0][0]


def determinant_vector(molecule, occupied):
    size = molecule.num_orbitals
    return ffsim.slater_determinant(
        size, ([m for m in occupied if m < size], [m - size for m in occupied if m >= size])
    )
