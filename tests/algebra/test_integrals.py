import numpy as np
import pytest
import scipy.linalg

import majax
from tests import dense
from tests.random_problems import random_complex

from_integrals = majax.MajoranaOperator.from_integrals


def hermitian_integrals(seed, n, real=False):
    h = random_complex(seed, n, n)
    eri = random_complex(seed + 100, n, n, n, n)
    h = h + h.conj().T
    eri = eri + eri.conj().transpose(1, 0, 3, 2)
    return (h.real, eri.real) if real else (h, eri)


def plain_matrix(h, eri, constant):
    terms = {((p, 1), (q, 0)): value for (p, q), value in np.ndenumerate(h)}
    terms |= {((p, 1), (r, 1), (s, 0), (q, 0)): value / 2 for (p, q, r, s), value in np.ndenumerate(eri) if value}
    return dense.ladder_matrix({(): constant, **terms}, len(h))


@pytest.mark.parametrize("real", [True, False])
def test_spin_orbitals_match_matrices(real):
    h, eri = hermitian_integrals(0, 5, real)
    operator = from_integrals(h, eri, 0.7, spin_orbitals=True)
    assert np.allclose(dense.operator_matrix(operator), plain_matrix(h, eri, 0.7))


@pytest.mark.parametrize("n", [1, 2, 4])
def test_unrestricted_integrals_equal_their_spin_orbitals(n):
    (ha, aa), (hb, bb), (_, ab) = (hermitian_integrals(seed, n) for seed in range(3))
    eri = np.zeros((2 * n,) * 4, complex)
    eri[:n, :n, :n, :n] = aa
    eri[n:, n:, n:, n:] = bb
    eri[:n, :n, n:, n:] = 2 * ab
    expected = from_integrals(scipy.linalg.block_diag(ha, hb), eri, 0.3, spin_orbitals=True)
    assert from_integrals((ha, hb), (aa, ab, bb), 0.3).terms == pytest.approx(expected.terms)


@pytest.mark.parametrize("dtype", [float, complex])
def test_restricted_integrals_match_ffsim(dtype):
    ffsim = pytest.importorskip("ffsim")
    theirs = ffsim.random.random_molecular_hamiltonian(4, seed=1, dtype=dtype)
    terms = {
        tuple((orbital + 4 * spin, creates) for creates, spin, orbital in term): value
        for term, value in ffsim.fermion_operator(theirs).items()
    }
    operator = from_integrals(theirs.one_body_tensor, theirs.two_body_tensor, theirs.constant)
    assert operator.terms == pytest.approx(majax.MajoranaOperator.from_ladder(8, terms).terms)


def test_rounding_noise_makes_no_terms():
    h, eri = hermitian_integrals(0, 4, real=True)
    eri = eri + eri.transpose(1, 0, 2, 3)
    noisy = eri + 1e-14 * np.random.default_rng(0).normal(size=eri.shape)
    assert from_integrals(h, noisy).terms.keys() == from_integrals(h, eri).terms.keys()
    assert len(from_integrals(h, noisy, tolerance=0)) > len(from_integrals(h, noisy))


@pytest.mark.parametrize(
    ("h", "eri", "cause"),
    [
        (np.tri(2), np.zeros((2,) * 4), "Hermitian"),
        (1j * np.eye(2), np.zeros((2,) * 4), "Hermitian"),
        (np.eye(2), np.arange(16).reshape((2,) * 4), "Hermitian"),
        (np.eye(2), np.zeros((3,) * 4), "same orbitals"),
        (np.eye(2), np.zeros((3, 3)), "4 axes"),
        (np.eye(2), np.full((2,) * 4, np.nan), "NaN"),
    ],
)
def test_errors_name_their_cause(h, eri, cause):
    with pytest.raises(majax.InputError, match=cause):
        from_integrals(h, eri)
