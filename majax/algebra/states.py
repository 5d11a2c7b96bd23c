"""Initial states, which propagation knows only by the expectations of monomials."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra import fock_action, monomials
from majax.algebra.arguments import mode_count, occupied_modes, orthonormal_columns
from majax.algebra.monomials import (
    EVEN_BITS,
    Integers,
    lengths,
    phase_power,
    unique_rows,
    unpack,
)
from majax.algebra.pfaffians import pfaffians
from majax.support.arguments import finite_array, frozen, reading, real_array
from majax.support.errors import InputError

# A superposition of k Fock states has up to k² patterns.
MAX_SUPERPOSITION = 1024
# Rows are tested in batches of about this many, so that the temporaries fit in the cache.
_BATCH_ROWS = 1 << 14


class State(ABC):
    """Base of `FockState`, `ProductState`, `SlaterDeterminant` and `Superposition`. States are immutable.

    Example:
        >>> import majax
        >>> isinstance(majax.ProductState([0.5, 0.5]), majax.State)
        True
    """

    _num_modes: int

    @property
    def num_modes(self) -> int:
        """The number of modes, occupied or not."""
        return self._num_modes

    @abstractmethod
    def expectations(self, rows: np.ndarray) -> np.ndarray:
        """`⟨M⟩` for many monomials at once.

        Args:
            rows: bit-packed monomials, such as the `rows` of an operator on as many modes. They are not checked.

        Returns:
            A real number for each row.

        Example:
            >>> import majax
            >>> operator = majax.MajoranaOperator(2, {(0, 1): 1.0, (2, 3): 1.0, (0, 2): 1.0})
            >>> majax.FockState(2, [0]).expectations(operator.rows).tolist()
            [1.0, -1.0, 0.0]
        """

    def patterns(self) -> np.ndarray | None:
        """The patterns of the monomials that can have a non-zero expectation; None if any can.

        For majax's own modules; not a stable interface.
        """
        return np.zeros((1, monomials.num_words(self._num_modes)), np.uint64)

    @abstractmethod
    def relabelled(self, new_modes: np.ndarray) -> "State":
        """With each mode `j` renamed `new_modes[j]`, a permutation. For majax's own modules; not a stable interface."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The state as plain data for JSON, as a `.majax` file holds it.

        Returns:
            Its `kind`, and the numbers that define it, with every digit.

        Example:
            >>> import majax
            >>> majax.FockState(2, [1]).to_dict()
            {'kind': 'fock', 'num_modes': 2, 'occupied': [1]}
        """

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, State):
            return NotImplemented
        return type(self) is type(other) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((type(self), self._num_modes))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._num_modes} modes>"


StateLike = State | Iterable[int]  # or the occupied modes of a Fock state


class FockState(State):
    """`a†[j] a†[k] … |vacuum⟩`. A plain sequence of the occupied modes means the same wherever a state is taken.

    Args:
        num_modes: of the whole system.
        occupied: the modes `j, k, …`, counted from 0, in any order. They are not a list of zeros and ones.

    Raises:
        InputError: if a mode is repeated or out of range.

    Example:
        >>> import majax
        >>> majax.FockState(4, [2, 0])
        FockState(4, (0, 2))
    """

    def __init__(self, num_modes: int, occupied: Iterable[int]) -> None:
        self._num_modes = mode_count(num_modes)
        self._occupied = tuple(sorted(occupied_modes(occupied, self._num_modes)))

    @property
    def occupied(self) -> tuple[int, ...]:
        """The occupied modes, ascending."""
        return self._occupied

    @cached_property
    def _empty_modes(self) -> np.ndarray:
        return EVEN_BITS & ~fock_action.occupation_rows([self._occupied], self._num_modes)

    def expectations(self, rows: np.ndarray) -> np.ndarray:
        values = np.zeros(len(rows))
        paired = _paired(rows)
        rows = rows[paired]
        odd_empty = lengths(rows & self._empty_modes) & 1  # Each empty mode has 2n − 1 = −1.
        values[paired] = _pair_signs(lengths(rows)) * (1 - 2 * odd_empty)
        return values

    def relabelled(self, new_modes: np.ndarray) -> "FockState":
        return FockState(self._num_modes, new_modes[list(self._occupied)])

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "fock", "num_modes": self._num_modes, "occupied": list(self._occupied)}

    def __repr__(self) -> str:
        return f"FockState({self._num_modes}, {self._occupied})"


class ProductState(State):
    """The mixed state `Π (p[j] n[j] + (1 − p[j]) (1 − n[j]))`, whose modes are occupied independently.

    Args:
        probabilities: `p[j] = ⟨n[j]⟩`, one for each mode.

    Raises:
        InputError: unless they are a vector of numbers from 0 to 1.

    Example:
        >>> import majax
        >>> majax.number_operator(2).expectation(majax.ProductState([0.25, 0.5]))
        0.75
    """

    def __init__(self, probabilities: ArrayLike) -> None:
        values = real_array(probabilities, "the occupation probabilities")
        if values.ndim != 1 or ((values < 0) | (values > 1)).any():
            raise InputError("a product state takes one occupation probability from 0 to 1 for each mode")
        self._num_modes = mode_count(len(values))
        self._probabilities = frozen(values)

    @property
    def probabilities(self) -> np.ndarray:
        """Each mode's chance of being occupied, as a read-only array."""
        return self._probabilities

    def expectations(self, rows: np.ndarray) -> np.ndarray:
        values = np.zeros(len(rows))
        paired = _paired(rows)
        rows = rows[paired]
        factors = np.append(2 * self._probabilities - 1, 1.0)  # Padding picks the last.
        modes = unpack(rows & EVEN_BITS) // 2
        values[paired] = _pair_signs(lengths(rows)) * factors[modes].prod(axis=1)
        return values

    def relabelled(self, new_modes: np.ndarray) -> "ProductState":
        return ProductState(self._probabilities[np.argsort(new_modes)])

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "product", "probabilities": self._probabilities.tolist()}


class SlaterDeterminant(State):
    """`Π_k (Σ_j orbitals[j, k] a†[j]) |vacuum⟩`. By Wick's theorem, each expectation is a Pfaffian.

    Args:
        orbitals: real or complex, with a row for each mode and an orthonormal column for each particle.

    Raises:
        InputError: if the columns are not orthonormal to 10⁻⁹.

    Example:
        >>> import majax
        >>> bonding = majax.SlaterDeterminant([[0.6], [0.8]])
        >>> round(majax.number_operator(2, modes=[0]).expectation(bonding), 12)
        0.36
    """

    def __init__(self, orbitals: ArrayLike) -> None:
        self._orbitals = frozen(orthonormal_columns(orbitals, "the orbitals").copy())
        self._num_modes = mode_count(len(self._orbitals))

    @property
    def orbitals(self) -> np.ndarray:
        """The occupied orbitals `[mode, particle]`, as a read-only array."""
        return self._orbitals

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Return `⟨i m[a] m[b]⟩` for `a ≠ b`."""
        density = 2 * self._orbitals.conj() @ self._orbitals.T - np.eye(self._num_modes)
        return np.kron(density.real, [[0, 1], [-1, 0]]) - np.kron(density.imag, np.eye(2))

    def expectations(self, rows: np.ndarray) -> np.ndarray:
        sizes = lengths(rows)
        values = (sizes == 0).astype(np.float64)
        even_sizes = [size for size in np.flatnonzero(np.bincount(sizes)).tolist() if size > 0 and size % 2 == 0]
        for size in even_sizes:
            chosen = np.flatnonzero(sizes == size)
            values[chosen] = _pair_signs(size) * pfaffians(self._covariance, unpack(rows.take(chosen, axis=0)))
        return values

    def patterns(self) -> None:
        return None

    def relabelled(self, new_modes: np.ndarray) -> "SlaterDeterminant":
        return SlaterDeterminant(self._orbitals[np.argsort(new_modes)])

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "slater", **_complex_to_dict(self._orbitals)}


class _Transitions(NamedTuple):
    """Which patterns take one Fock state of a superposition to another."""

    kets: np.ndarray  # the Fock states, as rows of occupations
    patterns: np.ndarray  # the distinct differences of two
    pattern_numbers: np.ndarray  # [ket, bra]: the place of their difference in `patterns`


class Superposition(State):
    """`Σ c a†[j] a†[k] … |vacuum⟩`, normalised, for up to 1,024 Fock states.

    Args:
        num_modes: of the whole system.
        amplitudes: real or complex, by tuple of occupied modes. Unsorted modes take their permutation's sign.

    Raises:
        InputError: if a mode is repeated or out of range, every amplitude is zero, or there are too many.

    Example:
        >>> import majax
        >>> hop = majax.MajoranaOperator.from_ladder(2, {((0, True), (1, False)): 1, ((1, True), (0, False)): 1})
        >>> hop.expectation(majax.Superposition(2, {(0,): 1, (1,): -1}))
        -1.0
    """

    def __init__(self, num_modes: int, amplitudes: Mapping[tuple[int, ...], complex]) -> None:
        self._num_modes = mode_count(num_modes)
        if not isinstance(amplitudes, Mapping):
            raise InputError(f"amplitudes must be a dict by occupied modes, not {type(amplitudes).__name__}")
        if len(amplitudes) > MAX_SUPERPOSITION:
            raise InputError(f"a superposition takes up to {MAX_SUPERPOSITION:,} Fock states, not {len(amplitudes):,}")
        values = finite_array(list(amplitudes.values()), "the amplitudes")
        if values.ndim != 1:
            raise InputError("each amplitude must be one number")
        merged: dict[tuple[int, ...], complex] = {}
        for key, value in zip(amplitudes, values.tolist(), strict=True):
            modes = occupied_modes(key, self._num_modes)
            ascending = tuple(sorted(modes))
            merged[ascending] = merged.get(ascending, 0j) + monomials.sorting_sign(modes) * value
        self._amplitudes = {modes: value for modes, value in merged.items() if value}
        if not self._amplitudes:
            raise InputError("a superposition needs an amplitude that is not zero")

    @property
    def amplitudes(self) -> dict[tuple[int, ...], complex]:
        """By sorted occupied modes, before normalisation."""
        return dict(self._amplitudes)

    @cached_property
    def _transitions(self) -> _Transitions:
        kets = fock_action.occupation_rows(list(self._amplitudes), self._num_modes)
        patterns, numbers = unique_rows((kets[:, None] ^ kets).reshape(-1, kets.shape[1]))
        return _Transitions(kets, frozen(patterns), numbers.reshape(len(kets), len(kets)))

    def patterns(self) -> np.ndarray:
        return self._transitions.patterns

    def expectations(self, rows: np.ndarray) -> np.ndarray:
        """`Σ conj(c[bra]) c[ket] ⟨bra|M|ket⟩`, over the pairs that differ by the pattern of `M`."""
        kets, known_patterns, pattern_numbers = self._transitions
        amplitudes = np.array(list(self._amplitudes.values()))
        amplitudes /= np.abs(amplitudes).max()  # so that no product overflows
        patterns = monomials.patterns(rows)
        order, bounds = _group_by_pattern(patterns, known_patterns)
        values = np.zeros(len(rows))
        for ket, amplitude, numbers in zip(kets, amplitudes, pattern_numbers, strict=True):
            # The rows that take this ket to a bra, bra by bra.
            stops = bounds[numbers + 1]
            counts = stops - bounds[numbers]
            chosen = order[np.arange(counts.sum()) + np.repeat(stops - np.cumsum(counts), counts)]
            weights = np.repeat(amplitudes.conj() * amplitude, counts)
            values[chosen] += (weights * fock_action.amplitudes(rows[chosen], ket)).real
        return values / np.vdot(amplitudes, amplitudes).real

    def relabelled(self, new_modes: np.ndarray) -> "Superposition":
        renamed = {tuple(new_modes[list(modes)]): value for modes, value in self._amplitudes.items()}
        return Superposition(self._num_modes, renamed)

    def to_dict(self) -> dict[str, Any]:
        occupied = [list(modes) for modes in self._amplitudes]
        values = np.array(list(self._amplitudes.values()))
        return {"kind": "superposition", "num_modes": self._num_modes, "occupied": occupied, **_complex_to_dict(values)}


def as_state(state: StateLike, num_modes: int) -> State:
    """Return a `State` on `num_modes` modes, from one or from the occupied modes of a Fock state."""
    if not isinstance(state, State):
        return FockState(num_modes, state)
    if state.num_modes != num_modes:
        raise InputError(f"the state has {state.num_modes} modes, but it is used with {num_modes} modes")
    return state


def state_from_dict(data: Mapping[str, Any]) -> State:
    with reading("a state"):
        match data["kind"]:
            case "fock":
                return FockState(data["num_modes"], data["occupied"])
            case "product":
                return ProductState(data["probabilities"])
            case "slater":
                return SlaterDeterminant(_complex_from_dict(data))
            case "superposition":
                amplitudes = zip(map(tuple, data["occupied"]), _complex_from_dict(data), strict=True)
                return Superposition(data["num_modes"], dict(amplitudes))
        raise InputError(f"unknown kind of state: {data['kind']!r}")


def _complex_to_dict(values: np.ndarray) -> dict[str, Any]:
    return {"real": values.real.tolist(), "imag": values.imag.tolist() if np.iscomplexobj(values) else None}


def _complex_from_dict(data: Mapping[str, Any]) -> np.ndarray:
    real = real_array(data["real"], "the real parts")
    if data["imag"] is None:
        return real
    return real + 1j * real_array(data["imag"], "the imaginary parts").reshape(real.shape)


def _group_by_pattern(patterns: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `order` and `bounds`, such that `order[bounds[k] : bounds[k + 1]]` are the places that hold `known[k]`."""
    _, numbers = unique_rows(np.concatenate([known, patterns]))
    numbers = numbers[len(known) :]
    order = np.flatnonzero(numbers < len(known))
    order = order[np.argsort(numbers[order])]
    return order, np.searchsorted(numbers[order], np.arange(len(known) + 1))


def _paired(rows: np.ndarray) -> np.ndarray:
    """Return the positions of the paired monomials, whose pattern is empty."""
    batches = np.array_split(rows, len(rows) // _BATCH_ROWS + 1)
    return np.flatnonzero(np.concatenate([lengths(monomials.patterns(batch)) == 0 for batch in batches]))


def _pair_signs(length: Integers) -> Integers:
    """Return `s` with `M(a, b, c, d, …) = s M(a, b) M(c, d) …`. It is −1 if the number of pairs is 2 or 3 mod 4."""
    num_pairs = length >> 1
    return 1 - 2 * phase_power(num_pairs)
