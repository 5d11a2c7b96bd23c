import numpy as np
import pytest

from majax.algebra import monomials
from tests import dense


@pytest.mark.parametrize("num_modes", [1, 32, 33, 140])
def test_packing_round_trips(num_modes):
    rng = np.random.default_rng(num_modes)
    tuples = [tuple(np.flatnonzero(rng.random(2 * num_modes) < p).tolist()) for p in np.linspace(0, 1, 20)]
    rows = monomials.pack(monomials.padded(tuples), num_modes)
    assert [int.from_bytes(row.tobytes(), "little") for row in rows] == [sum(1 << k for k in t) for t in tuples]
    assert monomials.index_tuples(rows) == tuples
    unpaired = [tuple(k for k in range(0, 2 * num_modes, 2) if (k in t) != (k + 1 in t)) for t in tuples]
    assert monomials.index_tuples(monomials.patterns(rows)) == unpaired


@pytest.mark.parametrize("places", [range(6), (3, 63, 64, 130, 200, 279)])
def test_products_match_matrices_within_and_across_words(places):
    tuples = [tuple(k for k in range(6) if bits >> k & 1) for bits in range(64)]
    rows = monomials.pack(monomials.padded([[places[k] for k in t] for t in tuples]), 140)
    matrices = np.array([dense.monomial_matrix(t, 3) for t in tuples])
    products = matrices[:, None] @ matrices
    anti = monomials.anticommutes(rows[:, None], rows)
    assert np.array_equal(anti, (products != products.transpose(1, 0, 2, 3)).any(axis=(2, 3)))
    factors = monomials.product_sign(rows[:, None], rows) / np.where(anti, 1j, 1)
    assert np.allclose(products, factors[..., None, None] * matrices[np.arange(64)[:, None] ^ np.arange(64)])


@pytest.mark.parametrize("collide", [False, True])
def test_unique_rows_keep_their_first_order(collide, monkeypatch):
    if collide:
        monkeypatch.setattr(monomials, "_hashes", lambda rows: rows[:, 0])
    rows = np.random.default_rng(0).integers(3, size=(200, 3)).astype(np.uint64)
    unique, inverse = monomials.unique_rows(rows)
    assert list(map(tuple, unique)) == list(dict.fromkeys(map(tuple, rows)))
    assert np.array_equal(unique[inverse], rows)
