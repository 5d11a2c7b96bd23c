"""Pruning by contribution, under both kinds of truncation."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import majax
from majax.compile.storage.verify import verify_tape
from majax.compile.tape.contributions import Contributions
from majax.compile.tape.instructions import UNDEFINED
from majax.compile.tape.interpreter import interpret_tape
from majax.compile.tape.rewriting import without_updates
from majax.surrogate.walks.matrices import CONSTANT, trig_powers
from tests.shared import ROOT
from tests.surrogate.normal_order import definition
from tests.symbolic import build_in_pieces, rich_case

TRUNCATIONS = [majax.Truncation(6), majax.Truncation(4, normal_order=True)]


def random_surrogate(seed):
    """In several segments; the seeds go through pair updates, one-way ones, and matrix updates."""
    if seed % 3 == 2:
        *problem, theta = definition.random_case(seed // 3, num_modes=5, num_gates=25)
        return build_in_pieces(*problem, TRUNCATIONS[1]), theta
    (operator, *_), *problem, theta = rich_case(seed, gates=40)
    return build_in_pieces(operator, *problem, majax.Truncation(4, max_sines=5 if seed % 3 else None)), theta


def value_without(tape, inputs, theta, is_kept):
    """The plain definition: run every update, but the dropped ones as their diagonal of cosines and ones."""
    cosines, sines = tape.angles.cosines_and_sines(theta).T
    ends = []
    for half, flags, vector in zip(
        (tape.forward_half, tape.backward_half), is_kept, (inputs, tape.weights), strict=True
    ):
        for segment, kept in zip(half, map(iter, flags), strict=True):
            slots = np.pad(vector, (0, segment.num_slots - len(vector)))
            run = operand = flushed = 0
            for (stop_run, low, high), factors in zip(segment.blocks, segment.factors, strict=True):
                bits = np.arange(256)[:, None] >> np.arange(8) & 1
                table = np.prod(cosines[factors[:, 0]] ** (bits * factors[:, 1]), axis=1)
                for stop, angle, kind, sign in segment.runs[run:stop_run]:
                    weights = segment.matrices_by_kind().matrix(kind)
                    whole = weights @ trig_powers(cosines[angle], sign * sines[angle])
                    moves = np.delete(weights.diagonal(), CONSTANT, axis=0).any(axis=0)
                    for first in range(operand, stop, len(whole)):
                        chosen, pending = (
                            each[first : first + len(whole)] for each in (segment.operands, segment.pending)
                        )
                        matrix = whole if next(kept) else np.diag(np.where(moves, cosines[angle], 1.0))
                        slots[chosen] = matrix @ (slots[chosen] * np.where(pending == UNDEFINED, 0, table[pending]))
                    operand = stop
                slots[low:high] *= table[segment.flush[flushed : flushed + high - low]]
                run, flushed = stop_run, flushed + high - low
            vector = slots[segment.exits]
        ends.append(vector)
    return ends[0] @ ends[1]


def inputs_of(tape, energy):
    return np.bincount(tape.term_inputs, tape.used(energy.coefficients), tape.num_inputs)


@pytest.mark.parametrize("seed", range(18))
def test_any_choice_of_updates_can_be_dropped(seed):
    energy, theta = random_surrogate(seed)
    rng, tape = np.random.default_rng(seed), energy.tape
    theta = theta + 0.1
    contributions = Contributions(tape, 1.0)
    for share in (0.0, 0.3, 0.8, 1.0):
        is_kept = [[rng.random(len(scores)) < share for scores in half] for half in contributions.scores]
        expected = value_without(tape, inputs_of(tape, energy), theta, is_kept)
        smaller = without_updates(tape, contributions.halves, is_kept)
        verify_tape(smaller, energy.num_parameters, len(energy.coefficients))
        value = interpret_tape(smaller, tape.angles.cosines_and_sines(theta), inputs_of(smaller, energy))
        assert value == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_score_is_what_dropping_one_update_changes(seed):
    energy, theta = random_surrogate(seed)
    tape, inputs = energy.tape, inputs_of(energy.tape, energy)
    contributions = Contributions(tape, 0.5)
    contributions.measure(theta + 0.1, inputs)
    for side in range(2):
        index = int(np.argmax([scores.max(initial=0) for scores in contributions.scores[side]]))
        scores = contributions.scores[side][index]
        is_kept = [[np.ones(len(each), bool) for each in half] for half in contributions.scores]
        is_kept[side][index][scores.argmax()] = False
        change = value_without(tape, inputs, theta + 0.1, is_kept) - energy(theta + 0.1)
        assert 0.5 * scores.max() == pytest.approx(abs(change), rel=1e-5)
        assert scores.max() > 0


@pytest.fixture(params=TRUNCATIONS, ids=str, scope="module")
def molecule(request):
    """A surrogate, and angles of many sizes, among them zeros."""
    n2 = majax.read_fcidump(ROOT / "examples/n2.fcidump")
    energy = majax.build(n2.hamiltonian, majax.promising_excitations(n2, 40), n2.reference, request.param)
    theta = np.random.default_rng(0).normal(size=40) * np.geomspace(0.1, 0.001, 40)
    theta[::7] = 0.0
    return energy, theta


def test_it_is_smaller_and_stays_close(molecule):
    energy, theta = molecule
    smaller = energy.pruned(theta)
    assert smaller.num_rotations < 0.7 * energy.num_rotations
    assert smaller.nbytes < energy.nbytes
    points = theta * np.random.default_rng(1).uniform(0.7, 1.3, (20, 40))
    (values, gradients), (near_values, near_gradients) = energy.value_and_grad(points), smaller.value_and_grad(points)
    assert np.abs(values - near_values).max() < 2e-4
    assert np.abs(gradients - near_gradients).max() < 2e-3
    assert energy.pruned(theta, 1e-7).num_rotations > smaller.num_rotations


def test_gates_at_angle_zero_keep_their_gradients(molecule):
    energy, _ = molecule
    gradient = energy.value_and_grad(np.zeros(40))[1]
    assert np.abs(gradient).max() > 0.1
    np.testing.assert_allclose(energy.pruned(np.zeros(40)).value_and_grad(np.zeros(40))[1], gradient, atol=1e-3)


def test_it_says_what_it_dropped_and_is_a_whole_surrogate(molecule, tmp_path):
    energy, theta = molecule
    smaller = energy.pruned(theta, 1e-5).pruned(theta, 1e-3)
    report = smaller.pruning
    assert energy.pruning is None
    assert (report.kept, report.kept + report.dropped) == (smaller.num_rotations, energy.num_rotations)
    assert abs(smaller(theta) - energy(theta)) <= report.value_error + 1e-12 <= 1.01e-3
    assert f"pruned from {energy.num_rotations:,}" in repr(smaller)

    smaller.save(tmp_path / "f.majax")
    loaded = majax.load(tmp_path / "f.majax")
    assert (loaded(theta), repr(loaded.pruning)) == (smaller(theta), repr(report))
    np.testing.assert_array_equal(loaded.pruning.angles, theta)
    np.testing.assert_allclose(jax.grad(loaded.lower("xla"))(theta), smaller.value_and_grad(theta)[1], atol=1e-10)
    with pytest.warns(majax.MajaxWarning, match="pruned for its own coefficients"):
        loaded.with_coefficients(2 * loaded.coefficients)


def test_lists_other_coefficients_and_other_units(molecule):
    energy, theta = molecule
    problem = energy.problem
    tiny = energy.with_coefficients(1e-18 * energy.coefficients).pruned(theta, 1e-22)
    assert tiny.num_rotations == pytest.approx(energy.pruned(theta).num_rotations, rel=0.01)
    assert tiny(theta) == pytest.approx(1e-18 * energy(theta), abs=1e-22)

    observables = [energy.observable, -energy.observable, majax.number_operator(energy.num_modes, [3])]
    both = majax.build(observables, problem.circuit, problem.state, replace(problem.truncation, max_length=4))
    smaller = both.pruned(theta)
    assert smaller.num_rotations < both.num_rotations
    np.testing.assert_allclose(smaller(theta), both(theta), atol=1e-4)


def test_bad_arguments_are_refused(molecule):
    energy, theta = molecule
    for tolerance in (0, -1.0, np.nan, "small"):
        with pytest.raises(majax.InputError, match="tolerance"):
            energy.pruned(theta, tolerance)
    with pytest.raises(majax.InputError, match="angles"):
        energy.pruned(theta[1:])
    with pytest.raises(majax.InputError, match="known coefficients"):
        jax.jit(lambda each: each.pruned(theta))(energy)
