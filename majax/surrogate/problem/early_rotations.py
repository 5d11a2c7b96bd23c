"""The warning for normal order in a circuit that rotates the orbitals far, and then goes on.

Normal order is taken about the initial occupations. A rotation that ends the circuit does no harm, since it keeps a
string's length. One that other gates follow makes long strings as important as short ones.
"""

import math

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.gates import Excitation
from majax.algebra.monomials import lengths, mode_operators, pack, patterns, unpack
from majax.algebra.rates import step_angles
from majax.support.errors import warn
from majax.support.messages import Remedy
from majax.surrogate.problem.levels import keeps_all
from majax.surrogate.problem.statement import Problem
from majax.surrogate.rules import NORMAL_ORDER

_LARGE_SHIFT = 1 / 3  # of a mode's occupation; a smaller one would warn where length 4 is still useful
_MOST_FOLLOWED_MODES = 1024  # following them takes their square in memory


def warn_of_early_rotation(problem: Problem) -> None:
    circuit = problem.circuit
    if not problem.truncation.normal_order or keeps_all(problem.truncation, circuit.num_modes):
        return
    steps = circuit.steps
    sizes = lengths(steps.generators)
    moves_particles = patterns(steps.generators).any(axis=1)
    is_interaction = (sizes > 2) & np.isnan(steps.damping)
    is_phase = is_interaction & ~moves_particles
    is_turn = (sizes == 2) & np.isnan(steps.damping) & _is_before_last(is_interaction)
    if not is_phase.any():  # among other excitations, single ones are the ansatz itself, and the checks judge them
        is_turn &= ~np.array([isinstance(gate, Excitation) for gate in circuit.gates], bool)[steps.gates]
    is_hop = is_turn & moves_particles
    if not is_hop.any():
        return

    theta = problem.reference_angles
    if _shifts_far(problem, np.zeros(circuit.num_parameters) if theta is None else theta, is_turn, is_interaction):
        finding = "has a large orbital rotation"
    elif theta is None and _has_free_rotation(circuit, is_hop & _is_before_last(is_phase)):
        finding = "has an orbital rotation that its parameters can make large"
    else:
        return
    warn(
        f"the circuit {finding} before other gates, and after one ",
        NORMAL_ORDER,
        " can be far off",
        remedies=[Remedy("for orbital rotations and number-number phases, as in LUCJ, use majax.build_cumulant")],
    )


def _is_before_last(is_marked: np.ndarray) -> np.ndarray:
    return np.arange(len(is_marked)) < np.flatnonzero(is_marked).max(initial=0)


def _has_free_rotation(circuit: Circuit, is_hop: np.ndarray) -> bool:
    """Say whether these hops have a parameter for each link in a chain of the orbitals, as a general rotation has."""
    steps = circuit.steps
    return len(np.unique(steps.parameters[is_hop & (steps.scales != 0)])) >= max(2, circuit.num_modes // 2 - 1)


def _shifts_far(problem: Problem, theta: np.ndarray, is_turn: np.ndarray, is_interaction: np.ndarray) -> bool:
    """Say whether the quadratic steps alone have moved an occupation far when some interaction comes."""
    angles = step_angles(problem.circuit, theta)
    chosen = np.flatnonzero(is_turn & (angles != 0))
    operators = unpack(problem.circuit.steps.generators[chosen]).reshape(-1, 2)
    modes = np.unique(operators // 2)
    if not 0 < len(modes) <= _MOST_FOLLOWED_MODES:
        return False
    places = 2 * np.searchsorted(modes, operators // 2) + operators % 2
    start = problem.state.expectations(pack(np.array(list(map(mode_operators, modes))), problem.circuit.num_modes))
    covariance = np.kron(np.diag(start), [[0.0, 1.0], [-1.0, 0.0]])  # ⟨i m m⟩, so an occupation is half an entry

    interactions_before = np.cumsum(is_interaction)[chosen]
    ends_run = np.diff(interactions_before, append=math.inf) > 0
    for pair, angle, is_last in zip(places, angles[chosen], ends_run, strict=True):
        cos, sin = math.cos(angle), math.sin(angle)
        turn = np.array([[cos, sin], [-sin, cos]])
        covariance[pair] = turn @ covariance[pair]
        covariance[:, pair] = covariance[:, pair] @ turn.T
        if is_last and np.abs(covariance.diagonal(1)[::2] - start).max() / 2 > _LARGE_SHIFT:
            return True
    return False
