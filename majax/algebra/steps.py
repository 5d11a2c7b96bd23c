"""The flat list of steps that propagation reads, and how a circuit's gates expand into it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from majax.algebra.angles import Parameter
from majax.algebra.channels import Channel
from majax.algebra.gates import Gate, UnitaryGate
from majax.algebra.monomials import PADDING, num_words, pack
from majax.support.arguments import frozen, real_array
from majax.support.errors import InputError

# The position in θ of a step that depends on no parameter.
NO_PARAMETER = -1


class Steps(NamedTuple):
    """The gates as rotations and channels of single monomials, in circuit order. A `LinearMap` gives no step.

    A rotation has the angle `scales * theta[parameters] + offsets`; a fixed one has the parameter -1 and the
    scale 0. `damping` is a channel's factor on anticommuting monomials, and NaN for a rotation. `gates` is the
    position of the gate that each step came from.
    """

    generators: np.ndarray
    parameters: np.ndarray
    scales: np.ndarray
    offsets: np.ndarray
    damping: np.ndarray
    gates: np.ndarray


class _Settings(NamedTuple):
    """What all the steps of one gate share."""

    parameter: int = NO_PARAMETER
    scale: float = 0.0
    offset: float = 0.0
    damping: float = np.nan


def steps_of(gates: Sequence[Gate], num_modes: int, positions: Mapping[Parameter, int]) -> Steps:
    """Break the gates into steps. `positions` gives each parameter's place in θ.

    Each distinct gate object is expanded once, because long circuits are mostly repeats.
    """
    distinct = list({id(gate): gate for gate in gates}.values())
    expansions = [gate.expansion() for gate in distinct]
    step_counts = np.array([len(weights) for _, weights in expansions], np.int64)
    generators = _packed([indices for indices, _ in expansions], step_counts, distinct, num_modes)
    weights = np.concatenate([np.zeros(0), *(weights for _, weights in expansions)])
    settings = np.array([_settings(gate, positions) for gate in distinct]).reshape(-1, len(_Settings._fields))

    numbers = {id(gate): number for number, gate in enumerate(distinct)}
    distinct_of_gate = np.array([numbers[id(gate)] for gate in gates], np.int64)
    gate_of_step, sources = _repeated_steps(step_counts, distinct_of_gate)
    parameters, scales, offsets, damping = (column[distinct_of_gate[gate_of_step]] for column in settings.T)
    with np.errstate(over="ignore"):
        # Adding 0.0 replaces −0.0 by 0.0.
        scales = real_array(scales * weights[sources] + 0.0, "the gates' angles")
        offsets = real_array(offsets * weights[sources] + 0.0, "the gates' angles")
    steps = Steps(generators[sources], parameters.astype(np.int64), scales, offsets, damping, gate_of_step)
    return Steps(*map(frozen, steps))


def _repeated_steps(step_counts: np.ndarray, distinct_of_gate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each step of the circuit, its gate and its place among the steps of the distinct gates."""
    counts = step_counts[distinct_of_gate]
    gate_of_step = np.repeat(np.arange(len(counts)), counts)
    shifts = np.cumsum(step_counts)[distinct_of_gate] - np.cumsum(counts)
    return gate_of_step, np.arange(len(gate_of_step)) + shifts[gate_of_step]


def _settings(gate: Gate, positions: Mapping[Parameter, int]) -> _Settings:
    if isinstance(gate, UnitaryGate):
        position = NO_PARAMETER if gate.parameter is None else positions[gate.parameter]
        return _Settings(position, gate.scale, gate.offset)
    if isinstance(gate, Channel):
        return _Settings(damping=1 - 2 * gate.probability)
    return _Settings()


def _packed(blocks: list[np.ndarray], step_counts: np.ndarray, gates: list[Gate], num_modes: int) -> np.ndarray:
    """Return the rows for each gate's block of indices. Blocks of one width are packed together."""
    by_width = defaultdict(list)
    for block in blocks:
        by_width[block.shape[1]].append(block)
    widths = np.repeat([block.shape[1] for block in blocks], step_counts)
    rows = np.empty((len(widths), num_words(num_modes)), np.uint64)
    for width, same_width in by_width.items():
        indices = np.concatenate(same_width)
        if indices.max(initial=PADDING) >= 2 * num_modes:
            wrong = next(gate for gate, block in zip(gates, blocks, strict=True) if (block >= 2 * num_modes).any())
            raise InputError(
                f"{wrong} has an index out of range: {num_modes} modes have Majorana indices below {2 * num_modes}"
            )
        rows[widths == width] = pack(indices, num_modes)
    return rows
