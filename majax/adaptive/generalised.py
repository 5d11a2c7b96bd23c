"""Generalised singles and doubles: those that leave the reference as it is, and so go last in the circuit.

There the evolved Hamiltonian does not give their sinusoids. Their slopes come from a surrogate with the candidates at
angle zero, and their curvatures from how much of the state the earlier gates have put within their reach.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from majax.adaptive.landscape import Scores
from majax.algebra.gates import Excitation, UnitaryGate, excitation
from majax.algebra.monomials import patterns, unique_rows
from majax.algebra.operators import MajoranaOperator
from majax.algebra.rates import gate_rates
from majax.chemistry.two_level import two_level_angles, two_level_gains

_MOST_DEVIATIONS = 4  # that a double needs, to act
_LEAST_REACH = 1e-6  # of the best candidate's; one with less is not worth a place in a surrogate
_FEWEST_IN_BATCH = 500  # larger batches need fewer builds, and more memory

Slopes = Callable[[list[UnitaryGate]], np.ndarray]  # of gates that are appended to the circuit at angle zero


def generalised_excitations(hamiltonian: MajoranaOperator, spins: list[np.ndarray]) -> list[Excitation]:
    """All singles, doubles and controlled hops that keep each spin's count and the Hamiltonian's parities."""
    symmetries = _symmetries(hamiltonian)
    modes = [np.flatnonzero(has_spin).tolist() for has_spin in spins]
    kinds: list[Sequence[tuple[int, ...]]] = [list(combinations(own, rank)) for rank in (1, 2) for own in modes]
    kinds += [list(product(first, second)) for first, second in combinations(modes, 2)]
    gates = []
    for kind in kinds:
        alike = defaultdict(list)
        for group in kind:
            symmetry = 0
            for mode in group:
                symmetry ^= symmetries[mode]
            alike[symmetry].append(group)
        gates += [excitation(*pair, parameter=0) for groups in alike.values() for pair in combinations(groups, 2)]
    return gates


def leaves_reference(gate: UnitaryGate, occupied: frozenset[int]) -> bool:
    """Whether it is an excitation that does nothing to the reference."""
    return isinstance(gate, Excitation) and all(_needed_deviations(gate, occupied))


def late_scores(
    candidates: list[Excitation],
    gates: list[UnitaryGate],
    angles: np.ndarray,
    curvatures: np.ndarray,
    occupied: frozenset[int],
    slopes_of: Slopes,
) -> tuple[list[UnitaryGate], Scores]:
    """Those of the candidates that can act after `gates`, and their estimated scores."""
    reach = _reach(gates, angles, curvatures)
    gaps = np.array([sum(reach.get(side, 0.0) for side in _needed_deviations(each, occupied)) for each in candidates])
    acts = np.flatnonzero(gaps > _LEAST_REACH * gaps.max(initial=0.0))
    acting: list[UnitaryGate] = [candidates[index] for index in acts]
    if not acting:
        return [], Scores.empty()
    batch = max(_FEWEST_IN_BATCH, len(gates))
    slopes = np.concatenate([slopes_of(acting[first : first + batch]) for first in range(0, len(acting), batch)])
    speeds = gate_rates(acting)
    couplings = slopes / (2 * speeds)
    gaps = gaps[acts]
    return acting, Scores(
        gains=two_level_gains(couplings, gaps),
        angles=two_level_angles(couplings, gaps) / speeds,
        curvatures=2 * speeds**2 * np.hypot(gaps, 2 * couplings),
    )


def _needed_deviations(gate: Excitation, occupied: frozenset[int]) -> Iterator[frozenset[int]]:
    """Yield the modes that must differ from the reference for the gate to act: forwards, then backwards."""
    sources = frozenset(gate.sources)
    targets = frozenset(gate.targets)
    for filled, other in ((sources, targets), (targets, sources)):
        yield (filled - occupied) | ((other - filled) & occupied)


def _reach(gates: list[UnitaryGate], angles: np.ndarray, curvatures: np.ndarray) -> dict[frozenset[int], float]:
    """For each set of modes, sum over the gates the probability of flipping them all, times the gate's gap."""
    speeds = gate_rates(gates)
    reaches = np.sin(speeds * angles) ** 2 * curvatures / (2 * speeds**2)
    reach: dict[frozenset[int], float] = defaultdict(float)
    for gate, own_reach in zip(gates, reaches.tolist(), strict=True):
        first_rotation = gate.expansion()[0][0]
        modes, counts = np.unique(first_rotation[first_rotation >= 0] // 2, return_counts=True)
        flipped = modes[counts == 1].tolist()
        for size in range(1, _MOST_DEVIATIONS + 1):
            for subset in combinations(flipped, size):
                reach[frozenset(subset)] += own_reach
    return reach


def _symmetries(hamiltonian: MajoranaOperator) -> list[int]:
    """Label each mode. The Hamiltonian's terms can flip a set of modes only if its labels XOR to zero."""
    basis: list[int] = []

    def reduced(flips: int) -> int:
        for member in basis:
            flips = min(flips, flips ^ member)
        return flips

    distinct, _ = unique_rows(patterns(hamiltonian.rows))
    for row in distinct.astype("<u8"):
        if remainder := reduced(int.from_bytes(row.tobytes(), "little")):
            basis.append(remainder)
    return [reduced(1 << 2 * mode) for mode in range(hamiltonian.num_modes)]
