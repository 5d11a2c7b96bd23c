"""Reduced density matrices of a circuit's state, and the quantities that follow from them."""

from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import jax
import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.monomials import POWERS_OF_I, lengths, pack, unique_rows
from majax.algebra.operators import MajoranaOperator
from majax.pipeline import build
from majax.support.errors import InputError, MemoryLimitError
from majax.support.memory import Size, format_size
from majax.surrogate.budget import Budget
from majax.surrogate.truncation import Truncation

_ROUNDING = 1e-13
_BYTES_PER_ELEMENT = 2000  # of a two-body matrix, while its monomials are sorted out


@dataclass(frozen=True, eq=False, repr=False)
class DensityMatrices:
    """In PySCF's convention: `one_body[p, q] = ⟨q† p⟩` and `two_body[p, q, r, s] = ⟨p† r† s q⟩`.

    They are real unless the state makes them complex. The energy is `constant + Σ h[p,q] one_body[q,p] + ½ Σ (pq|rs)
    two_body[p,q,r,s]`.

    Attributes:
        one_body_by_spin: alpha and beta, as from PySCF's `make_rdm1s`.
        two_body_by_spin: aa, ab and bb, as from `make_rdm12s`.
    """

    one_body_by_spin: np.ndarray
    two_body_by_spin: np.ndarray

    @property
    def one_body(self) -> np.ndarray:
        return self.one_body_by_spin.sum(axis=0)

    @property
    def two_body(self) -> np.ndarray:
        return self.two_body_by_spin.sum(axis=0) + self.two_body_by_spin[1].transpose(2, 3, 0, 1)

    @property
    def natural_occupations(self) -> np.ndarray:
        """The eigenvalues of `one_body`, falling."""
        return np.linalg.eigvalsh(self.one_body)[::-1]

    @property
    def particle_number(self) -> float:
        return float(np.trace(self.one_body).real)

    @property
    def spin_z(self) -> float:
        return float(np.trace(self.one_body_by_spin[0] - self.one_body_by_spin[1]).real / 2)

    @property
    def spin_squared(self) -> float:
        """`⟨S²⟩`, if both spins use the same orbitals."""
        same, mixed = self.two_body_by_spin[::2].sum(axis=0), self.two_body_by_spin[1]
        pairs = (np.einsum("ppqq", same) - 2 * np.einsum("ppqq", mixed)) / 4 - np.einsum("pqqp", mixed)
        return float(0.75 * self.particle_number + pairs.real)

    def __repr__(self) -> str:
        return (
            f"<DensityMatrices: {len(self.one_body)} orbitals, N = {self.particle_number:.4f}, "
            f"Sz = {self.spin_z:z.4f}, S² = {self.spin_squared:z.4f}>"
        )


def density_matrices(
    circuit: Circuit,
    state: Any,
    theta: Any = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
) -> DensityMatrices:
    """The one- and two-body reduced density matrices of `U(θ)|state⟩`, from one build.

    An expectation is linear in the observable's coefficients, so its gradient by them is every monomial's expectation.

    >>> import majax
    >>> circuit = majax.Circuit(4, [majax.excitation((0, 2), (1, 3), parameter=0)])
    >>> density_matrices(circuit, [0, 2], [np.pi / 6]).natural_occupations.round(6)
    array([1.5, 0.5])
    """
    if not isinstance(circuit, Circuit):
        raise InputError(f"the circuit must be a majax.Circuit, not {type(circuit).__name__}")
    if circuit.num_modes % 2:
        raise InputError(f"density matrices need alpha and beta modes, but {circuit.num_modes} modes is odd")
    num_modes, n, angles = circuit.num_modes, circuit.num_modes // 2, circuit.angle_vector(theta)
    if not Budget(max_memory).allows(size := _BYTES_PER_ELEMENT * n**4):
        raise MemoryLimitError(
            f"the density matrices of {n:,} orbitals need about {format_size(size)}, past max_memory"
        )

    singles, (low, high) = np.arange(n)[:, None], np.triu_indices(n, 1)
    same, mixed = np.stack([low, high], axis=1), np.indices((n, n)).reshape(2, -1).T + np.array([0, n])
    blocks = [_expand(modes, num_modes) for modes in (singles, singles + n, same, mixed, same + n)]
    rows, places = unique_rows(np.concatenate([rows for rows, _ in blocks]))
    observable = MajoranaOperator.from_rows(num_modes, rows, np.ones(len(rows)), distinct=True)
    surrogate = build(observable, circuit, state, truncation, reference_angles=angles, max_memory=max_memory)
    expectations = np.asarray(jax.grad(lambda each: surrogate.with_coefficients(each)(angles))(observable.coefficients))

    parts = np.split(expectations[places], np.cumsum([factors.size for _, factors in blocks[:-1]]))
    a, b, aa, ab, bb = (
        (factors * part.reshape(factors.shape)).sum(axis=0) for (_, factors), part in zip(blocks, parts, strict=True)
    )
    two_body = np.zeros((3, n, n, n, n), complex)  # [spins, p, r, q, s]
    two_body[::2, low[:, None], high[:, None], low, high] = aa, bb
    two_body = two_body - two_body.swapaxes(1, 2)
    two_body = two_body - two_body.swapaxes(3, 4)
    two_body[1] = ab.reshape(n, n, n, n)
    matrices = np.stack([a.T, b.T]), two_body.swapaxes(2, 3)
    is_real = all(np.abs(each.imag).max(initial=0.0) < _ROUNDING for each in matrices)
    return DensityMatrices(*(np.ascontiguousarray(each.real if is_real else each) for each in matrices))


def _expand(modes: np.ndarray, num_modes: int) -> tuple[np.ndarray, np.ndarray]:
    """`A†[i] A[j]` as monomials and their factors `[term, i, j]`. `A†[i]` creates the modes of row `i`, in order."""
    count, rank = modes.shape
    sequence = np.concatenate([np.repeat(modes, count, axis=0), np.tile(modes[:, ::-1], (count, 1))], axis=1)
    rows, factors = [], []
    for odd in product((0, 1), repeat=2 * rank):
        indices = 2 * sequence + odd
        row = np.bitwise_xor.reduce([pack(column[:, None], num_modes) for column in indices.T])
        swaps = sum(left > right for left, right in combinations(indices.T, 2))
        # a† = (m[2j] − i m[2j+1]) / 2, and a sorted product is −i times its monomial if its length is 2 or 3 mod 4.
        quarter_turns = sum(odd[rank:]) - sum(odd[:rank]) + 2 * swaps - lengths(row) // 2 % 2
        rows.append(row)
        factors.append(POWERS_OF_I[quarter_turns % 4].reshape(count, count) / 4**rank)
    return np.concatenate(rows), np.array(factors)
