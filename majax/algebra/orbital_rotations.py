"""Changes of the single-particle basis, as Givens rotations."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from majax.algebra.angles import Angle
from majax.algebra.arguments import MAX_MODES, distinct_indices, orthonormal_columns
from majax.algebra.gates import CompositeGate, composite
from majax.algebra.givens import givens_decomposition
from majax.algebra.monomials import mode_operators
from majax.support.errors import InputError

# Entries and angles below this are rounding errors of the elimination.
_NEGLIGIBLE = 1e-15


def orbital_rotation(unitary: ArrayLike, modes: Iterable[int] | None = None) -> CompositeGate:
    """The gate `U` with `U a†[j] U† = Σ_k unitary[k, j] a†[k]`: it takes a particle in mode `j` to column `j`.

    Args:
        unitary: a real or complex square matrix.
        modes: those that its rows stand for; by default 0, 1, ... Spatial orbitals need a gate for each spin.

    Returns:
        One gate with no parameter, made of Givens rotations and phases.

    Raises:
        InputError: if the matrix is not unitary to 10⁻⁹, or has not one row for each mode.

    Example:
        >>> import majax
        >>> majax.orbital_rotation([[0.6, -0.8], [0.8, 0.6]], modes=(2, 3))
        orbital_rotation(<2 rotations on modes [2, 3]>, angle=1.0)
    """
    matrix = orthonormal_columns(unitary, "the unitary")
    modes = distinct_indices(range(len(matrix)) if modes is None else modes, "the modes", MAX_MODES)
    if matrix.shape != (len(modes), len(modes)):
        raise InputError(f"the unitary must be square with a row for each of {len(modes)} modes, not {matrix.shape}")
    rotations, diagonal_phases = givens_decomposition(matrix, _NEGLIGIBLE, phaseless=_NEGLIGIBLE)
    # The decomposition is undone from its end. Each step is a monomial and its angle.
    steps: list[tuple[tuple[int, ...], float]] = []
    for mode, phase in zip(modes[::-1], diagonal_phases[::-1], strict=True):
        steps.append((mode_operators(mode), -phase))
    for row, phase, angle in reversed(rotations):
        upper_even, upper_odd = mode_operators(modes[row - 1])
        lower_even, lower_odd = mode_operators(modes[row])
        steps.append(((upper_even, lower_even), -angle))
        steps.append(((upper_odd, lower_odd), -angle))
        steps.append(((lower_even, lower_odd), phase))
    steps = [(monomial, weight) for monomial, weight in steps if abs(weight) > _NEGLIGIBLE]
    monomials = [monomial for monomial, _ in steps]
    weights = [weight for _, weight in steps]
    return composite("orbital_rotation", monomials, weights, Angle.fixed(1.0))
