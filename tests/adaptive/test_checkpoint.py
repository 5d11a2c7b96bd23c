import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import majax
from benchmarks.state_vector import exact_energy
from majax.adaptive import adapt
from tests.shared import ROOT

N2 = majax.read_fcidump(ROOT / "examples/n2.fcidump")
SAMPLE = Path(__file__).with_name("version_1.adapt.json")  # examples/n2.fcidump, max_gates=3, with orbitals


def search(**options):
    return adapt(N2.hamiltonian, N2.reference, **options)


def interrupt(result):
    raise KeyboardInterrupt


@pytest.fixture
def sample(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path))


@pytest.mark.parametrize("options", [{}, {"exact": False}, {"pool": "majorana", "optimize_orbitals": True}])
def test_an_interrupted_search_resumes_to_the_same_end(tmp_path, options):
    path = tmp_path / "run.json"
    options = options | {"max_gates": 6, "tolerance": 0.1}
    with pytest.raises(KeyboardInterrupt):
        search(checkpoint=path, callback=interrupt, **options)
    with pytest.raises(majax.InputError, match="unfinished"):
        search(checkpoint=path, **options)
    resumed = search(checkpoint=path, resume=True, **options)
    whole = search(checkpoint=path, **options)
    assert resumed.circuit.gates == whole.circuit.gates
    np.testing.assert_array_equal(resumed.angles, whole.angles)
    np.testing.assert_array_equal(resumed.history, whole.history)
    assert [each.name for each in tmp_path.iterdir()] == ["run.json"]


def test_the_released_format_still_reads(sample):
    stored = json.loads(sample.read_text())["content"]
    same = search(checkpoint=sample, resume=True, max_gates=3)
    assert same.angles.tolist() == stored["angles"] and same.orbitals is not None
    exact = majax.expectation(N2.hamiltonian, same.circuit, same.reference, same.angles)
    assert exact == pytest.approx(stored["rounds"][-1]["energy"], abs=1e-8)
    assert search(checkpoint=sample, resume=True, max_gates=4).energy < same.energy


def test_the_second_format_reads_and_goes_on_in_normal_order(tmp_path):
    sample = Path(shutil.copy(SAMPLE.with_name("version_2.adapt.json"), tmp_path))  # made like the first
    stored = json.loads(sample.read_text())["content"]
    same = search(checkpoint=sample, resume=True, max_gates=3)
    assert same.angles.tolist() == stored["angles"] and same.truncation == majax.Truncation(4, normal_order=True)
    other = search(checkpoint=sample, resume=True, max_gates=4, pool="majorana", tolerance=0.1)
    assert other.energy < same.energy and not other.truncation.normal_order


def test_the_third_format_reads_with_its_orbitals_and_its_spin(tmp_path):
    sample = Path(shutil.copy(SAMPLE.with_name("version_3.adapt.json"), tmp_path))  # restricted, spin=0, max_gates=3
    stored = json.loads(sample.read_text())["content"]
    same = search(checkpoint=sample, resume=True, max_gates=3, spin=0)
    assert same.angles.tolist() == stored["angles"] + stored["orbital_angles"] and same.orbital_choice == "restricted"
    assert same.energy == pytest.approx(exact_energy(N2, same.circuit, same.angles), abs=1e-8)
    assert search(checkpoint=sample, resume=True, max_gates=4, spin=0).energy < same.energy


def test_a_tiny_hamiltonian_is_still_told_from_another(tmp_path):
    options = {"checkpoint": tmp_path / "run", "max_gates": 1}
    adapt(1e-18 * N2.hamiltonian, N2.reference, **options)
    with pytest.raises(majax.InputError, match="another Hamiltonian"):
        adapt(1.1e-18 * N2.hamiltonian, N2.reference, resume=True, **options)


def test_a_resumed_search_takes_a_new_truncation_and_orbitals(tmp_path):
    first = search(checkpoint=tmp_path / "run", max_gates=2)
    options = {"truncation": majax.Truncation(8), "optimize_orbitals": True}
    second = search(checkpoint=tmp_path / "run", resume=True, max_gates=2, **options)
    assert second.truncation == majax.Truncation(8) and second.energy < first.energy


def test_another_problem_is_refused_but_rounding_is_not(sample):
    terms = dict(reversed(N2.hamiltonian.terms.items()))
    rounded = majax.MajoranaOperator(16, {key: value * (1 + 1e-14) for key, value in terms.items()})
    assert adapt(rounded, N2.reference, checkpoint=sample, resume=True, max_gates=3).num_gates == 3
    terms[0, 1] += 1e-5
    with pytest.raises(majax.InputError, match="another Hamiltonian"):
        adapt(majax.MajoranaOperator(16, terms), N2.reference, checkpoint=sample, resume=True)
    with pytest.raises(majax.InputError, match="another reference"):
        adapt(N2.hamiltonian, [0, 8], checkpoint=sample, resume=True)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-40], "cut short"),
        (lambda text: "[1]", "not a checkpoint"),
        (lambda text: text.replace('"version": 1', '"version": 4', 1), "version 4"),
        (lambda text: text.replace('"reference": [0', '"reference": [7'), "checksum"),
    ],
)
@pytest.mark.parametrize("resume", [True, False])
def test_a_damaged_or_foreign_file_is_named_and_left_alone(sample, damage, message, resume):
    text = damage(sample.read_text())
    sample.write_text(text)
    with pytest.raises(majax.FileFormatError, match=message):
        search(checkpoint=sample, resume=resume)
    assert sample.read_text() == text


@pytest.mark.parametrize(
    "change",
    [{"angles": [0.1]}, {"rounds": []}, {"orbital_pairs": [[0, 99]]}, {"truncation": {"x": 1}}, {"circuit": 1}],
)
def test_wrong_content_under_a_right_checksum_is_refused(sample, change):
    document = json.loads(sample.read_text())
    document["content"] |= change
    text = json.dumps(document["content"], sort_keys=True, separators=(",", ":"))
    sample.write_text(json.dumps(document | {"sha256": hashlib.sha256(text.encode()).hexdigest()}))
    with pytest.raises(majax.FileFormatError, match="not a valid checkpoint"):
        search(checkpoint=sample, resume=True)


@pytest.mark.parametrize("resume", [True, False])
def test_a_path_that_leads_nowhere_fails_at_once(tmp_path, resume):
    with pytest.raises(majax.FileAccessError):
        search(checkpoint=tmp_path / "missing/run.json", resume=resume, callback=interrupt)
