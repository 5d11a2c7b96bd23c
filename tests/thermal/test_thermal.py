"""Imaginary time against dense matrices, and against a plain twin where it is truncated."""

import itertools
import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

import majax
from majax import InputError, MajaxWarning, MajoranaOperator, Truncation, build_thermal, thermal_expectation
from tests.dense import monomial_matrix, operator_matrix


def random_operator(seed, num_modes=3, num_terms=7, lengths=(1, 2, 3, 4)):
    rng = np.random.default_rng(seed)
    terms = {(): rng.normal()}
    while len(terms) <= num_terms:
        coefficient = rng.uniform(-1, 1)
        indices = rng.choice(2 * num_modes, rng.choice(lengths), replace=False)
        terms[tuple(sorted(indices.tolist()))] = coefficient
    return MajoranaOperator(num_modes, terms)


def exact(observable, hamiltonian, beta):
    """The expectation, the energy and ln Z."""
    energies, vectors = np.linalg.eigh(operator_matrix(hamiltonian))
    log_partition = logsumexp(-beta * energies)
    weights = np.exp(-beta * energies - log_partition)
    diagonal = np.diag(vectors.conj().T @ operator_matrix(observable) @ vectors).real
    return weights @ diagonal, weights @ energies, log_partition


def trotterized(observable, hamiltonian, beta, couplings, steps):
    """The same for the product formula, differentiably."""
    matrices = np.array([monomial_matrix(monomial, hamiltonian.num_modes) for monomial in hamiltonian.terms])
    times = (beta * couplings / (4 * steps))[:, None, None]
    factors = jnp.cosh(times) * np.eye(len(matrices[0])) - jnp.sinh(times) * matrices
    state = jnp.linalg.matrix_power(jnp.linalg.multi_dot([*factors, *factors[::-1]]), 2 * steps)
    trace = jnp.trace(state).real
    energy = jnp.einsum("k,kij,ji", couplings, matrices, state).real
    return jnp.array([jnp.trace(operator_matrix(observable) @ state).real / trace, energy / trace, jnp.log(trace)])


def truncated(hamiltonian, beta, steps, keeps):
    """The energy and ln Z, if after each exponential only those that `keeps(monomial, size, rank)` stay."""
    n = hamiltonian.num_modes
    monomials = [each for length in range(2 * n + 1) for each in itertools.combinations(range(2 * n), length)]
    basis = np.array([monomial_matrix(monomial, n) for monomial in monomials])
    *first, (last, last_coupling) = [(monomial, h) for monomial, h in hamiltonian.terms.items() if monomial]
    state = np.eye(2**n)
    for monomial, h in [*first, (last, 2 * last_coupling), *first[::-1]] * steps:
        time = beta * h / (4 * steps)
        factor = np.cosh(time) * np.eye(2**n) - np.sinh(time) * monomial_matrix(monomial, n)
        values = np.einsum("kij,ji", basis, factor @ state @ factor).real / 2**n
        sizes = np.abs(values / values[0])
        kept = list(map(keeps, monomials, sizes, np.argsort(np.argsort(-sizes))))
        state = np.tensordot(values * kept, basis, 1)
    trace = np.trace(state).real
    return np.trace(operator_matrix(hamiltonian) @ state).real / trace, np.log(trace) - beta * hamiltonian.terms[()]


@pytest.mark.parametrize("seed", range(3))
def test_untruncated_values_equal_the_product_formula(seed):
    hamiltonian, observable = random_operator(seed), random_operator(seed + 10, num_terms=30)
    expected = trotterized(observable, hamiltonian, 1.2, hamiltonian.coefficients, 4)
    known = thermal_expectation(observable, hamiltonian, 1.2, step=0.3, check=False)
    np.testing.assert_allclose(known[1:], expected, atol=1e-12)
    np.testing.assert_allclose(build_thermal(observable, hamiltonian, steps=4)(1.2)[1:], expected, atol=1e-12)


def test_trotter_error_is_of_second_order():
    chain = majax.hubbard_chain(3, interaction=4.0, chemical_potential=1.5)
    number = majax.number_operator(6)
    coarse, fine = (
        np.array(thermal_expectation(number, chain, 1.0, step=step)[1:]) - exact(number, chain, 1.0)
        for step in (0.1, 0.05)
    )
    np.testing.assert_allclose(coarse / fine, 4, rtol=0.02)
    assert np.abs(fine).max() < 1e-3


def test_lists_of_observables_and_of_temperatures_in_any_order():
    hamiltonian = random_operator(0)
    observables = [random_operator(1), MajoranaOperator(3, {}), hamiltonian]
    betas = np.array([[1.0, 0.0], [0.3, 1.0]])
    expected = np.array([[[exact(each, hamiltonian, beta) for each in observables] for beta in row] for row in betas])
    surrogate = pickle.loads(pickle.dumps(build_thermal(observables, hamiltonian, steps=30)))
    for values in (thermal_expectation(observables, hamiltonian, betas), surrogate(betas)):
        assert type(values.energy) is np.ndarray
        np.testing.assert_allclose(values.expectation, expected[..., 0], atol=5e-4)
        np.testing.assert_allclose(values.free_energy[1], -expected[1, :, 0, 2] / betas[1], atol=5e-4)
        assert values.free_energy[0, 1] == -np.inf
        assert values.log_partition[0, 1] == pytest.approx(3 * np.log(2))
    assert thermal_expectation(observables, hamiltonian, []).expectation.shape == (0, 3)


def test_a_constant_hamiltonian():
    constant, number = MajoranaOperator(2, {(): 3.0}), majax.number_operator(2)
    for values in (thermal_expectation(number, constant, 2.0), build_thermal(number, constant, steps=2)(2.0)):
        np.testing.assert_allclose(values[1:], [1.0, 3.0, np.log(4) - 6])


def test_modes_in_several_words():
    hamiltonian = random_operator(4)
    spread = MajoranaOperator(100, {tuple(37 * k for k in each): h for each, h in hamiltonian.terms.items()})
    expected = thermal_expectation(hamiltonian, hamiltonian, 1.0, step=0.25)
    for values in (thermal_expectation(spread, spread, 1.0, step=0.25), build_thermal(spread, spread, steps=4)(1.0)):
        np.testing.assert_allclose(values[2:], [expected.energy, expected.log_partition + 97 * np.log(2)])


def test_nothing_overflows_at_large_beta():
    hamiltonian = MajoranaOperator(2, {(0, 1): 1.0, (2, 3): -0.9, (0, 1, 2, 3): -0.8, (): 1e3})  # no Trotter error
    expected = exact(hamiltonian, hamiltonian, 500.0)
    assert expected[2] + 500e3 > 1000
    np.testing.assert_allclose(thermal_expectation(hamiltonian, hamiltonian, 500.0, step=0.5)[1:], expected, rtol=1e-12)
    surrogate = build_thermal(hamiltonian, hamiltonian, steps=1000)
    values = surrogate([500.0, 0.1])
    np.testing.assert_allclose(np.transpose(values[1:]), [expected, exact(hamiltonian, hamiltonian, 0.1)], rtol=1e-12)
    assert jax.grad(lambda beta: surrogate(beta).log_partition)(500.0) == pytest.approx(-expected[1], rel=1e-12)


def test_steps_that_change_only_the_trace_are_skipped():
    dimer = majax.hubbard_chain(2, interaction=4.0, chemical_potential=2.0)
    cold = thermal_expectation(dimer, dimer, [1e3, 1e5], step=0.25)  # millions of exponentials, were they all taken
    every_step = build_thermal(dimer, dimer, steps=400)(100.0)
    np.testing.assert_allclose(
        [cold.energy, cold.free_energy],
        [2 * [each] for each in (every_step.energy, every_step.free_energy)],
        rtol=1e-11,
    )


@pytest.mark.parametrize("derivative", [jax.jacrev, pytest.param(jax.hessian, marks=pytest.mark.slow)])
def test_derivatives_by_beta_and_the_couplings(derivative):
    hamiltonian, observable = random_operator(5), random_operator(6, num_terms=30)
    hamiltonian += MajoranaOperator(3, {(0, 1, 2, 3, 4): 0.0})
    surrogate = build_thermal(observable, hamiltonian, steps=3)
    point = jnp.append(0.9, surrogate.couplings)

    def compiled(x):
        return jnp.array(surrogate(x[0], x[1:])[1:])

    def dense(x):
        return trotterized(observable, hamiltonian, x[0], x[1:], 3)

    np.testing.assert_allclose(jax.jit(derivative(compiled))(point), jax.jit(derivative(dense))(point), atol=1e-11)
    points = jnp.stack([point, 0.5 * point])
    np.testing.assert_allclose(jax.vmap(compiled)(points)[1], dense(points[1]), atol=1e-12)
    np.testing.assert_allclose(surrogate(0.45, 0.5 * hamiltonian)[1:], dense(points[1]), atol=1e-12)


def test_a_tape_of_two_halves():
    chain = majax.hubbard_chain(4, interaction=4.0, chemical_potential=1.0)
    observables = [majax.number_operator(8, [1]), majax.spin_squared(8)]
    surrogate = build_thermal(observables, chain, Truncation(max_length=8), steps=5, reference_beta=0.06)
    assert len(surrogate._traces.tape.forward_half[0].operands)
    expected = thermal_expectation(observables, chain, 0.3, Truncation(max_length=8), step=0.06, check=False)
    with pytest.warns(MajaxWarning, match="checked at reference_beta = 0.06"):
        compiled = surrogate(0.3)
    np.testing.assert_allclose(np.hstack(compiled), np.hstack(expected), atol=1e-12)


def unpaired(monomial):
    return sum(index ^ 1 not in monomial for index in monomial)


@pytest.mark.filterwarnings("ignore::majax.MajaxWarning")
@pytest.mark.parametrize(
    ("truncation", "keeps"),
    [
        (Truncation(max_length=2), lambda monomial, *_: len(monomial) <= 2),
        (Truncation(max_unpaired=2), lambda monomial, *_: unpaired(monomial) <= 2),
        (Truncation(max_support=2), lambda monomial, *_: len({index // 2 for index in monomial}) <= 2),
        (Truncation(min_coefficient=0.01), lambda _, size, rank: size >= 0.01),
        (Truncation(max_terms=20), lambda _, size, rank: rank < 20),
    ],
    ids=["length", "unpaired", "support", "threshold", "terms"],
)
def test_each_rule_against_a_plain_twin(truncation, keeps):
    hamiltonian = random_operator(7, lengths=(1, 2), num_terms=9)
    expected = truncated(hamiltonian, 0.9, 3, keeps)
    assert abs(expected[0] - truncated(hamiltonian, 0.9, 3, lambda *_: True)[0]) > 1e-5
    known = thermal_expectation(hamiltonian, hamiltonian, 0.9, truncation, step=0.3)
    compiled = build_thermal(hamiltonian, hamiltonian, truncation, steps=3, reference_beta=0.9)(0.9)
    np.testing.assert_allclose([known[2:], compiled[2:]], [expected, expected], atol=1e-12)


@pytest.mark.filterwarnings("ignore::majax.MajaxWarning")
def test_pauli_weight_against_a_plain_twin():
    def is_light(monomial, *_):
        matrix = monomial_matrix(monomial, 3).reshape(6 * [2])
        on_qubits = (np.moveaxis(matrix, (qubit, qubit + 3), (0, 1)) for qubit in range(3))
        return any(np.array_equal(each[0, 0], each[1, 1]) and not each[0, 1].any() for each in on_qubits)

    terms = random_operator(8, num_terms=20).terms
    hamiltonian = MajoranaOperator(3, {monomial: h for monomial, h in terms.items() if is_light(monomial)})
    expected = truncated(hamiltonian, 0.9, 3, is_light)
    assert abs(expected[0] - truncated(hamiltonian, 0.9, 3, lambda *_: True)[0]) > 1e-5
    truncation = Truncation(max_pauli_weight=2)
    known = thermal_expectation(hamiltonian, hamiltonian, 0.9, truncation, step=0.3)
    compiled = build_thermal(hamiltonian, hamiltonian, truncation, steps=3, reference_beta=0.9)(0.9)
    np.testing.assert_allclose([known[2:], compiled[2:]], [expected, expected], atol=1e-12)


def test_an_unconverged_truncation_warns_and_a_converged_one_does_not():
    chain = majax.hubbard_chain(4, interaction=4.0, chemical_potential=2.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        hot = thermal_expectation(chain, chain, 0.2, Truncation(max_length=10))
        thermal_expectation(chain, chain, 0.5, Truncation(max_length=6), check=False)
    assert hot.energy == pytest.approx(exact(chain, chain, 0.2)[1], abs=2e-3)
    with pytest.warns(MajaxWarning, match="not converged at beta = 0.5"):
        thermal_expectation(chain, chain, 0.5, Truncation(max_length=6))


def frustrated(num_modes):
    """Every pair of modes prefers opposite occupations, and every mode to be empty."""
    terms = {(2 * j, 2 * j + 1): 1.0 for j in range(num_modes)}
    terms |= {(2 * j, 2 * j + 1, 2 * k, 2 * k + 1): -1.0 for j, k in itertools.combinations(range(num_modes), 2)}
    return MajoranaOperator(num_modes, terms)


def test_a_state_that_is_not_physical_warns():
    hamiltonian = frustrated(4)
    with pytest.warns(MajaxWarning, match="not physical at beta = 6"):
        thermal_expectation(hamiltonian, hamiltonian, [1.0, 6.0], Truncation(max_length=4), step=0.25)
    field = MajoranaOperator(4, {(0, 1): 1.0})
    with pytest.warns(MajaxWarning, match="not physical at beta = 6"):
        build_thermal(field, hamiltonian, Truncation(max_length=4), steps=24, reference_beta=1e-4)([1.0, 6.0])


@pytest.mark.filterwarnings("ignore:.*Take more steps")
def test_a_trace_that_is_not_positive_gives_nan():
    hamiltonian = frustrated(3)  # one huge step projects onto each term's ground states, and no state is in them all
    surrogate = build_thermal(hamiltonian, hamiltonian, steps=1)
    with pytest.warns(MajaxWarning, match="no positive trace at beta = 200"):
        known = thermal_expectation(hamiltonian, hamiltonian, [0.1, 200.0], step=200.0)
    with pytest.warns(MajaxWarning, match="no positive trace at beta = 200"):
        compiled = surrogate([0.1, 200.0])
    assert np.isnan([*known[1:], *compiled[1:]]).tolist() == 6 * [[False, True]]
    assert np.isnan(jax.grad(lambda beta: surrogate(beta).log_partition)(200.0))


def test_a_cutoff_in_a_gap_between_lengths_is_checked():
    hamiltonian = random_operator(0, num_modes=6, num_terms=20, lengths=(4,))  # only multiples of 4 arise
    with pytest.warns(MajaxWarning, match="not converged"):
        thermal_expectation(hamiltonian, hamiltonian, 1.0, Truncation(max_length=7), step=0.25)


@pytest.mark.parametrize("truncation", [Truncation(min_coefficient=1e-3), Truncation(max_terms=250)], ids=str)
def test_a_small_state_is_checked_by_a_looser_run(truncation):
    chain = majax.hubbard_chain(24, interaction=4.0, chemical_potential=2.0)  # most products of two terms are dropped
    with pytest.warns(MajaxWarning, match="truncation has not converged"):
        thermal_expectation(chain, chain, 0.1, truncation)


def test_trotter_error_that_splits_a_degenerate_level_warns():
    x, y, z = (MajoranaOperator(2, {monomial: 1.0}) for monomial in [(0, 1), (1, 2), (0, 2)])
    parity = MajoranaOperator(2, {(0, 1, 2, 3): 1.0})
    # A field of one strength for both parities, along different axes: so the two ground states are degenerate.
    hamiltonian = 0.5 * (x + x * parity) + 0.3 * (y - y * parity) + 0.4 * (z - z * parity)
    assert exact(parity, hamiltonian, 100.0)[0] == pytest.approx(0, abs=1e-9)
    with pytest.warns(MajaxWarning, match="Trotter steps have not converged at beta = 100"):
        cold = thermal_expectation(parity, hamiltonian, 100.0, step=0.5)
    assert abs(cold.expectation) > 0.01


def test_long_steps_and_ignored_terms_warn():
    hamiltonian = random_operator(0)
    with pytest.warns(MajaxWarning, match="Take more steps"):
        thermal_expectation(hamiltonian, hamiltonian, 2.0, step=2.0)
    with pytest.warns(MajaxWarning, match="Take more steps"):
        build_thermal(hamiltonian, hamiltonian, steps=1)(2.0)
    with pytest.warns(MajaxWarning, match="largely ignored"):
        thermal_expectation(hamiltonian, hamiltonian, 1.0, Truncation(min_coefficient=0.02), step=0.01, check=False)


CHAIN = majax.hubbard_chain(2, interaction=4.0)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"beta": [1.0, -1.0]}, "0 or more"),
        ({"beta": np.inf}, "finite"),
        ({"beta": 1e300}, "limit"),
        ({"step": 0}, "positive"),
        ({"hamiltonian": "H"}, "Hamiltonian must be"),
        ({"observable": majax.number_operator(3)}, "the Hamiltonian has 4"),
        ({"truncation": Truncation(max_sines=3)}, "no rotations"),
        ({"truncation": Truncation(max_length=4, normal_order=True)}, "normal order"),
        ({"truncation": Truncation(min_coefficient=1.0)}, "whole state"),
        ({"truncation": Truncation(max_length=2)}, "of the Hamiltonian"),
        ({"truncation": Truncation(max_length=4), "observable": CHAIN * CHAIN}, "of an observable"),
    ],
)
def test_bad_input_is_refused(changed, cause):
    with pytest.raises(InputError, match=cause):
        thermal_expectation(**({"observable": CHAIN, "hamiltonian": CHAIN, "beta": 1.0} | changed))


def test_bad_input_to_a_surrogate_is_refused():
    threshold = Truncation(min_coefficient=1e-3)
    with pytest.raises(InputError, match="reference_beta"):
        build_thermal(CHAIN, CHAIN, Truncation(max_length=4), steps=2)
    with pytest.raises(InputError, match="zero coefficient"):
        build_thermal(CHAIN, CHAIN + MajoranaOperator(4, {(0,): 0.0}), threshold, steps=2, reference_beta=1.0)
    surrogate = build_thermal(CHAIN, CHAIN, steps=2)
    for arguments, cause in [
        ((-1.0,), "0 or more"),
        ((np.nan,), "finite"),
        (("hot",), "real numbers"),
        ((1.0, [1.0]), "couplings"),
        ((1.0, [surrogate.couplings]), "one vector"),
        ((1.0, MajoranaOperator(4, {(0,): 1.0})), "were not in"),
    ]:
        with pytest.raises(InputError, match=cause):
            surrogate(*arguments)


def test_the_memory_limit_holds():
    chain = majax.hubbard_chain(8, interaction=4.0)
    with pytest.raises(majax.MemoryLimitError, match="Trotter step 1 "):
        thermal_expectation(chain, chain, 1.0, max_memory="2MB")
    with pytest.raises(majax.MemoryLimitError, match="Trotter step 1 "):
        build_thermal(chain, chain, steps=2, max_memory="2MB")


def test_stronger_couplings_count_as_a_lower_temperature():
    chain = majax.hubbard_chain(3, 1.0, 4.0)
    with warnings.catch_warnings(action="ignore"):
        thermal = majax.build_thermal(chain, chain, majax.Truncation(4), steps=20, reference_beta=0.1)
    with pytest.warns(majax.MajaxWarning, match="error at beta = 0.3 "):
        thermal(0.1, 3 * thermal.couplings)
    with warnings.catch_warnings(action="error"):
        assert thermal(0.3, thermal.couplings / 3).energy == pytest.approx(thermal(0.1).energy / 3)


def test_a_cutoff_that_drops_nothing_needs_no_reference_beta():
    level = majax.number_operator(2)
    thermal = majax.build_thermal(level, level, majax.Truncation(4, min_coefficient=0), steps=4)
    assert thermal(1.0).energy == pytest.approx(2 / (np.e + 1))


def test_a_check_that_does_not_fit_leaves_the_result():
    chain = majax.hubbard_chain(8, 1.0, 4.0)
    arguments = chain, chain, 1.0, majax.Truncation(max_terms=200)
    with pytest.warns(majax.MajaxWarning) as caught:
        values = majax.thermal_expectation(*arguments, step=0.1, max_memory="1MB")
        assert values == majax.thermal_expectation(*arguments, step=0.1, check=False)
    assert any("unchecked" in str(warning.message) for warning in caught)
