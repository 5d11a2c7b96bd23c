"""The gates that a search may choose from.

The built-in pools are not listed, as far as they move the reference. Those members are read off the patterns of the
evolved Hamiltonian, since a gate of any other pattern has no gradient.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from majax.adaptive.generalised import generalised_excitations, leaves_reference
from majax.adaptive.landscape import Landscape
from majax.algebra.circuit import Circuit
from majax.algebra.conserved import Conserved
from majax.algebra.exponentials import exponential
from majax.algebra.fock_action import amplitudes
from majax.algebra.gates import CompositeGate, Excitation, Gate, UnitaryGate, excitation, rotation
from majax.algebra.monomials import lengths, pack, patterns, unpack
from majax.algebra.operators import MajoranaOperator
from majax.chemistry.two_level import two_level_gains
from majax.support.errors import InputError

_DOUBLES = 2
_TRIPLES = 3
_MONOMIAL_LENGTHS = (2, 4)
_IMAGINARY_EXCITATION = "imaginary_excitation"
_NO_COUPLING = 1e-10  # of the largest


AUTO = "auto"
POOLS = (AUTO, "excitations", "generalised", "majorana")

PoolChoice = str | tuple[UnitaryGate, ...]


class Pool(NamedTuple):
    """`offers` gives at least the `count` best gates to put first, if it has so many. The `late` ones go last.

    Attributes:
        listed: a user's gates; none for a built-in pool.
        suits_normal_order: whether all gates are excitations, real or imaginary.
        can_screen: whether they are real ones, which keep the state real.
        keeps_sector: whether they keep the particles of each species that the Hamiltonian keeps.
        blind_spot: what the Hamiltonian does that a built-in pool cannot follow, if anything.
    """

    offers: Callable[[Landscape, int], list[UnitaryGate]]
    late: list[Excitation]
    listed: list[UnitaryGate]
    suits_normal_order: bool
    can_screen: bool
    keeps_sector: bool
    blind_spot: str | None = None


def checked_pool(pool: object, num_modes: int) -> PoolChoice:
    """A built-in pool's name, or gates that may be candidates."""
    if isinstance(pool, str) and pool.replace("ize", "ise") in POOLS:
        return pool.replace("ize", "ise")
    if isinstance(pool, Circuit):
        pool = pool.gates
    if isinstance(pool, str) or not isinstance(pool, Iterable):
        raise InputError(f"the pool must be {', '.join(map(repr, POOLS))} or a list of gates, not {pool!r}")
    gates = tuple(pool)
    if not gates:
        raise InputError("the pool is empty")
    for index, gate in enumerate(gates):
        fault = fault_as_candidate(gate, num_modes)
        if fault is not None:
            raise InputError(f"gate {index} of the pool, {gate!r}, {fault}")
    return gates


def as_pool(
    choice: PoolChoice, hamiltonian: MajoranaOperator, reference: tuple[int, ...], conserved: Conserved | None = None
) -> Pool:
    """The pool for this Hamiltonian. A built-in one keeps what that conserves, in whatever order its modes are."""
    conserved = conserved or Conserved.of(hamiltonian)
    occupied = frozenset(reference)
    if not isinstance(choice, str):
        gates = [replace(gate, parameter=0) for gate in choice]
        late = [
            gate for gate in gates if isinstance(gate, Excitation) and leaves_reference(gate, occupied) and gate.scale
        ]
        are_excitations = all(isinstance(gate, Excitation) for gate in gates)
        keeps_sector = all(keeps_species(gate, conserved) for gate in gates)
        return Pool(lambda landscape, count: gates, late, gates, are_excitations, are_excitations, keeps_sector)
    if choice == "majorana" or (choice == AUTO and not conserved.species):
        return Pool(_monomials, [], [], False, False, False, _blind_spot(hamiltonian, max(_MONOMIAL_LENGTHS)))

    masks = _species_masks(conserved, hamiltonian.num_modes)
    max_rank = _DOUBLES if choice == "generalised" else _TRIPLES
    late = []
    if choice == "generalised":
        late = [gate for gate in generalised_excitations(hamiltonian, masks) if leaves_reference(gate, occupied)]
    blind_spot = _blind_spot(hamiltonian, 2 * max_rank) if conserved.species else "change the number of particles"
    offers = partial(_excitations, max_rank, masks, conserved.is_real)
    return Pool(offers, late, [], True, conserved.is_real, True, blind_spot)


def keeps_species(gate: UnitaryGate, conserved: Conserved) -> bool:
    """Whether the gate is an excitation, real or imaginary, that keeps the particles of each species."""
    if isinstance(gate, Excitation):
        return bool(gate.scale) and all(
            np.isin(gate.sources, modes).sum() == np.isin(gate.targets, modes).sum() for modes in conserved.species
        )
    return is_excitation(gate)


def is_excitation(gate: UnitaryGate) -> bool:
    """Whether the gate is an excitation, real or imaginary."""
    return isinstance(gate, Excitation) or (isinstance(gate, CompositeGate) and gate.name == _IMAGINARY_EXCITATION)


def imaginary_excitation(sources: tuple[int, ...], targets: tuple[int, ...]) -> UnitaryGate:
    """`exp(−i θ (T + T†))`, for the `T` of an excitation. It makes a real state complex."""
    factors = [*((mode, True) for mode in targets), *((mode, False) for mode in reversed(sources))]
    adjoint = [(mode, not creates) for mode, creates in reversed(factors)]
    generator = MajoranaOperator.from_ladder(max(sources + targets) + 1, {tuple(factors): 1.0, tuple(adjoint): 1.0})
    return replace(exponential(generator, parameter=0), name=_IMAGINARY_EXCITATION)


def _blind_spot(hamiltonian: MajoranaOperator, most_flipped: int) -> str | None:
    """Say what some of the Hamiltonian's terms do that no even gate on so many modes does."""
    flipped = lengths(patterns(hamiltonian.rows[hamiltonian.coefficients != 0]))
    if (flipped % 2).any():
        return "change the parity of the number of particles"
    return f"flip more than {most_flipped} modes" if (flipped > most_flipped).any() else None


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


def _excitations(
    max_rank: int, masks: list[np.ndarray], is_real: bool, landscape: Landscape, count: int
) -> list[UnitaryGate]:
    """Offer the excitations out of the reference that keep the particles of each species."""
    flips = landscape.patterns
    is_occupied = np.isin(np.arange(landscape.num_modes), landscape.reference)

    def num_flipped(is_counted: np.ndarray) -> np.ndarray:
        return lengths(flips & pack(2 * np.flatnonzero(is_counted)[None], landscape.num_modes))

    allowed = lengths(flips) <= 2 * max_rank
    for has_spin in masks:
        allowed &= num_flipped(has_spin & is_occupied) == num_flipped(has_spin & ~is_occupied)
    couplings = landscape.couplings.real if is_real else _larger_parts(landscape.couplings)
    gates: list[UnitaryGate] = []
    for position in _best_patterns(landscape, allowed, couplings, count):
        flipped = unpack(flips[position, None])[0] // 2
        sources = tuple(flipped[is_occupied[flipped]].tolist())
        targets = tuple(flipped[~is_occupied[flipped]].tolist())
        needs_real = couplings[position] == landscape.couplings[position].real
        gates.append(
            excitation(sources, targets, parameter=0) if needs_real else imaginary_excitation(sources, targets)
        )
    return gates


def _species_masks(conserved: Conserved, num_modes: int) -> list[np.ndarray]:
    """Say which modes belong to each species. Where not even the total number is conserved, the halves count."""
    modes = np.arange(num_modes)
    species = conserved.species or np.array_split(modes, 1 if num_modes % 2 else 2)
    return [np.isin(modes, each) for each in species]


def _larger_parts(couplings: np.ndarray) -> np.ndarray:
    return np.where(np.abs(couplings.real) >= np.abs(couplings.imag), couplings.real, couplings.imag)


def _monomials(landscape: Landscape, count: int) -> list[UnitaryGate]:
    """Offer one monomial for each set of two or four modes. All others on those modes move the reference alike."""
    couplings = landscape.couplings
    larger_parts = _larger_parts(couplings)
    is_real = larger_parts == couplings.real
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
