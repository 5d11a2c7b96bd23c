"""Seeded problems for the compiler's tests, and their exact values as JAX functions."""

import jax
import jax.numpy as jnp
import numpy as np

import majax


def random_case(seed, modes=4, gates=12, parameters=4, even=False, fixed=True, spread_over=None):
    """(operator, circuit, occupied, theta) with shared, scaled and, if `fixed`, fixed angles and channels.

    With `spread_over`, the modes in use lie scattered among so many.
    """
    rng, total = np.random.default_rng(seed), spread_over or modes
    used = np.sort(rng.choice(total, modes, replace=False))
    operators = np.hstack([2 * used, 2 * used + 1])

    def monomial():
        return tuple(
            rng.choice(operators, rng.choice([2, 4] if even else [1, 2, 2, 3, 4, 4, 4, 6]), replace=False).tolist()
        )

    def gate(index):
        kind = rng.integers(10) if fixed and index >= parameters else 9
        if kind < 2:
            return majax.rotation(monomial(), angle=rng.normal() if kind else rng.integers(-2, 4) * np.pi / 2)
        if kind == 2:
            return majax.channel(monomial(), rng.uniform(0, 1))
        return majax.rotation(monomial(), parameter=index % parameters, scale=rng.choice([1.0, 1.0, -1.0, 0.5, 2.0]))

    terms = {(): 0.3, (2 * used[0], 2 * used[0] + 1): -0.7} | {
        tuple(sorted(monomial())): rng.normal() for _ in range(12)
    }
    circuit = majax.Circuit(total, [gate(index) for index in range(gates)], parameters)
    return (
        majax.MajoranaOperator(total, terms),
        circuit,
        used[rng.random(modes) < 0.5].tolist(),
        rng.uniform(-2, 2, parameters),
    )


def dense_function(operators, circuit, state, scalar=False):
    """`f(theta, coefficients)` from density matrices, for JAX to differentiate."""
    from majax.algebra.monomials import unpack
    from tests import dense

    def matrices(rows):
        return np.array([dense.monomial_matrix(tuple(row[row >= 0]), circuit.num_modes) for row in unpack(rows)])

    steps, terms = circuit.steps, matrices(np.concatenate([operator.rows for operator in operators]))
    owners = np.repeat(np.eye(len(operators)), list(map(len, operators)), axis=0)
    start, generators = dense.density_matrix(state, circuit.num_modes).astype(complex), matrices(steps.generators)
    is_channel, flip = ~np.isnan(steps.damping), np.nan_to_num((1 - steps.damping) / 2)

    def apply(rho, step):
        generator, angle, probability = step
        unitary = jnp.cos(angle / 2) * jnp.eye(len(rho)) - 1j * jnp.sin(angle / 2) * generator
        return (1 - probability) * unitary @ rho @ unitary.conj().T + probability * generator @ rho @ generator, None

    def function(theta, coefficients=None):
        coefficients = (
            np.hstack([operator.coefficients for operator in operators]) if coefficients is None else coefficients
        )
        angles = jnp.where(is_channel, 0.0, steps.scales * theta[steps.parameters] + steps.offsets)
        rho, _ = jax.lax.scan(apply, start, (generators, angles, flip))
        values = (jnp.einsum("tij,ji->t", terms, rho).real * coefficients) @ owners
        return values[0] if scalar else values

    return function
