"""Seeded random operators, circuits and states. `seed` is a number or a NumPy generator."""

import numpy as np

import majax


def random_monomial(rng, num_modes, lengths):
    """Its indices are not sorted."""
    length = min(rng.choice(lengths), 2 * num_modes)
    return tuple(rng.choice(2 * num_modes, length, replace=False).tolist())


def random_operator(seed, num_modes, num_terms=12, lengths=(1, 2, 3, 4)):
    """Has a constant and two paired terms besides, so that Fock expectations are seldom zero."""
    rng = np.random.default_rng(seed)
    monomials = [(), *((2 * mode, 2 * mode + 1) for mode in rng.integers(num_modes, size=2).tolist())]
    monomials += [random_monomial(rng, num_modes, lengths) for _ in range(num_terms)]
    return majax.MajoranaOperator(num_modes, {monomial: rng.normal() for monomial in monomials})


def random_circuit(
    seed, num_modes, num_gates=10, num_parameters=4, lengths=(1, 2, 3, 4), excitations=True, noise=False
):
    """Rotations with shared, scaled, shifted and fixed angles; some excitations; with `noise`, some channels."""
    rng = np.random.default_rng(seed)
    gates = []
    for _ in range(num_gates):
        if not num_parameters or rng.random() < 0.2:
            angle = {"angle": rng.choice([rng.normal(), rng.normal(), np.pi / 2, np.pi])}
        else:
            scale, offset = rng.choice([1.0, 1.0, -1.0, 2.0, rng.normal()]), rng.choice([0, 0, 0, rng.normal()])
            angle = {"parameter": rng.integers(num_parameters), "scale": scale, "offset": offset}
        kind = rng.random()
        if excitations and num_modes > 1 and kind < 0.2:
            rank = rng.integers(1, min(2, num_modes // 2) + 1)
            gates.append(majax.excitation(*rng.choice(num_modes, (2, rank), replace=False), **angle))
        elif noise and kind > 0.75:
            gates.append(majax.channel(random_monomial(rng, num_modes, lengths), rng.random()))
        else:
            gates.append(majax.rotation(random_monomial(rng, num_modes, lengths), **angle))
    return majax.Circuit(num_modes, gates, num_parameters)


def random_occupied(seed, num_modes):
    return tuple(np.flatnonzero(np.random.default_rng(seed).random(num_modes) < 0.5).tolist())


def random_complex(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ np.array([1, 1j])


def random_unitary(seed, size, real=False):
    matrix = random_complex(seed, size, size)
    return np.linalg.qr(matrix.real if real else matrix)[0]


def random_states(seed, num_modes):
    """One of each kind."""
    rng = np.random.default_rng(seed)
    amplitudes = {random_occupied(rng, num_modes): value for value in random_complex(rng, 5)}
    return [
        majax.FockState(num_modes, random_occupied(rng, num_modes)),
        majax.ProductState(rng.random(num_modes)),
        majax.SlaterDeterminant(random_unitary(rng, num_modes)[:, : (num_modes + 1) // 2]),
        majax.Superposition(num_modes, amplitudes),
    ]
