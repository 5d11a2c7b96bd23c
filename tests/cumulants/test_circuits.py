"""Each new shape of problem compiles for seconds, so the tests share theirs."""

import itertools
import warnings

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import unitary_group

import majax
from majax.compile.storage import container
from majax.cumulants import propagation
from majax.cumulants.in_place import measurement
from majax.cumulants.in_place.propagation import Propagation
from majax.cumulants.propagation import Layers, propagated, two_body_matrix
from tests import dense
from tests.cumulants import definition
from tests.shared import ROOT

ORDERS_ONLY = majax.Effort(methods=["difference of orders"])
SAMPLE = ROOT / "tests/cumulants/version-3-circuit.majax"


def random_observable(num_modes, seed):
    """It has every monomial up to length 4, whether or not that keeps the spins and the number."""
    rng = np.random.default_rng(seed)
    monomials = [each for length in range(5) for each in itertools.combinations(range(2 * num_modes), length)]
    return majax.MajoranaOperator(num_modes, {each: rng.normal() for each in monomials})


def hubbard_layers(num_layers):
    """Three sites. Each layer has a parameter for its hops, and one for its phases."""
    gates = []
    for layer in range(num_layers):
        gates += [majax.hopping((j, j + 1), 2 * layer) for j in (0, 1, 3, 4)]
        gates += [majax.number_number_phase(pair, 2 * layer + 1) for pair in ((0, 3), (1, 4), (0, 1))]
    return majax.Circuit(6, gates)


def one_phase_circuit(mixes_spins):
    rotation = majax.orbital_rotation(unitary_group.rvs(3, random_state=1), (3, 4, 5))
    gates = [majax.excitation((2,), (0,), 0), rotation, majax.hopping((1, 4 if mixes_spins else 2), 1, offset=0.2)]
    gates += [majax.number_number_phase((4, 0), 2, scale=-2), majax.number_phase(0, 1), majax.hopping((0, 1), angle=1)]
    return majax.Circuit(6, [*gates, rotation])


def in_jax(one, layers, order):
    state = jax.jit(propagated, static_argnums=2)(one, layers, order)
    return state[0], np.asarray(jax.jit(two_body_matrix)(state))


def in_place(one, layers, order):
    state = Propagation(one, layers, order).state
    return state[0], measurement.two_body_matrix(state)


@pytest.mark.parametrize(
    ("matrices", "num_species", "order"),
    [
        *itertools.product([in_place], (1, 2), (1, 2)),
        (in_jax, 2, 2),
        *(pytest.param(in_jax, *each, marks=pytest.mark.slow) for each in ((2, 1), (1, 2))),
    ],
)
def test_propagation_follows_the_definition(matrices, num_species, order):
    rng = np.random.default_rng(0)
    size = 6 // num_species
    rotations = unitary_group.rvs(size, 3 * num_species, random_state=rng).reshape(3, num_species, size, size)
    pairs = np.array([[(0, 1), (4, 0), (5, 3), (1, 2)], [(2, 5), (0, 1), (1, 0), (3, 4)]])
    angles = rng.normal(size=(2, 4))
    one = np.diag([1, 1, 0, 1, 0, 0]).astype(complex)
    blocks = np.einsum("apaq->apq", one.reshape(num_species, size, num_species, size))
    found = matrices(blocks, Layers(rotations, pairs, angles), order)

    expected = definition.rotated(one, definition.wedge(one), block_diag(*rotations[0]))
    for layer in range(2):
        for pair, angle in zip(pairs[layer], angles[layer], strict=True):
            expected = definition.phased(*expected, *pair, angle, order)
        expected = definition.rotated(*expected, block_diag(*rotations[layer + 1]))
    assert block_diag(*found[0]) == pytest.approx(expected[0], abs=1e-12)
    two_body = np.einsum("apbqarbs->apbqrs", expected[1].reshape((num_species, size) * 4))
    assert found[1] == pytest.approx(two_body, abs=1e-12)


@pytest.mark.parametrize("mixes_spins", [False, True])
@pytest.mark.parametrize("order", [1, 2])
def test_gradients_are_the_slopes_of_the_values(order, mixes_spins, monkeypatch):
    orbitals = block_diag(unitary_group.rvs(3, random_state=2)[:, :2], unitary_group.rvs(3, random_state=3)[:, :1])
    state = majax.SlaterDeterminant(unitary_group.rvs(6, random_state=4)[:, :3] if mixes_spins else orbitals)
    observables = [random_observable(6, 0), majax.number_operator(6, [1])]
    surrogate = majax.build_cumulant(observables, hubbard_layers(2), state, order=order)
    theta = np.array([0.4, 0.9, -0.7, -1.2])
    values, gradients = surrogate.value_and_grad(theta)
    assert np.array_equal(values, surrogate(theta))
    slopes = (surrogate(theta + 1e-6 * np.eye(4)) - surrogate(theta - 1e-6 * np.eye(4))) / 2e-6
    assert gradients == pytest.approx(slopes.T, abs=1e-7)
    monkeypatch.setattr(propagation, "_MOST_KEPT_BYTES", 0)  # so each layer runs twice
    assert surrogate.value_and_grad(theta)[1] == pytest.approx(gradients, abs=1e-12)


@pytest.mark.parametrize("layout", ["block", "interleaved", "mixed"])
def test_one_phase_is_exact(layout):
    orbitals = block_diag(unitary_group.rvs(3, random_state=2)[:, :2], unitary_group.rvs(3, random_state=3)[:, :1])
    circuit, state = one_phase_circuit(layout == "mixed"), majax.SlaterDeterminant(orbitals)
    if layout == "interleaved":
        circuit, state = map(majax.block_to_interleaved, (circuit, state))
    observables = [random_observable(6, 0), majax.number_operator(6, [1])]
    surrogate = majax.build_cumulant(observables, circuit, state, order=1)
    theta = [0.7, -1.1, 0.9]
    assert surrogate.species.number == (1 if layout == "mixed" else 2)
    assert surrogate(theta) == pytest.approx(majax.expectation(observables, circuit, state, theta), abs=1e-11)
    assert surrogate.second_opinion()(theta).method == "nothing dropped"
    found, expected = surrogate.density_matrices(theta), majax.density_matrices(circuit, state, theta)
    assert found.one_body_by_spin == pytest.approx(expected.one_body_by_spin, abs=1e-12)
    assert found.two_body_by_spin == pytest.approx(expected.two_body_by_spin, abs=1e-12)


def test_a_circuit_without_phases_is_exact():
    circuit = majax.trotter_circuit(majax.hubbard_chain(3, chemical_potential=[0.1, 0.5, 0.2]), parameter=0, steps=2)
    observable = random_observable(6, 1)
    expected = dense.expectation(observable, circuit, (0, 4), [0.8])
    assert majax.build_cumulant(observable, circuit, (0, 4))([0.8]) == pytest.approx(expected, abs=1e-11)


def test_a_trotter_step_is_few_layers():
    circuit = majax.trotter_circuit(majax.hubbard_grid(2, 3, interaction=4), 1.0, steps=5)
    assert majax.build_cumulant(majax.number_operator(12), circuit, [0, 7]).plan.schedule.pairs.shape == (5, 6, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gate": majax.excitation((0, 2), (1, 3), 0)}, r"gate 1, excitation\(\(0, 2\), \(1, 3\).*majax.build"),
        ({"gate": majax.rotation((0, 2), 0)}, "gate 1, rotation.*changes the number of particles"),
        ({"gate": majax.dephasing(0, 0.1)}, "gate 1.*is not unitary"),
        ({"observable": majax.MajoranaOperator(4, {tuple(range(6)): 1.0})}, r"\(0, 1, 2, 3, 4, 5\).*majax.build"),
        ({"state": majax.ProductState([0.5] * 4)}, "not from <ProductState.*majax.build"),
        ({"order": 3}, "the order must be a whole number from 1 to 2"),
    ],
)
def test_other_input_is_named(change, message):
    given = {
        "gate": majax.number_phase(0, 0),
        "observable": majax.number_operator(4),
        "state": [0],
        "order": 2,
    } | change
    circuit = majax.Circuit(4, [majax.hopping((0, 1), 0), given["gate"]])
    with pytest.raises(majax.InputError, match=message):
        majax.build_cumulant(given["observable"], circuit, given["state"], order=given["order"])


def test_too_many_modes_are_refused():
    with pytest.raises(majax.MemoryLimitError, match="2,000 modes"):
        majax.build_cumulant(majax.number_operator(2000), majax.Circuit(2000), [0])


@pytest.fixture(scope="module")
def energy():
    return majax.build_cumulant(majax.hubbard_chain(3, interaction=4), hubbard_layers(2), [0, 2, 4], order=1)


THETA = np.array([0.4, 0.1, -0.7, 0.15])


def test_a_file_of_version_3_opens_and_is_written_again(energy, tmp_path):
    loaded = majax.load(SAMPLE)
    assert (loaded.order, loaded.angles.tolist(), loaded.observable) == (1, THETA.tolist(), energy.observable)
    assert loaded(THETA) == energy(THETA)
    exact = dense.expectation(energy.observable, hubbard_layers(2), (0, 2, 4), THETA)
    assert loaded(THETA) == pytest.approx(exact, abs=0.01)
    loaded.save(tmp_path / "f.majax")
    (_, old), (metadata, new) = (container.read_container(path, False) for path in (SAMPLE, tmp_path / "f.majax"))
    assert metadata["format_version"] == "3"
    assert all(np.array_equal(new[name], old[name]) for name in old if name != "sha256")


@pytest.mark.parametrize("description", ['{"is_vector": false, "order": 3, "ucj": null}', '{"order": 1}', "[]"])
def test_a_file_that_makes_no_sense_is_refused(description, tmp_path):
    metadata, arrays = container.read_container(SAMPLE, False)
    arrays = {name: array for name, array in arrays.items() if not name.endswith(("sha256", ".padding"))}
    specs = {name: (array.dtype.type, array.shape) for name, array in arrays.items()}
    container.write_container(tmp_path / "f.majax", metadata | {"description": description}, specs, arrays.values())
    with pytest.raises(majax.FileFormatError, match="is damaged"):
        majax.load(tmp_path / "f.majax")


def test_known_angles_give_numpy_also_under_a_trace(energy):
    value, gradient = energy.value_and_grad(THETA)
    assert jax.jit(lambda scale: scale * energy.value_and_grad(THETA)[1].tolist()[0])(2.0) == 2 * gradient[0]
    assert [each.shape for each in energy.value_and_grad(np.zeros((2, 0, 4)))] == [(2, 0), (2, 0, 4)]
    assert energy([[THETA]]).tolist() == [[value]]


@pytest.mark.slow
def test_forward_mode(energy):
    value, gradient = energy.value_and_grad(THETA)
    assert jax.jvp(energy, (jax.numpy.asarray(THETA),), (THETA,)) == pytest.approx((value, gradient @ THETA), abs=1e-12)
    assert np.asarray(jax.jacfwd(energy)(THETA)) == pytest.approx(gradient, abs=1e-12)


@pytest.mark.slow
def test_jax_transforms_it_and_exports_it(energy, tmp_path):
    value, gradient = energy.value_and_grad(THETA)
    assert type(value) is np.float64
    assert gradient == pytest.approx(
        (energy(THETA + 1e-6 * np.eye(4)) - energy(THETA - 1e-6 * np.eye(4))) / 2e-6, abs=1e-7
    )
    batch = np.stack([np.zeros(4), THETA])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(energy)))(batch)
    assert (values[1], *gradients[1]) == pytest.approx((value, *gradient), abs=1e-12)
    energy.export(tmp_path / "f.jax")
    exported = jax.export.deserialize(bytearray((tmp_path / "f.jax").read_bytes())).call(batch)
    assert np.asarray(exported[1]) == pytest.approx(np.asarray(gradients), abs=1e-12)


@pytest.mark.slow
def test_second_derivatives(energy):
    step = 1e-6 * np.arange(4.0)
    expected = (energy.value_and_grad(THETA + step)[1] - energy.value_and_grad(THETA - step)[1]) / 2e-6
    assert np.asarray(jax.jit(jax.hessian(energy))(THETA)) @ (step / 1e-6) == pytest.approx(expected, abs=1e-6)


def test_the_checks(energy):
    exact = dense.expectation(energy.observable, hubbard_layers(2), (0, 2, 4), THETA)
    assert energy.second_opinion()(THETA) == (pytest.approx(exact, abs=1e-12), 0.0, "state vector")
    value, uncertainty, method = energy.second_opinion(ORDERS_ONLY)(THETA)
    assert method == "difference of orders"
    assert abs(value - exact) < uncertainty == pytest.approx(abs(value - energy(THETA)))
    far = energy.second_opinion(ORDERS_ONLY)([0.8, 2.0, 0.8, 2.0])
    assert far.method == "range of the observable"
    assert energy.second_opinion(majax.Effort(methods=[]))(THETA).method == "not checked"


@pytest.mark.parametrize("wrapped", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_minimize_reports_a_true_energy(energy, wrapped):
    options = {"surrogate": energy} if wrapped else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = majax.minimize((lambda theta: energy(theta)) if wrapped else energy, THETA, max_steps=40, **options)
    exact = dense.expectation(energy.observable, hubbard_layers(2), (0, 2, 4), result.angles)
    assert result.checked_energy == pytest.approx(exact, abs=1e-10)
    assert exact < energy(THETA) - 0.1
    assert caught or abs(result.surrogate_energy - exact) <= 1.6e-3


@pytest.mark.slow
def test_a_plain_function_that_hides_one_is_not_minimised_in_silence(energy):
    hidden = jax.jit(lambda theta: 2 * energy(theta))
    hidden.trace(THETA)  # JAX now runs none of its Python
    with warnings.catch_warnings(action="error"), pytest.raises(majax.MajaxWarning, match="surrogate="):
        majax.minimize(hidden, THETA)
