import json
import pickle

import numpy as np
import pytest

import majax
from majax import Circuit, rotation
from tests import dense
from tests.random_problems import random_circuit, random_unitary

NAMED = Circuit(1, [rotation((0,), "a"), rotation((1,), "b")])


def test_circuits_concatenate_repeat_invert_and_bind():
    a = random_circuit(0, 3)
    b = random_circuit(1, 3, num_parameters=6)
    theta = np.arange(6) / 5
    x = dense.unitary(a, theta)
    y = dense.unitary(b, theta)
    combined = np.int64(2) * a + b.inverse()
    assert np.allclose(dense.unitary(combined, theta), y.conj().T @ x @ x)
    assert np.allclose(dense.unitary(combined.bind(theta)), y.conj().T @ x @ x)
    assert (combined.num_parameters, combined.bind(theta).num_parameters) == (6, 0)
    assert a[:3] + a[3:] == a


def test_the_empty_circuit_works():
    assert Circuit(140, []).steps.generators.shape == (0, 5)
    assert Circuit(2, []).angle_vector([]).shape == (0,)


@pytest.mark.parametrize("seed", range(3))
def test_dicts_and_pickles_are_exact(seed):
    others = [majax.orbital_rotation(random_unitary(seed, 3)), majax.hopping((0, 139), 5), majax.particle_loss(1, 0.2)]
    circuit = Circuit(140, [random_circuit(seed, 140, 30, noise=True), *others], 9)
    for copy in (Circuit.from_dict(json.loads(json.dumps(circuit.to_dict()))), pickle.loads(pickle.dumps(circuit))):
        assert copy == circuit
        assert [field.tobytes() for field in copy.steps] == [field.tobytes() for field in circuit.steps]


def test_sympy_angles_name_the_parameters():
    sympy = pytest.importorskip("sympy")
    late, early = sympy.symbols("t10 t2")
    angles = [2 * (late + 1), sympy.pi / 2 - early, sympy.pi, (early + 1) ** 2 - early**2]
    circuit = Circuit(1, [rotation((0,), angle=angle) for angle in angles])
    assert (circuit.parameter_names, circuit.parameter_symbols) == (("t2", "t10"), (early, late))
    assert circuit.steps.parameters.tolist() == [1, 0, -1, 0]
    assert circuit.steps.scales.tolist() == [2, -1, 0, 2]
    assert circuit.steps.offsets.tolist() == [2, np.pi / 2, np.pi, 1]
    assert circuit.angle_vector({late: 0.5, "t2": sympy.pi}).tolist() == [np.pi, 0.5]
    assert circuit.bind({early: 1.0}).parameter_names == ("t10",)
    assert Circuit.from_dict(json.loads(json.dumps(circuit.to_dict()))).parameter_names == ("t2", "t10")
    for angle in (early * late, early + late, early**2, sympy.sin(early), sympy.I * early):
        with pytest.raises(majax.InputError, match=r"linear|real"):
            rotation((0,), angle=angle)
    with pytest.raises(majax.InputError, match="different SymPy symbols"):
        circuit + Circuit(1, [rotation((0,), angle=sympy.Symbol("t2", real=True))])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Circuit(2, [rotation((0, 4), 0)]), "out of range"),
        (lambda: Circuit(2, [majax.excitation((0,), (2,), 0)]), "out of range"),
        (lambda: Circuit(2, [majax.particle_loss(2, 0.1)]), "out of range"),
        (lambda: Circuit(2, [rotation((0,), 3)], 3), "4 parameters"),
        (lambda: Circuit(2, [(0, 1)]), "holds gates"),
        (lambda: Circuit(2) + Circuit(3), "3 modes"),
        (lambda: NAMED + Circuit(1, [rotation((0,), 0)]), "all numbered or all named"),
        (lambda: NAMED * 10**9, "limit"),
        (lambda: NAMED.angle_vector([1.0]), "expected 2 angles"),
        (lambda: NAMED.angle_vector([1.0, np.inf]), "finite"),
        (lambda: NAMED.angle_vector({"a": 1.0}), "missing"),
        (lambda: NAMED.angle_vector({"a": 1.0, "b": 1.0, "c": 1.0}), "unknown"),
        (lambda: Circuit(1, [majax.dephasing(0, 0.1)]).inverse(), "unitary"),
        (lambda: Circuit(1, [majax.LinearMap(dict)]).to_dict(), "cannot be saved"),
        (lambda: Circuit.from_dict({"num_modes": 1, "gates": [3]}), "description of a circuit"),
    ],
)
def test_errors_name_their_cause(make, cause):
    with pytest.raises(majax.InputError, match=cause):
        make()
