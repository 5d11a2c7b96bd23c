"""The reference values and gradients in ../shared/workloads, and monoprop on generated problems."""

import numpy as np
import pytest

import majax
from benchmarks import workloads
from tests.shared import shared_path

QUICK = {
    "cas28_22": [4, 6, 8, 10],
    "cas28_395": [4, 6],
    "fe2s2_40": [4, 6],
    "hubbard120_chain": [4],
    "hubbard32_4x4": [4],
    "lih_fermionic_spin_exact": [24],
    "random_exact": [16],
    "rx_rz_ry_rz_exact": [4],
    "thiazole28_22_fermionic": [4, 6, 8],
    "thiazole40_102": [4, 6],
    "thiazole52_300": [4, 6],
}
ROWS = [(name, length) for name, lengths in QUICK.items() for length in lengths]


@pytest.mark.parametrize(("name", "length"), [*ROWS, pytest.param("hubbard32_4x4", 6, marks=pytest.mark.slow)])
def test_reference_results(name, length):
    case = workloads.load(name, shared_path("workloads"))
    value, gradient = case.references[length]
    problem = case.observable, case.circuit, case.occupied
    energy = majax.build(*problem, majax.Truncation(length))
    assert energy(case.angles) == pytest.approx(value, abs=1e-9)
    assert np.hstack(energy.value_and_grad(case.angles)) == pytest.approx(np.hstack([value, gradient]), abs=1e-9)
    assert majax.expectation(*problem, case.angles, majax.Truncation(length)) == pytest.approx(value, abs=1e-9)


def test_a_single_rotation_does_to_the_reference_what_its_excitation_does():
    case = workloads.load("n2-16-1")
    single = workloads.single_rotations(case)
    assert len(single.circuit.steps.scales) == 1
    values = [majax.expectation(each.observable, each.circuit, each.occupied, [0.3]) for each in (case, single)]
    assert values[0] == pytest.approx(values[1], abs=1e-10)


@pytest.mark.parametrize("name", ["n2-16-12", "hubbard-3x3-2"])
def test_monoprop_agrees_on_generated_workloads(name):
    from benchmarks.peer import Peer

    case = workloads.load(name)
    peer, problem = Peer(case), (case.observable, case.circuit, case.occupied)
    for truncation, options in [
        (majax.Truncation(4), {}),
        (majax.Truncation(max_support=4), {"cutoff_type": "support"}),
    ]:
        theirs = peer.build(4, **options)[0].expectation_value_and_gradient(case.angles)
        assert np.hstack(majax.build(*problem, truncation).value_and_grad(case.angles)) == pytest.approx(
            np.hstack(theirs), abs=1e-10
        )
