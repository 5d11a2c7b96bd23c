import json
import os
import pickle

import numpy as np
import pytest
import safetensors.numpy

import majax
from majax.compile.storage import container
from majax.compile.tape import assemble
from tests.cases import random_case
from tests.shared import ROOT
from tests.surrogate.normal_order import definition


@pytest.fixture(params=["plain", "normal order, pruned"])
def saved(request, tmp_path, monkeypatch):
    monkeypatch.setattr(assemble, "TWO_HALVES_WORK", 0)
    monkeypatch.setattr(assemble, "SEGMENT_PAIR_UPDATES", 60)
    if request.param == "plain":
        *problem, theta = random_case(0, gates=30)
        energy = majax.build(*problem, majax.Truncation(4))
    else:
        *problem, theta = definition.random_case(3)
        energy = majax.build(*problem, majax.Truncation(4, normal_order=True)).pruned(theta)
    energy.save(tmp_path / "f.majax", theta)
    return tmp_path / "f.majax", energy, theta


def rewrite(path, change):
    """Change a file's content and give it a valid checksum again."""
    metadata, arrays = container.read_container(path, mapped=False)
    arrays = {name: array.copy() for name, array in arrays.items() if name != "sha256" and not name.endswith("padding")}
    change(metadata, arrays)
    container.write_container(
        path, metadata, {name: (a.dtype.type, a.shape) for name, a in arrays.items()}, arrays.values()
    )


@pytest.mark.parametrize("mmap", [False, True])
def test_a_round_trip_is_exact(saved, mmap):
    path, energy, theta = saved
    loaded = majax.load(path, mmap=mmap)
    assert np.array_equal(loaded.angles, theta)
    assert repr(loaded) == repr(energy)
    assert repr(loaded.pruning) == repr(energy.pruning)
    assert loaded.observable.terms == energy.observable.terms
    assert loaded.circuit.to_dict() == energy.circuit.to_dict()
    before = path.read_bytes()
    loaded.save(path)  # over the very file that it may be mapped from
    assert path.read_bytes() == before
    for copy in (loaded, loaded, pickle.loads(pickle.dumps(loaded))):
        assert np.array_equal(np.hstack(copy.value_and_grad(theta)), np.hstack(energy.value_and_grad(theta)))


def test_every_option_is_kept(tmp_path):
    operator, circuit, occupied, theta = random_case(1, gates=20)
    truncation = majax.Truncation(5, False, max_unpaired=4, max_support=4, max_sines=3, min_coefficient=1e-4)
    energy = majax.build([operator, 2 * operator], circuit, occupied, truncation, reference_angles=theta)
    energy = energy.with_coefficients(np.cos(energy.coefficients))
    energy.save(tmp_path / "f.majax")
    loaded = majax.load(tmp_path / "f.majax")
    assert (loaded.truncation, loaded.angles) == (truncation, None)
    assert np.array_equal(loaded.problem.reference_angles, theta)
    assert np.array_equal(loaded(theta), energy(theta))


def test_the_library_reads_it_as_safetensors(saved):
    path, energy, _ = saved
    name = "state_arm.0.pairs" if energy.pruning is None else "backward_half.0.operands"
    assert np.array_equal(safetensors.numpy.load_file(path)[name].ravel(), energy.tape.backward_half[0].operands)


@pytest.mark.parametrize("path", sorted((ROOT / "tests/compile/formats").glob("*.majax")), ids=lambda path: path.name)
def test_a_file_is_saved_again_in_its_own_version(path, tmp_path):
    majax.load(path).save(tmp_path / "f.majax")
    (old_metadata, old), (metadata, new) = (container.read_container(p, False) for p in (path, tmp_path / "f.majax"))
    assert metadata["format_version"] == old_metadata["format_version"]
    assert json.loads(metadata["description"]).keys() == json.loads(old_metadata["description"]).keys()
    assert new.keys() == old.keys()
    assert all(np.array_equal(new[name], old[name]) for name in old if name != "sha256")


@pytest.mark.parametrize("path", sorted((ROOT / "tests/compile/formats").glob("*.majax")), ids=lambda path: path.name)
def test_files_of_every_format_version_open(path):
    loaded = majax.load(path)
    expected = json.loads((path.parent / "expected.json").read_text())[path.name]
    assert np.ravel(loaded(loaded.angles)) == pytest.approx(expected, abs=1e-12)
    again = majax.expectation(loaded.observable, loaded.circuit, loaded.state, loaded.angles, loaded.truncation)
    assert np.ravel(again) == pytest.approx(expected, abs=1e-12)


def test_any_cut_or_flipped_bit_is_refused(saved):
    path = saved[0]
    content = path.read_bytes()
    rng = np.random.default_rng(0)
    versions = [content + b"\0", b"", b"text", *(content[:size] for size in rng.integers(len(content), size=100))]
    for place in [*range(16), *rng.integers(len(content), size=400), len(content) - 1]:
        versions.append(content[:place] + bytes([content[place] ^ 1 << rng.integers(8)]) + content[place + 1 :])
    for damaged in versions:
        path.write_bytes(damaged)
        with pytest.raises(majax.FileFormatError, match=r"f\.majax"):
            majax.load(path)


def test_indices_are_checked_even_under_a_valid_checksum(saved):
    path = saved[0]
    content = path.read_bytes()
    rng = np.random.default_rng(0)
    arrays = container.read_container(path, mapped=False)[1]
    for name in [name for name, array in arrays.items() if array.size and array.dtype in (np.int64, np.uint32)]:
        for wrong in (2**31 - 8, -8):

            def damage(metadata, arrays, name=name, wrong=wrong):
                arrays[name].flat[rng.integers(arrays[name].size)] = np.int64(wrong).astype(arrays[name].dtype)

            path.write_bytes(content)
            rewrite(path, damage)
            with pytest.raises(majax.FileFormatError, match="damaged"):
                majax.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda metadata, arrays: metadata.update(format_version="4"), "version 4, which is newer"),
        (lambda metadata, arrays: metadata.update(format="other"), "not a majax file"),
        (lambda metadata, arrays: metadata.update(description="[]"), "damaged"),
        (lambda metadata, arrays: arrays.pop("weights"), "weights' is missing"),
        (lambda metadata, arrays: arrays.update(weights=arrays["weights"][1:]), "does not fit"),
        (lambda metadata, arrays: arrays.update(terms=arrays["terms"].astype(float)), "wrong type"),
        (lambda metadata, arrays: arrays.update(angles=np.zeros(9)), "damaged"),
    ],
)
def test_a_fault_is_named(saved, change, message):
    rewrite(saved[0], change)
    with pytest.raises(majax.FileFormatError, match=message):
        majax.load(saved[0])


@pytest.mark.parametrize("name", ["absent.majax", "."])
def test_an_unreadable_path_is_named(tmp_path, name):
    with pytest.raises(majax.FileAccessError, match="cannot read"):
        majax.load(tmp_path / name)


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()], ids=repr)
def test_a_failed_save_keeps_the_old_file_and_leaves_no_other(saved, monkeypatch, failure):
    path, energy, theta = saved
    before = path.read_bytes()

    def fail(descriptor):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((majax.FileAccessError, KeyboardInterrupt)):
        energy.save(path, 2 * theta)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])
