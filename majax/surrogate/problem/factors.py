"""A circuit as the passes see it: steps from the last gate to the first, over a table of distinct angles."""

from typing import NamedTuple

import numpy as np

from majax.algebra.steps import Steps

# The cosines and sines of 0, π/2, π and 3π/2.
_CLIFFORD_FACTORS = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])
_RELATIVE_ROUNDING = 4e-16  # of an angle that is meant as a multiple of π/2
_LARGEST_ROUNDED_ANGLE = 100.0  # past this, the allowance for rounding stops growing
ZERO_FACTOR = 1e-5  # a parameter's sine or cosine that is meant as zero: 1.5708, or what an optimiser leaves of 0


class AngleTable(NamedTuple):
    """Angle `a < len(parameters)` is `scales[a] * theta[parameters[a]] + offsets[a]`, with a positive scale.

    The rows of `fixed` follow: each is a cosine and a sine. A channel is a "cosine" whose sine is zero.
    """

    parameters: np.ndarray
    scales: np.ndarray
    offsets: np.ndarray
    fixed: np.ndarray

    @property
    def size(self) -> int:
        return len(self.parameters) + len(self.fixed)

    def cosines_and_sines(self, theta: np.ndarray) -> np.ndarray:
        phases = self.scales * theta[self.parameters] + self.offsets
        return np.concatenate([np.stack([np.cos(phases), np.sin(phases)], axis=1), self.fixed])


class HeisenbergSteps(NamedTuple):
    """Step `t` rotates by `signs[t]` times angle `angles[t]` of the table. With a sign of 0 it has no sine branch."""

    generators: np.ndarray
    angles: np.ndarray
    signs: np.ndarray
    is_clifford: np.ndarray  # a fixed angle with no cosine: monomials are replaced, not branched
    gates: np.ndarray
    positions: np.ndarray  # among the steps that were chosen
    table: AngleTable

    @property
    def size(self) -> int:
        return len(self.generators)

    def cosines_and_sines(self, theta: np.ndarray) -> np.ndarray:
        """`[cos, sin]` for each step, before its sign."""
        return self.table.cosines_and_sines(theta)[self.angles]


def heisenberg_order(steps: Steps, num_gates: int, repeats: int) -> tuple[np.ndarray, np.ndarray]:
    """A circuit's steps from the last to the first, `repeats` times over; and the *time* of each.

    The time of a gate, and of its steps, is the number of gates that propagation meets before it.
    """
    num_steps = len(steps.generators)
    order = np.tile(np.arange(num_steps)[::-1], repeats)
    repeat_ends = num_gates * np.repeat(np.arange(1, repeats + 1), num_steps)
    return order, repeat_ends - 1 - steps.gates[order]


def heisenberg_steps(steps: Steps, chosen: np.ndarray) -> HeisenbergSteps:
    """The `chosen` steps of a circuit, in the order given. Those that do nothing are left out."""
    parameters = steps.parameters[chosen]
    scales = steps.scales[chosen]
    offsets = steps.offsets[chosen]
    is_free = (parameters >= 0) & (scales != 0)
    cos, sin = _fixed_factors(offsets, steps.damping[chosen])
    acts = (is_free | (cos != 1) | (sin != 0)) & steps.generators[chosen].any(axis=1)
    is_clifford = ~is_free & (cos == 0) & (sin != 0)

    # Opposite angles share an entry of the table. Adding zero makes −0.0 into 0.0.
    signs = np.sign(np.where(is_free, scales, sin)).astype(np.int64)
    free_rows = np.stack([parameters, signs * scales, signs * offsets + 0.0], axis=1)[acts & is_free]
    fixed_rows = np.stack([cos, np.abs(sin)], axis=1)[acts & ~is_free]
    table, angles = _tabulate(free_rows, fixed_rows, is_free[acts])
    kept = chosen[acts]
    return HeisenbergSteps(
        generators=steps.generators[kept],
        angles=angles,
        signs=signs[acts],
        is_clifford=is_clifford[acts],
        gates=steps.gates[kept],
        positions=np.flatnonzero(acts),
        table=table,
    )


def _fixed_factors(angles: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cosines and sines, with exact zeros at the multiples of π/2."""
    factors = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    multiples = np.rint(angles / (np.pi / 2))
    rounding = _RELATIVE_ROUNDING * np.minimum(np.abs(angles), _LARGEST_ROUNDED_ANGLE)
    is_multiple = np.abs(factors).min(axis=1) <= rounding
    factors[is_multiple] = _CLIFFORD_FACTORS[(multiples[is_multiple] % len(_CLIFFORD_FACTORS)).astype(np.int64)]
    cos, sin = factors.T
    is_channel = ~np.isnan(damping)
    return np.where(is_channel, damping, cos), np.where(is_channel, 0.0, sin)


def _tabulate(free_rows: np.ndarray, fixed_rows: np.ndarray, is_free: np.ndarray) -> tuple[AngleTable, np.ndarray]:
    """The table of the distinct rows `(parameter, scale, offset)` and `(cos, sin)`, and each step's entry in it."""
    free, free_angles = _distinct(free_rows)
    fixed, fixed_angles = _distinct(fixed_rows)
    angles = np.empty(len(is_free), np.int64)
    angles[is_free] = free_angles
    angles[~is_free] = len(free) + fixed_angles
    parameters, scales, offsets = free.T
    return AngleTable(parameters.astype(np.int64), scales.copy(), offsets.copy(), fixed), angles


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order of first occurrence, and each row's index among them."""
    index: dict[tuple[float, ...], int] = {}
    inverse = [index.setdefault(tuple(row), len(index)) for row in rows.tolist()]
    return np.array(list(index), np.float64).reshape(-1, rows.shape[1]), np.array(inverse, np.int64)
