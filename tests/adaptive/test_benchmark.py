"""The ADAPT benchmark's stops, judges and records."""

import json

import numpy as np
import pytest

import majax
from benchmarks import adapt as benchmark
from benchmarks import ansatze
from benchmarks.state_vector import exact_energy, final_state, sampled_energy
from tests.chemistry.molecules import ground_energy, random_molecule


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr(benchmark.measuring, "in_new_process", lambda function, *arguments: function(*arguments))


def test_a_search_ends_at_its_last_target_and_records_are_merged(tmp_path, capsys):
    molecule = random_molecule(0)
    exact = ground_energy(molecule)
    span = molecule.reference_energy - exact
    benchmark.measure(molecule, benchmark.Case(exact, 600, (0.9 * span, 0.5 * span)), tmp_path / "block2_h10.json")
    benchmark.measure(molecule, benchmark.Case(exact, 600), tmp_path / "block2_n2.json")
    met, met_again, ended = capsys.readouterr().out.splitlines()
    assert "| met |" in met and "| met |" in met_again and "| none | `min_gain` |" in ended
    stopped, whole = (json.loads((tmp_path / f"block2_{name}.json").read_text())["rounds"] for name in ("h10", "n2"))
    assert len(stopped) < len(whole) and stopped[-1]["energy"] <= exact + 0.5 * span

    benchmark.report(tmp_path, tmp_path / "curves.png")
    assert capsys.readouterr().out.splitlines()[-3:] == [ended, met, met_again]
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_the_judges_of_large_problems_are_near_the_state_vector():
    molecule = majax.read_fcidump(benchmark.WARM_UP_FILE)
    circuit = majax.promising_excitations(molecule, 12)
    angles = np.linspace(-0.15, -0.05, 12)
    exact = exact_energy(molecule, circuit, angles)
    first = majax.expectation(
        molecule.hamiltonian, circuit, molecule.reference, angles, majax.Truncation(4, normal_order=True)
    )
    assert abs(benchmark.second_truncation(molecule, circuit, angles) - exact) < abs(first - exact) / 3
    assert benchmark.in_monomials(molecule, circuit, angles) == pytest.approx(exact, abs=1e-7)


def test_a_generated_molecule_gets_its_fci_or_its_ccsd_t_energy(monkeypatch):
    molecule = ansatze.thiazole(6)
    exact = ground_energy(molecule)
    assert benchmark.reference_energy(molecule) == pytest.approx(exact, abs=1e-5)
    monkeypatch.setattr(benchmark, "MAX_EXACT_MODES", 0)
    ccsd = ansatze.coupled_cluster(molecule).run().e_tot
    assert 0 < abs(benchmark.reference_energy(molecule) - exact) < abs(ccsd - exact)


def test_sampling_the_small_amplitudes_gives_the_exact_energy():
    molecule = random_molecule(0, 5, (3, 2), unrestricted=True)
    moves = [((0, 5), (4, 8)), ((6, 1), (3, 9)), ((2, 1), (3, 4)), ((0, 7), (7, 3)), ((5,), (7,)), ((3, 6), (1, 8))]
    circuit = majax.Circuit(10, [majax.excitation(*move, parameter=index) for index, move in enumerate(2 * moves)])
    molecule = majax.Molecule(molecule.one_body, molecule.two_body, (3, 2), occupied=[0, 1, 2, 5, 6])
    angles = np.linspace(0.2, 0.9, 12)
    exact = majax.expectation(molecule.hamiltonian, circuit, molecule.reference, angles)
    assert exact_energy(molecule, circuit, angles) == pytest.approx(exact, abs=1e-10)
    assert sampled_energy(molecule, final_state(molecule, circuit, angles), large=0.3) == pytest.approx(exact, abs=1e-3)
