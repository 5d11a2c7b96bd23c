"""The gates that a search may choose from.

The built-in pools are not listed, as far as they move the reference. Those members are read off the patterns of the
evolved Hamiltonian, since a gate of any other pattern has no gradient.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from majax.adaptive.generalised import generalised_excitations, leaves_reference
from majax.adaptive.landscape import Landscape
from majax.algebra.circuit import Circuit
from majax.algebra.fock_action import amplitudes
from majax.algebra.gates import Excitation, Gate, UnitaryGate, excitation, rotation
from majax.algebra.monomials import lengths, pack, patterns, unpack
from majax.algebra.operators import MajoranaOperator
from majax.chemistry.two_level import two_level_gains
from majax.support.errors import InputError

_DOUBLES = 2
_TRIPLES = 3
_MONOMIAL_LENGTHS = (2, 4)
_NO_COUPLING = 1e-10  # of the largest


class Pool(NamedTuple):
    """`offers` gives at least the `count` best gates to put first, if it has so many. The `late` ones go last."""

    offers: Callable[[Landscape, int], list[UnitaryGate]]
    late: list[Excitation]
    has_only_excitations: bool


def as_pool(pool: object, hamiltonian: MajoranaOperator, reference: tuple[int, ...]) -> Pool:
    num_modes = hamiltonian.num_modes
    occupied = frozenset(reference)
    name = pool if isinstance(pool, str) else None
    if name == "excitations":
        return Pool(partial(_excitations, _TRIPLES), [], True)
    if name in ("generalised", "generalized"):
        every = generalised_excitations(hamiltonian, _spin_masks(num_modes))
        return Pool(partial(_excitations, _DOUBLES), [gate for gate in every if leaves_reference(gate, occupied)], True)
    if name == "majorana":
        return Pool(_monomials, [], False)
    if isinstance(pool, Circuit):
        pool = pool.gates
    if isinstance(pool, str) or not isinstance(pool, Iterable):
        raise InputError(f"the pool must be 'excitations', 'generalised', 'majorana' or a list of gates, not {pool!r}")
    gates = list(pool)
    if not gates:
        raise InputError("the pool is empty")
    for index, gate in enumerate(gates):
        fault = fault_as_candidate(gate, num_modes)
        if fault is not None:
            raise InputError(f"gate {index} of the pool, {gate!r}, {fault}")
    late = [gate for gate in gates if leaves_reference(gate, occupied) and gate.scale]
    return Pool(lambda landscape, count: gates, late, all(isinstance(gate, Excitation) for gate in gates))


def fault_as_candidate(gate: Gate, num_modes: int) -> str | None:
    """Why the energy would not be a sinusoid in this gate's parameter."""
    is_free = isinstance(gate, UnitaryGate) and gate.parameter is not None and not gate.offset
    if is_free and isinstance(gate, Excitation) and max(gate.sources + gate.targets) < num_modes:
        return None  # spares thousands of gates the expansion
    steps = Circuit(num_modes, [gate]).steps
    if len(set(steps.parameters.tolist())) != 1 or steps.parameters[0] < 0 or steps.offsets.any():
        return "must have one free parameter and no fixed angle; give it parameter=0"
    if (lengths(steps.generators) % 2).any():
        return "has an odd number of Majorana operators, so it changes the parity"
    if (patterns(steps.generators) != patterns(steps.generators[:1])).any():
        return "is made of rotations that flip different modes"
    if (lengths(steps.generators[:, None] & steps.generators) % 2).any():
        return "is made of rotations that do not commute"
    return None


def _excitations(max_rank: int, landscape: Landscape, count: int) -> list[UnitaryGate]:
    """Offer the excitations out of the reference that keep the number of electrons of each spin."""
    flips = landscape.patterns
    is_occupied = np.isin(np.arange(landscape.num_modes), landscape.reference)

    def num_flipped(is_counted: np.ndarray) -> np.ndarray:
        return lengths(flips & pack(2 * np.flatnonzero(is_counted)[None], landscape.num_modes))

    allowed = lengths(flips) <= 2 * max_rank
    for has_spin in _spin_masks(landscape.num_modes):
        allowed &= num_flipped(has_spin & is_occupied) == num_flipped(has_spin & ~is_occupied)
    gates: list[UnitaryGate] = []
    for position in _best_patterns(landscape, allowed, landscape.couplings.real, count):
        flipped = unpack(flips[position, None])[0] // 2
        sources = flipped[is_occupied[flipped]]
        targets = flipped[~is_occupied[flipped]]
        gates.append(excitation(tuple(sources.tolist()), tuple(targets.tolist()), parameter=0))
    return gates


def _spin_masks(num_modes: int) -> list[np.ndarray]:
    """Say which modes are alpha and which are beta. An odd number of modes counts as one spin."""
    if num_modes % 2:
        return [np.ones(num_modes, bool)]
    is_alpha = np.arange(num_modes) < num_modes // 2
    return [is_alpha, ~is_alpha]


def _monomials(landscape: Landscape, count: int) -> list[UnitaryGate]:
    """Offer one monomial for each set of two or four modes. All others on those modes move the reference alike."""
    couplings = landscape.couplings
    is_real = np.abs(couplings.real) >= np.abs(couplings.imag)
    larger_parts = np.where(is_real, couplings.real, couplings.imag)
    allowed = np.isin(lengths(landscape.patterns), _MONOMIAL_LENGTHS)
    gates: list[UnitaryGate] = []
    for position in _best_patterns(landscape, allowed, larger_parts, count):
        row = landscape.patterns[position, None]
        indices = unpack(row)[0]
        # A rotation's velocity is −i/2 times the amplitude, and must have the phase of the coupling.
        has_real_amplitude = bool(amplitudes(row, landscape.ket)[0].real)
        if has_real_amplitude == is_real[position]:
            indices[-1] += 1  # m[2j+1] in place of m[2j] multiplies the amplitude by ±i
        gates.append(rotation(tuple(indices.tolist()), parameter=0))
    return gates


def _best_patterns(landscape: Landscape, allowed: np.ndarray, couplings: np.ndarray, count: int) -> np.ndarray:
    """Give positions in `landscape.patterns`, by falling gain."""
    sizes = np.abs(couplings) * landscape.patterns.any(axis=1)
    positions = np.flatnonzero(allowed & (sizes > _NO_COUPLING * sizes.max()))
    gains = two_level_gains(couplings[positions], landscape.gaps(landscape.patterns[positions]))
    return positions[np.argsort(-gains, kind="stable")[:count]]
