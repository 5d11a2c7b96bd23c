import numpy as np
import pytest

import majax
from tests import dense


def from_openfermion(operator, num_modes):
    return majax.interleaved_to_block(majax.MajoranaOperator.from_ladder(num_modes, operator.terms))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("rows", "columns"), [(1, 5), (2, 3), (4, 3)])
def test_grids_match_openfermion(rows, columns, periodic):
    theirs = pytest.importorskip("openfermion").fermi_hubbard(columns, rows, 0.7, 4.0, 0.3, periodic=periodic)
    ours = majax.hubbard_grid(rows, columns, 0.7, 4.0, 0.3, periodic=periodic)
    assert ours.terms == pytest.approx(from_openfermion(theirs, 2 * rows * columns).terms)


def test_spin_and_number_match_openfermion():
    openfermion = pytest.importorskip("openfermion")
    assert majax.spin_squared(8) == from_openfermion(openfermion.s_squared_operator(4), 8)
    assert majax.spin_z(8) == from_openfermion(openfermion.sz_operator(4), 8)
    assert majax.number_operator(8) == from_openfermion(openfermion.number_operator(8), 8)


def test_trotter_steps_conserve_particles():
    model = majax.hubbard_chain(3, [1, 0.5j, 1 + 1j], [1, 2, 3], 0.4, periodic=True)
    step = dense.unitary(majax.trotter_circuit(model, 0.5))
    up = dense.operator_matrix(majax.number_operator(6, range(3)))
    assert np.allclose(step @ up, up @ step)


def test_complex_tunneling_follows_the_edge():
    assert majax.hubbard(2, [(1, 0)], 1j).to_ladder()[(1, True), (0, False)] == -1j


@pytest.mark.parametrize(
    ("edges", "tunneling", "cause"),
    [
        ([(0, 2)], 1, "out of range"),
        ([(1, 1)], 1, "repeated"),
        ([(0,)], 1, "two sites"),
        ([(0, 1)], [1, 2], "each edge"),
    ],
)
def test_errors_name_their_cause(edges, tunneling, cause):
    with pytest.raises(majax.InputError, match=cause):
        majax.hubbard(2, edges, tunneling)
