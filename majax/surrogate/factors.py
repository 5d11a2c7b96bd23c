"""A circuit as the passes see it: steps from the last gate to the first, over a table of distinct angles."""

from typing import NamedTuple

import numpy as np

from majax.algebra.circuit import Steps

_QUARTER_TURNS = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])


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
    """Step `t` turns by `signs[t]` times angle `angles[t]` of the table. A sign of 0 means that it never turns."""

    generators: np.ndarray
    angles: np.ndarray
    signs: np.ndarray
    is_quarter_turn: np.ndarray  # a fixed angle with no cosine: monomials are replaced, not branched
    gates: np.ndarray
    positions: np.ndarray  # among the steps that were chosen
    table: AngleTable

    @property
    def size(self) -> int:
        return len(self.generators)


def heisenberg_steps(steps: Steps, chosen: np.ndarray) -> HeisenbergSteps:
    """The `chosen` steps of a circuit, in the order given. Those that do nothing are left out."""
    parameters, scales, offsets = steps.parameters[chosen], steps.scales[chosen], steps.offsets[chosen]
    is_free = (parameters >= 0) & (scales != 0)
    cos, sin = _fixed_factors(offsets, steps.damping[chosen])
    acts = (is_free | (cos != 1) | (sin != 0)) & steps.generators[chosen].any(axis=1)
    signs = np.sign(np.where(is_free, scales, sin)).astype(np.int64)

    free_rows = np.stack([parameters, signs * scales, signs * offsets + 0.0], axis=1)[acts & is_free]
    free, free_angles = _distinct(free_rows)
    fixed, fixed_angles = _distinct(np.stack([cos, np.abs(sin)], axis=1)[acts & ~is_free])
    angles = np.empty(np.count_nonzero(acts), np.int64)
    angles[is_free[acts]], angles[~is_free[acts]] = free_angles, len(free) + fixed_angles
    table = AngleTable(free[:, 0].astype(np.int64), free[:, 1].copy(), free[:, 2].copy(), fixed)
    is_quarter_turn = ~is_free & (cos == 0) & (sin != 0)
    kept = chosen[acts]
    return HeisenbergSteps(
        steps.generators[kept],
        angles,
        signs[acts],
        is_quarter_turn[acts],
        steps.gates[kept],
        np.flatnonzero(acts),
        table,
    )


def _fixed_factors(angles: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cosines and sines, with exact zeros at the multiples of π/2."""
    factors = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    quarters = np.rint(angles / (np.pi / 2))
    is_multiple = np.abs(factors).min(axis=1) <= 4e-16 * np.minimum(np.abs(angles), 100.0)
    factors[is_multiple] = _QUARTER_TURNS[(quarters[is_multiple] % 4).astype(np.int64)]
    is_channel = ~np.isnan(damping)
    return np.where(is_channel, damping, factors[:, 0]), np.where(is_channel, 0.0, factors[:, 1])


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    index: dict[tuple[float, ...], int] = {}
    inverse = [index.setdefault(tuple(row), len(index)) for row in rows.tolist()]
    return np.array(list(index), np.float64).reshape(-1, rows.shape[1]), np.array(inverse, np.int64)
