"""Reduced density matrices of a circuit's state, and the quantities that follow from them."""

from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.monomials import POWERS_OF_I, lengths, pack, phase_power, unique_rows
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import StateLike
from majax.chemistry.integrals import SAME_SPIN
from majax.pipeline import build
from majax.support.errors import InputError, MemoryLimitError, warn
from majax.support.memory import Size, format_size
from majax.support.messages import (
    MAX_MEMORY,
    Message,
)
from majax.surrogate.numeric import evolution_of
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.coverage import warn_of_past_cutoff
from majax.surrogate.problem.levels import keeps_all
from majax.surrogate.problem.nearby import directions
from majax.surrogate.problem.statement import Problem, checked_circuit
from majax.surrogate.state_vector.emptying import Emptying
from majax.surrogate.state_vector.layout import state_vector_of
from majax.surrogate.truncation import Truncation

_ROUNDING = 1e-13  # imaginary parts below this are discarded
_BYTES_PER_ELEMENT = 2000  # of a two-body matrix, while its monomials are sorted out
_HARMLESS_CUT = 5e-4  # of an element. On H₄, an energy is off by up to twice the cut, in hartree
_STATE_VECTOR_WORK = 1e9  # some seconds, which are lost if it turns out too large; it reaches 22 modes
_BYTES_PER_FILLED_PAIR = 100  # of modes in a Fock state
_OPPOSITE_SPINS = 1  # the place of ab among aa, ab and bb
_ELECTRON_SPIN_SQUARED = 0.75


@dataclass(frozen=True, eq=False, repr=False)
class DensityMatrices:
    """In PySCF's convention: `one_body[p, q] = ⟨q† p⟩` and `two_body[p, q, r, s] = ⟨p† r† s q⟩`.

    They are real unless the state makes them complex. The energy is
    `constant + Σ h[p,q] one_body[q,p] + ½ Σ (pq|rs) two_body[p,q,r,s]`. `density_matrices` makes them.

    Attributes:
        one_body_by_spin: alpha and beta, as from PySCF's `make_rdm1s`.
        two_body_by_spin: aa, ab and bb, as from `make_rdm12s`.

    Example:
        >>> import majax
        >>> majax.density_matrices(majax.Circuit(4), [0, 1])
        <DensityMatrices: 2 orbitals, N = 2.0000, Sz = 1.0000, S² = 2.0000>
    """

    one_body_by_spin: np.ndarray
    two_body_by_spin: np.ndarray

    @property
    def one_body(self) -> np.ndarray:
        """`[p, q]`, summed over the spins."""
        return self.one_body_by_spin.sum(axis=0)

    @property
    def two_body(self) -> np.ndarray:
        """`[p, q, r, s]`, summed over aa, ab, ba and bb."""
        beta_alpha = self.two_body_by_spin[_OPPOSITE_SPINS].transpose(2, 3, 0, 1)
        return self.two_body_by_spin.sum(axis=0) + beta_alpha

    @property
    def natural_occupations(self) -> np.ndarray:
        """The eigenvalues of `one_body`, falling."""
        return np.linalg.eigvalsh(self.one_body)[::-1]

    @property
    def particle_number(self) -> float:
        """`⟨N⟩`, the trace of `one_body`."""
        return float(np.trace(self.one_body).real)

    @property
    def spin_z(self) -> float:
        """`⟨Sz⟩ = ⟨N↑ − N↓⟩ / 2`."""
        alpha, beta = self.one_body_by_spin
        return float(np.trace(alpha - beta).real / 2)

    @property
    def spin_squared(self) -> float:
        """`⟨S²⟩`, if both spins use the same orbitals."""
        same = self.two_body_by_spin[SAME_SPIN].sum(axis=0)
        opposite = self.two_body_by_spin[_OPPOSITE_SPINS]
        pairs = (np.einsum("ppqq", same) - 2 * np.einsum("ppqq", opposite)) / 4 - np.einsum("pqqp", opposite)
        return float(_ELECTRON_SPIN_SQUARED * self.particle_number + pairs.real)

    def __repr__(self) -> str:
        return (
            f"<DensityMatrices: {len(self.one_body)} orbitals, N = {self.particle_number:.4f}, "
            f"Sz = {self.spin_z:z.4f}, S² = {self.spin_squared:z.4f}>"
        )


class _Block(NamedTuple):
    """A matrix of operators. Entry `[i, j]` adds up `factors[term, i, j]` times a monomial, listed so in `rows`."""

    rows: np.ndarray
    factors: np.ndarray


def density_matrices(
    circuit: Circuit,
    state: StateLike,
    theta: ThetaLike = (),
    truncation: Truncation | None = None,
    *,
    max_memory: Size | None = None,
) -> DensityMatrices:
    """The one- and two-body reduced density matrices of `U(θ)|state⟩`.

    They come from one build. With no truncation, or only `max_terms`, they come from a state vector if that is cheap.

    Args:
        circuit: `U`, on alpha modes and then as many beta modes.
        state: a `State`, or the occupied modes of a Fock state.
        theta: the circuit's parameters, in radians.
        truncation: by default nothing is dropped. `min_coefficient` is judged on the elements, which have no unit.
        max_memory: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        The matrices by spin, and the occupations and spins that follow from them.

    Raises:
        InputError: if the number of modes is odd, the state or the angles do not fit, or a gate is a `LinearMap`.
        MemoryLimitError: if the matrices or the build would pass `max_memory`.

    Warns:
        MajaxWarning: if an element is past the cutoff, or `max_terms` drops more than 0.0005 of one at a time.

    Example:
        >>> import math
        >>> import majax
        >>> circuit = majax.Circuit(4, [majax.excitation((0, 2), (1, 3), parameter=0)])
        >>> majax.density_matrices(circuit, [0, 2], [math.pi / 6]).natural_occupations.round(6)
        array([1.5, 0.5])
    """
    checked_circuit(circuit)
    if circuit.num_modes % 2:
        raise InputError(f"density matrices need alpha and beta modes, but {circuit.num_modes} modes is odd")
    num_orbitals = circuit.num_modes // 2
    angles = circuit.angle_vector(theta)
    _check_memory(num_orbitals, max_memory)

    problem = Problem.checked(MajoranaOperator(circuit.num_modes, {}), circuit, state, truncation, angles)
    a, b, aa, ab, bb = _on_state_vector(problem, max_memory) or _by_one_build(problem, max_memory)
    return from_spin_blocks(np.stack([a.T, b.T]), _two_body_by_spin(aa, ab, bb, num_orbitals))


def _on_state_vector(problem: Problem, max_memory: Size | None) -> list[np.ndarray] | None:
    """Give the exact blocks if that is cheap, and no rule but a budget of terms asks for less."""
    assert problem.reference_angles is not None
    num_modes = problem.circuit.num_modes
    if not keeps_all(replace(problem.truncation, max_terms=None), num_modes):
        return None
    budget = Budget(max_memory)
    vector = state_vector_of(problem, _STATE_VECTOR_WORK, budget)
    if vector is None:
        return None
    num_filled_pairs = (lengths(vector.fock_states) ** 2).sum() // 2
    if not budget.allows(_BYTES_PER_FILLED_PAIR * int(num_filled_pairs)):
        return None
    amplitudes = vector.amplitudes(problem.reference_angles)
    return [
        Emptying.of(groups, vector.fock_states, num_modes).density(amplitudes) for groups in _groups(num_modes // 2)
    ]


def _by_one_build(problem: Problem, max_memory: Size | None) -> list[np.ndarray]:
    """Give the blocks from the gradient of a surrogate by its coefficients, which is each monomial's expectation."""
    import jax  # late, as reading a molecule needs none

    circuit, state, truncation, angles = problem.circuit, problem.state, problem.truncation, problem.reference_angles
    assert angles is not None
    blocks = [_expand(groups, circuit.num_modes) for groups in _groups(circuit.num_modes // 2)]
    rows, places = unique_rows(np.concatenate([block.rows for block in blocks]))
    warn_of_past_cutoff(rows, truncation, circuit.num_modes, "the density matrices are computed")
    # Each monomial counts by itself, so a threshold must not see their paths cancel, as equal coefficients would.
    placeholders = directions(len(rows), np.random.default_rng(0))
    observable = MajoranaOperator.from_rows(circuit.num_modes, rows, placeholders, distinct=True)
    if truncation.max_terms is not None:  # the rows start about equally large, and none may be dropped whole
        truncation = replace(truncation, max_terms=truncation.max_terms + len(rows))
        circuit = circuit.bind(angles)  # so that none of the budget goes to derivatives
        angles = np.empty(0)
    surrogate = build(observable, circuit, state, truncation, reference_angles=angles, max_memory=max_memory)
    if truncation.max_terms is not None:
        _warn_of_tight_budget(surrogate.problem, max_memory)
    gradient = jax.grad(lambda coefficients: surrogate.with_coefficients(coefficients)(angles))
    expectations = np.asarray(gradient(observable.coefficients))
    return _block_expectations(blocks, expectations[places])


def from_spin_blocks(one_body: np.ndarray, two_body: np.ndarray) -> DensityMatrices:
    """Give the matrices as real arrays, unless the state makes them complex."""
    if all(np.abs(matrix.imag).max(initial=0.0) < _ROUNDING for matrix in (one_body, two_body)):
        one_body = one_body.real
        two_body = two_body.real
    return DensityMatrices(np.ascontiguousarray(one_body), np.ascontiguousarray(two_body))


def _warn_of_tight_budget(problem: Problem, max_memory: Size | None) -> None:
    """Warn if `max_terms` drops what an energy would miss. All the elements share it, whatever their weight in one."""
    evolution = evolution_of(problem, Budget(max_memory))
    evolution.finish()
    cut = evolution.walk.highest_cut
    if cut > _HARMLESS_CUT:
        warn(
            f"max_terms is shared by all the elements of the density matrices, and drops parts of up to {cut:.1g} from "
            "them, so an energy from them can be far from that of majax.expectation; raise it, or use min_coefficient"
        )


def _check_memory(num_orbitals: int, max_memory: Size | None) -> None:
    size = _BYTES_PER_ELEMENT * num_orbitals**4
    if not Budget(max_memory).allows(size):
        need = f"the density matrices of {num_orbitals:,} orbitals need about {format_size(size)}, past "
        raise MemoryLimitError(Message(need, MAX_MEMORY))


def _groups(n: int) -> list[np.ndarray]:
    """Return the modes that index the blocks a, b, aa, ab and bb for `n` orbitals.

    Pairs of one spin are listed ascending only.
    """
    alpha = np.arange(n)[:, None]
    alpha_alpha = np.stack(np.triu_indices(n, 1), axis=1)
    alpha_beta = np.indices((n, n)).reshape(2, -1).T + np.array([0, n])
    return [alpha, alpha + n, alpha_alpha, alpha_beta, alpha_alpha + n]


def _block_expectations(blocks: list[_Block], expectations: np.ndarray) -> list[np.ndarray]:
    """Return each block's matrix, from the expectations of all the blocks' rows."""
    parts = np.split(expectations, np.cumsum([len(block.rows) for block in blocks[:-1]]))
    return [
        (block.factors * part.reshape(block.factors.shape)).sum(axis=0)
        for block, part in zip(blocks, parts, strict=True)
    ]


def _two_body_by_spin(aa: np.ndarray, ab: np.ndarray, bb: np.ndarray, n: int) -> np.ndarray:
    """Return `[spins, p, q, r, s]` from matrices over pairs. Antisymmetry gives the descending pairs of one spin."""
    low, high = np.triu_indices(n, 1)
    two_body = np.zeros((3, n, n, n, n), complex)  # [spins, p, r, q, s]
    two_body[SAME_SPIN, low[:, None], high[:, None], low, high] = aa, bb
    two_body = two_body - two_body.swapaxes(1, 2)
    two_body = two_body - two_body.swapaxes(3, 4)
    two_body[_OPPOSITE_SPINS] = ab.reshape(n, n, n, n)
    return two_body.swapaxes(2, 3)


def _expand(modes: np.ndarray, num_modes: int) -> _Block:
    """Return the matrix `A†[i] A[j]`, where `A†[i]` creates the modes of row `i`, in order."""
    count, rank = modes.shape
    created = np.repeat(modes, count, axis=0)
    annihilated = np.tile(modes[:, ::-1], (count, 1))
    sequence = np.concatenate([created, annihilated], axis=1)
    rows = []
    factors = []
    # Each term takes m[2j + odd] from each ladder operator.
    for odd in product((0, 1), repeat=2 * rank):
        indices = 2 * sequence + odd
        row = np.bitwise_xor.reduce([pack(column[:, None], num_modes) for column in indices.T])
        swaps = sum(left > right for left, right in combinations(indices.T, 2))
        # a† = (m[2j] − i m[2j+1]) / 2, and a sorted product is −i times its monomial if its length is 2 or 3 mod 4.
        power_of_i = sum(odd[rank:]) - sum(odd[:rank]) + 2 * swaps - phase_power(lengths(row))
        rows.append(row)
        factors.append(POWERS_OF_I[power_of_i % 4].reshape(count, count) / 4**rank)
    return _Block(np.concatenate(rows), np.array(factors))
