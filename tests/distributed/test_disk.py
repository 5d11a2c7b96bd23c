import resource
import subprocess
import sys

import jax
import numpy as np
import pytest

import majax
from majax.compile.storage.verify import verify_tape
from majax.support.paging import mapping_of
from tests.distributed import cases


@pytest.mark.parametrize("seed", range(len(cases.TRUNCATIONS)))
def test_equals_the_build_in_memory(seed, tmp_path):
    arguments = (*cases.problem(seed), cases.TRUNCATIONS[seed])
    reference = np.linspace(0.1, 0.6, 6)
    expected = majax.build(*arguments, reference_angles=reference)
    energy = majax.build(*arguments, reference_angles=reference, max_memory="2MB", scratch=tmp_path)
    assert len(energy.tape.segments) > 2
    assert all(mapping_of(segment.operands) is not None for segment in energy.tape.segments)
    verify_tape(energy.tape, energy.num_parameters, len(energy.coefficients))
    assert np.abs(expected.value_and_grad(cases.angles(energy))[1]).max() > 1e-3
    cases.assert_same_function(energy, expected, [(), (9,)])


def test_builds_what_does_not_fit_in_memory(tmp_path):
    arguments = (*cases.problem(0, num_gates=600), majax.Truncation(max_length=6))
    with pytest.raises(majax.MemoryLimitError, match="scratch="):
        majax.build(*arguments, max_memory="2MB")
    energy = majax.build(*arguments, max_memory="2MB", scratch=tmp_path)
    expected = majax.build(*arguments)
    assert energy.nbytes > 2e6
    assert (energy.num_rotations, energy.num_monomials) == (expected.num_rotations, expected.num_monomials)
    cases.assert_same_function(energy, expected)
    theta = cases.angles(energy)
    cases.assert_close(jax.hessian(energy)(theta), jax.hessian(expected)(theta))
    energy.save(tmp_path / "energy.majax")
    cases.assert_same_function(majax.load(tmp_path / "energy.majax", mmap=True), expected)


def test_many_observables(tmp_path):
    first, circuit, state = cases.problem(1)
    arguments = (
        [first, cases.observable(np.random.default_rng(5)), first],
        circuit,
        state,
        majax.Truncation(max_length=4),
    )
    energy = majax.build(*arguments, max_memory=cases.SMALL_MEMORY, scratch=tmp_path)
    assert len(energy.tape.segments) > 1
    cases.assert_same_function(energy, majax.build(*arguments))


@pytest.mark.parametrize("terms", [{}, {(): 2.0}, {(0, 2): 1.0}, {(0, 1): 1.0}])
@pytest.mark.parametrize("gates", [[], [majax.rotation((1, 2), parameter=0)]])
def test_next_to_nothing(terms, gates, tmp_path):
    arguments = majax.MajoranaOperator(2, terms), majax.Circuit(2, gates), [0]
    cases.assert_same_function(majax.build(*arguments, scratch=tmp_path), majax.build(*arguments))


def test_makes_the_folder_and_leaves_it_empty(tmp_path):
    arguments = (*cases.problem(0), majax.Truncation(max_length=4))
    folder = tmp_path / "new" / "folder"
    energy = majax.build(*arguments, scratch=str(folder))
    folder.rmdir()
    cases.assert_same_function(energy, majax.build(*arguments))


@pytest.mark.parametrize("share", [0.1, 0.99])
def test_a_full_disk(share, tmp_path):
    arguments = (*cases.problem(0), majax.Truncation(max_length=6))
    options = {"max_memory": "2MB", "scratch": tmp_path}
    size = sum(segment.shape.nbytes for segment in majax.build(*arguments, **options).tape.segments)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(majax.FileAccessError, match="cannot write to the scratch folder"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * size), before[1]))
        try:
            majax.build(*arguments, **options)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())


def test_refusals(tmp_path):
    arguments = cases.problem(0)
    (tmp_path / "file").touch()
    with pytest.raises(majax.FileAccessError, match="scratch folder"):
        majax.build(*arguments, scratch=tmp_path / "file")
    with pytest.raises(majax.InputError, match="path of a folder"):
        majax.build(*arguments, scratch=True)
    with pytest.raises(majax.InputError, match="not both"):
        majax.build(*arguments, scratch=tmp_path, client=object())
    with pytest.raises(majax.MemoryLimitError, match="monomials"):
        majax.build(*arguments, scratch=tmp_path, max_memory="50kB")


def test_dask_is_not_imported(tmp_path):
    script = (
        "import sys, majax, majax.distributed;"
        "majax.build(majax.MajoranaOperator(1, {(0, 1): 1.0}), majax.Circuit(1, []), [0], scratch=sys.argv[1]);"
        "assert not {'dask', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
