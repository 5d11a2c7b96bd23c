"""Integrals in other orbitals, and the descent to the orbitals that minimise an energy.

Orbitals are the columns of `orbitals[set, old, new]`. There is one set if the spins share them, and else one for each.
"""

from collections.abc import Callable

import numpy as np

from majax.chemistry.determinants import SpinBlocks

# It gives the energy, and its derivative `G` by the orbitals `U`: dE = Re Σ conj(G) dU.
OrbitalEnergy = Callable[[np.ndarray], tuple[float, np.ndarray]]

SPIN_PAIRS = ((0, 0), (0, -1), (-1, -1))  # the sets of the blocks aa, ab and bb


def transformed(two_body: np.ndarray, *factors: np.ndarray) -> np.ndarray:
    """`(pq|rs)` with each index in the columns of its own factor."""
    for axis, factor in enumerate(factors):
        two_body = np.tensordot(two_body, factor if axis % 2 else factor.conj(), (0, 0))
    return two_body


def rotated_integrals(blocks: SpinBlocks, is_restricted: bool, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The one- and two-body integrals in the new orbitals, with spin blocks unless neither side has any."""
    one_body, two_body = blocks
    has_blocks = len(orbitals) > 1 or not is_restricted
    ones = [orbitals[spin].conj().T @ one_body[spin] @ orbitals[spin] for spin in (0, -1)]
    twos = [
        transformed(block, orbitals[left], orbitals[left], orbitals[right], orbitals[right])
        for block, (left, right) in zip(two_body, SPIN_PAIRS[: None if has_blocks else 1], strict=False)
    ]
    return (np.array(ones), np.array(twos)) if has_blocks else (ones[0], twos[0])


def lowest_rotation(
    energy_of: OrbitalEnergy,
    orbitals: np.ndarray,
    curvatures: np.ndarray,
    *,
    least_gain: float,
    max_steps: int,
    radius: float = np.inf,
) -> tuple[float, np.ndarray]:
    """Descend by L-BFGS over `orbitals · (1 − κ/2)⁻¹ (1 + κ/2)`, and give the lowest energy with its orbitals.

    Args:
        curvatures: about `d²E/dκ²` for each `[set, p, q]`. Pairs with zero are not rotated.
        least_gain: stop once no angle promises this much.
        radius: the largest angle.
    """
    from scipy.optimize import Bounds, minimize

    free = np.nonzero(np.triu(curvatures, 1))
    start, _ = energy_of(orbitals)
    if not len(free[0]):
        return start, orbitals
    parts = 2 if np.iscomplexobj(orbitals) else 1
    units = np.repeat(np.sqrt(least_gain / curvatures[free]), parts)  # each gains about `least_gain` at its minimum
    identity = np.eye(orbitals.shape[-1])

    def cayley(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        upper = np.zeros_like(orbitals)
        upper[free] = (vector * units).view(orbitals.dtype)
        inverse = np.linalg.inv(identity - (upper - adjoint(upper)) / 2)
        return 2 * inverse - identity, inverse

    def value_and_grad(vector: np.ndarray) -> tuple[float, np.ndarray]:
        rotation, inverse = cayley(vector)
        energy, derivative = energy_of(orbitals @ rotation)
        by_generator = adjoint(inverse) @ adjoint(orbitals) @ derivative @ adjoint(inverse)
        gradient = np.ascontiguousarray((by_generator - adjoint(by_generator))[free]).view(float)
        return (energy - start) / least_gain, gradient * units / least_gain

    bounds = Bounds(-radius / units, radius / units) if radius < np.inf else None
    options = {"maxiter": max_steps, "ftol": 0.0, "gtol": 1.0}
    found = minimize(value_and_grad, np.zeros(len(units)), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return start + least_gain * float(found.fun), orbitals @ cayley(found.x)[0]


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
