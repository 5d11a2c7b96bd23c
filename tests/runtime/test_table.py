import json
import math
from collections import Counter

import jax
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import majax
from benchmarks import workloads
from majax.compile.paths import expansion, polynomials
from tests import dense
from tests.cases import dense_function, random_case
from tests.shared import shared_path
from tests.symbolic import RIGHT_ANGLES, build_in_pieces, deep_case, empty_surrogates, rich_case

OCCUPATION = majax.MajoranaOperator(2, {(0, 1): 1.0})


def plain_values(terms, angles, theta, count):
    phases = [angle["scale"] * theta[angle["parameter"]] + angle["offset"] for angle in angles]
    values = np.zeros(count)
    for term in terms:
        factors = [math.sin(phases[k]) for k in term["sines"]] + [math.cos(phases[k]) for k in term["cosines"]]
        values[term["observable"]] += term["coefficient"] * math.prod(factors)
    return values


def listed_paths(operator, circuit, state):
    """(coefficient, sines, cosines) of each path, from dense matrices and with no merging."""
    paths = [(value, dense.monomial_matrix(key, 4), (), ()) for key, value in operator.terms.items()]
    for gate in circuit.gates[::-1]:
        generator = dense.monomial_matrix(gate.indices, 4)
        following = []
        for value, matrix, sines, cosines in paths:
            if np.allclose(generator @ matrix, matrix @ generator):
                following.append((value, matrix, sines, cosines))
                continue
            angle = gate.parameter, abs(gate.scale)
            following.append((value, matrix, sines, (*cosines, angle)))
            following.append((value * np.sign(gate.scale), 1j * generator @ matrix, (*sines, angle), cosines))
        paths = following
    rho = dense.density_matrix(state, 4)
    ends = [(value * np.trace(matrix @ rho).real, *factors) for value, matrix, *factors in paths]
    return [end for end in ends if abs(end[0]) > 1e-12]


@pytest.mark.parametrize("seed", range(6))
def test_counts_and_terms_are_those_of_listing_every_path(seed):
    operator, circuit, state, _ = random_case(seed, gates=10, parameters=3 + 7 * (seed % 2), fixed=False)
    energy = build_in_pieces(operator, circuit, state)
    paths = listed_paths(operator, circuit, state)
    assert energy.count_paths() == len(paths) > 1
    expected = Counter()
    table = energy.paths()
    for value, *factors in paths:
        expected[tuple(tuple(sorted(each)) for each in factors)] += value
    got = {
        tuple(tuple(sorted(table.angles[k][:2] for k in each)) for each in (term.sines, term.cosines)): term.coefficient
        for term in table
    }
    assert len(got) == len(table)
    assert got == pytest.approx({key: value for key, value in expected.items() if abs(value) > 1e-12})


def test_table_and_sympy_match_dense_matrices_to_second_order():
    operators, circuit, state, theta = rich_case(1, gates=8)
    energy = build_in_pieces(operators[0], circuit, state)
    formula = energy.to_sympy()
    symbols = sympy.symbols("theta_:4", real=True)
    assert formula.free_symbols == set(symbols)
    symbolic = sympy.lambdify([symbols], formula, "jax")
    orders = [
        jax.jit(lambda theta, f=f: (*jax.value_and_grad(f)(theta), jax.hessian(f)(theta)))
        for f in (dense_function(operators[:1], circuit, state, scalar=True), energy.paths(), symbolic)
    ]
    for angles in (theta, RIGHT_ANGLES):
        for exact, *others in zip(*(function(angles) for function in orders), strict=True):
            assert_allclose(others, [exact, exact], atol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_json_of_any_tape_gives_the_values(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(polynomials, "_SMALLEST_STORE", 1)
    operators, circuit, state, theta = rich_case(seed, gates=20)
    truncation = [None, majax.Truncation(max_length=4), majax.Truncation(max_sines=3)][seed % 3]
    energy = build_in_pieces(operators, circuit, state, truncation)
    energy.paths().to_json(tmp_path / "table.json")
    content = json.loads((tmp_path / "table.json").read_text())
    assert (content["format"], content["version"], content["num_observables"]) == ("majax-paths", 1, 4)
    assert len(content["terms"]) <= energy.count_paths()
    assert_allclose(plain_values(content["terms"], content["angles"], theta, 4), energy(theta), atol=1e-12)


def test_many_observables_in_batches_and_with_other_coefficients():
    operators, circuit, state, theta = rich_case(3)
    energy = majax.build(operators, circuit, state)
    rows = np.array([theta, RIGHT_ANGLES])
    others = np.cos(np.arange(len(energy.coefficients)))
    assert_allclose(energy.with_coefficients(others).paths()(rows), energy.with_coefficients(others)(rows), atol=1e-12)
    assert energy.to_sympy().shape == (4, 1)
    jacobian = jax.jit(jax.jacrev(lambda values: energy.with_coefficients(values).paths()(theta)))(0 * others)
    assert_allclose(jacobian, jax.jacrev(dense_function(operators, circuit, state), 1)(theta, others), atol=1e-12)


def test_the_table_is_a_pytree_of_its_coefficients():
    operator, circuit, state, theta = random_case(2)
    table = majax.build(operator, circuit, state).paths()
    gradient = jax.jit(jax.grad(lambda table: table(theta)))(table)
    assert_allclose(gradient.coefficients * table.coefficients, table.term_values(theta), atol=1e-14)


def test_largest_terms_come_first():
    operator, circuit, state, theta = random_case(2)
    table = majax.build(operator, circuit, state).paths()
    angles = [angle._asdict() for angle in table.angles]
    sizes = {term: abs(plain_values([term._asdict()], angles, theta, 1)[0]) for term in table}
    assert list(table.largest(theta, 3)) == sorted(sizes, key=sizes.get, reverse=True)[:3]
    assert table[-1] == list(table)[-1]
    with pytest.raises(majax.InputError, match="count"):
        table.largest(theta, -1)


def test_terms_that_cancel_go_and_fixed_angles_fold():
    rotation = majax.Circuit(2, [majax.rotation((0, 2), parameter=0)])
    difference = majax.MajoranaOperator(2, {(0, 1): 0.1 + 0.2, (2, 3): 0.3})
    assert len(majax.build(difference, rotation, [0]).paths()) == 0
    circuit = majax.Circuit(2, [majax.channel((0,), 0.25), rotation, majax.rotation((0, 3), angle=np.pi / 3)])
    (term,) = majax.build(OCCUPATION, circuit, [0]).paths()
    assert term == (pytest.approx(0.25), (), (0,), 0)


def test_shared_angles_give_a_small_table_from_countless_paths():
    energy = majax.build(OCCUPATION, majax.Circuit(2, [majax.rotation((0, 2), parameter=0)]) * 140, [0])
    assert energy.count_paths() == 2**139
    with pytest.warns(majax.MajaxWarning, match="cancel"):
        table = energy.paths(max_terms=71)
    assert table.coefficients == pytest.approx([(-1) ** k * math.comb(140, 2 * k) for k in range(71)])
    assert table([0.01]) == pytest.approx(math.cos(1.4))
    with pytest.raises(majax.MemoryLimitError, match=r"6\.97e\+41 paths.*71 terms.*max_terms is 70"):
        energy.paths(max_terms=70)


def test_limits_refuse_with_the_count_and_the_ways_out(monkeypatch):
    unshared = majax.build(*random_case(0, gates=90, parameters=90, fixed=False)[:3])
    with monkeypatch.context() as patch, pytest.raises(majax.MemoryLimitError, match=r"paths.*max_sines.*lower"):
        patch.delattr(expansion, "network_of")  # nothing is unfolded
        unshared.paths()
    monkeypatch.setattr(expansion, "MAX_TERMS", 100)
    with pytest.raises(majax.MemoryLimitError, match="partial terms"):
        majax.build(*random_case(0, gates=90, parameters=45, fixed=False)[:3]).to_sympy(max_terms=100)
    with pytest.raises(majax.InputError, match="max_terms"):
        unshared.paths(max_terms="many")


def test_unfolding_stops_at_the_builds_max_memory():
    energy = majax.build(*deep_case()[:3], max_memory="2MB")
    with pytest.raises(majax.MemoryLimitError, match=r"too large to unfold.*max_memory is 2 MB"):
        energy.paths()


def test_merging_stops_at_the_builds_max_memory():
    problem = random_case(0, gates=32, parameters=16, fixed=False)[:3]
    assert len(majax.build(*problem, max_memory="1GB").paths()) > 0
    energy = majax.build(*problem, max_memory="2MB")
    with pytest.raises(majax.MemoryLimitError, match=r"merging.*the 2 MB that max_memory allows; raise max_memory"):
        energy.paths()


def test_formulas_use_the_circuits_own_symbols():
    t, u = sympy.symbols("t u")
    gates = [majax.rotation((0, 2), angle=t / 2 + sympy.pi / 3), majax.rotation((0, 3), angle=2 * u)]
    energy = majax.build(OCCUPATION, majax.Circuit(2, gates), [0])
    assert energy.to_sympy() == sympy.cos(t / 2 + sympy.pi / 3) * sympy.cos(2 * u)
    assert energy.to_sympy([u, u]).free_symbols == {u}
    assert str(energy.paths()).endswith("+1 cos(0.5*t + 1.0472) cos(2*u)")
    assert energy.paths()({t: 0.2, "u": 0.3}) == pytest.approx(energy([0.2, 0.3]))
    with pytest.raises(majax.InputError, match="2 SymPy symbols"):
        energy.to_sympy([t])


def test_empty_tapes():
    for energy, constant in empty_surrogates():
        table = energy.paths()
        assert np.array_equal(table(np.ones(energy.num_parameters)), constant)
        assert len(table) == len(table.largest(np.ones(energy.num_parameters))) == bool(constant)
        assert sympy.Matrix([energy.to_sympy()])[0] == sympy.Rational(float(np.sum(constant)))
        assert str(table).startswith("PathTable")


@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("cas28_22", 4),
        ("cas28_22", 6),
        *(pytest.param(*row, marks=pytest.mark.slow) for row in [("cas28_22", 8), ("cas28_22", 10)]),
        *(pytest.param(name, 4, marks=pytest.mark.slow) for name in ["cas28_395", "thiazole52_300"]),
    ],
)
def test_molecules_match_their_reference_values(name, length):
    case = workloads.load(name, shared_path("workloads"))
    energy = majax.build(case.observable, case.circuit, case.occupied, majax.Truncation(length))
    value, gradient = case.references.get(length) or energy.value_and_grad(case.angles)
    for function in (energy.paths(), energy.lower("xla")):
        got = jax.value_and_grad(function)(case.angles)
        assert_allclose(got[0], value, rtol=1e-12)
        assert_allclose(got[1], gradient, atol=1e-11)
