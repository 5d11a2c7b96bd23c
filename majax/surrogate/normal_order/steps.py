"""A circuit as whole gates: each step is the exponential of one generator on a few modes."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from majax.algebra.circuit import Circuit, Steps
from majax.algebra.gates import CompositeGate, Excitation, Gate, Rotation, UnitaryGate, excitation
from majax.algebra.monomials import lengths, pack, padded, sorting_sign
from majax.algebra.operators import MajoranaOperator
from majax.support.errors import InputError
from majax.support.messages import (
    Message,
)
from majax.surrogate.normal_order.generators import Factor, Generator, Kind
from majax.surrogate.normal_order.sectors import single_letters
from majax.surrogate.problem.factors import HeisenbergSteps, heisenberg_order, heisenberg_steps
from majax.surrogate.problem.light_cone import light_cone
from majax.surrogate.rules import USE_PLAIN_CUTOFF

MAX_GATE_MODES = 20  # those of an excitation of the highest rank
_PI = np.array([[-1.0, 0.0]])  # the cosine and sine of π


class LocalStep(NamedTuple):
    """The generator acts on `modes`, which ascend, by `weight` times its gate's angle."""

    generator: Generator
    modes: tuple[int, ...]
    weight: float


def whole_gates(circuit: Circuit, occupations: np.ndarray) -> tuple[Steps, list[LocalStep]]:
    """Return the steps in circuit order. In the `Steps`, a generator's row has both bits of each of its modes."""
    reference = occupations.tolist()
    known: dict[int, list[LocalStep]] = {}
    local: list[LocalStep] = []
    owners: list[int] = []
    for index, gate in enumerate(circuit.gates):
        if id(gate) not in known:
            known[id(gate)] = _steps_of(gate, index, reference)
        local += known[id(gate)]
        owners += [index] * len(known[id(gate)])

    gates = np.array(owners, np.int64)
    angles = [gate for gate in circuit.gates if isinstance(gate, UnitaryGate)]
    weights = np.array([step.weight for step in local])
    steps = Steps(
        generators=_both_bits(pack(np.maximum(2 * padded([step.modes for step in local]), -1), circuit.num_modes)),
        parameters=circuit.steps.parameters[np.searchsorted(circuit.steps.gates, gates)],
        scales=weights * np.array([gate.scale for gate in angles])[gates] + 0.0,
        offsets=weights * np.array([gate.offset for gate in angles])[gates] + 0.0,
        damping=np.full(len(local), np.nan),
        gates=gates,
    )
    return steps, local


class GateSteps(NamedTuple):
    """Whole gates as a walk takes them, from the last to the first. Arrays have an entry for each step.

    The row of `steps.generators` has both bits of the cosine modes. So a string's default factor is a cosine just
    where a monomial with its row would anticommute, and both engines' cosines are scheduled alike. The last
    angle of `steps.table` is π, whose cosine the tape takes its signs from.
    """

    steps: HeisenbergSteps
    generators: list[Generator]  # the distinct ones
    generator_numbers: np.ndarray
    modes: np.ndarray  # padded
    masks: np.ndarray  # rows with both bits of those modes
    mixing_masks: np.ndarray  # likewise; see `SingleLetters`
    flips: np.ndarray  # rows with the pattern of the generator
    times: np.ndarray  # the gates that propagation meets before the step's own

    @property
    def ends_gate(self) -> np.ndarray:
        return np.diff(self.times, append=-1) != 0

    @property
    def shares_gate(self) -> np.ndarray:
        return ~self.ends_gate | (np.diff(self.times, prepend=-1) == 0)


def gate_steps(steps: Steps, local: list[LocalStep], circuit: Circuit, rows: np.ndarray, repeats: int) -> GateSteps:
    """Return the steps of `whole_gates`, `repeats` times over, that act within the light cone of the strings `rows`."""
    order, times = heisenberg_order(steps, len(circuit.gates), repeats)
    in_cone = light_cone(rows, steps.generators[order])
    chosen = heisenberg_steps(steps, order[in_cone])
    order = order[in_cone][chosen.positions]

    numbers: dict[Generator, int] = {}
    generator_numbers = np.array([numbers.setdefault(step.generator, len(numbers)) for step in local], np.int64)[order]
    modes = padded([step.modes for step in local]).astype(np.int64)[order]
    used, generator_numbers = np.unique(generator_numbers, return_inverse=True)
    generators = [
        generator for generator, is_used in zip(numbers, np.isin(range(len(numbers)), used), strict=True) if is_used
    ]

    def even_bits(places_of: Callable[[Generator], Sequence[int]]) -> np.ndarray:
        """Return, for each step, the row of the modes at some places of its generator."""
        is_chosen = np.zeros((len(generators), modes.shape[1]), bool)
        for flags, generator in zip(is_chosen, generators, strict=True):
            flags[list(places_of(generator))] = True
        return pack(np.where(is_chosen[generator_numbers], 2 * modes, -1), circuit.num_modes)

    cosine_masks = _both_bits(even_bits(lambda each: single_letters(each).cosine_modes))
    table = chosen.table._replace(fixed=np.concatenate([chosen.table.fixed, _PI]))
    return GateSteps(
        steps=chosen._replace(generators=cosine_masks, table=table),
        generators=generators,
        generator_numbers=generator_numbers,
        modes=modes,
        masks=chosen.generators,
        mixing_masks=_both_bits(even_bits(lambda each: single_letters(each).mixing_modes)),
        flips=even_bits(lambda each: np.flatnonzero(each.is_odd).tolist()),
        times=times[in_cone][chosen.positions],
    )


def _both_bits(even_bits: np.ndarray) -> np.ndarray:
    return even_bits | (even_bits << np.uint64(1))


class _Piece(NamedTuple):
    kind: Kind
    factors: dict[int, Factor]  # by mode
    weight: float


def _steps_of(gate: Gate, index: int, occupations: list[float]) -> list[LocalStep]:
    def refuse(fault: str) -> NoReturn:
        raise InputError(Message(f"gate {index}, {gate!r}, {fault}", remedies=[USE_PLAIN_CUTOFF]))

    if isinstance(gate, Excitation):
        pieces = [_excitation(gate)]
    elif isinstance(gate, Rotation):
        pieces = [_rotation(gate.indices, 1.0)]
    elif isinstance(gate, CompositeGate):
        pieces = list(_composite(gate))
        # Quadratic steps lengthen nothing, so many of them can still be applied as one gate.
        if len(pieces) > 1 and any(len(monomial) != 2 for monomial in gate.monomials):
            pieces = [_imaginary_excitation(gate) or refuse("is not a gate that normal order can apply whole")]
    else:
        refuse("is not unitary, so normal order cannot apply it")

    steps = []
    for kind, factors, weight in pieces:
        modes = tuple(sorted(factors))
        generator = Generator(kind, tuple(factors[mode] for mode in modes), tuple(occupations[mode] for mode in modes))
        if sum(generator.is_odd) % 2:
            refuse("has an odd number of Majorana operators, so normal order cannot apply it")
        if len(modes) > MAX_GATE_MODES:
            refuse(f"acts on {len(modes)} modes, and normal order takes gates on {MAX_GATE_MODES} at most")
        if modes:
            steps.append(LocalStep(generator, modes, weight))
    return steps


def _excitation(gate: Excitation) -> _Piece:
    factors = dict.fromkeys(gate.targets, Factor.CREATE)
    for mode in gate.sources:
        factors[mode] = Factor.NUMBER if mode in factors else Factor.DESTROY
    return _Piece(Kind.EXCITATION, factors, sorting_sign(gate.targets + gate.sources[::-1]))


def _imaginary_excitation(gate: CompositeGate) -> _Piece | None:
    """Recognise `exp(−i φ w (T + T†))`, for the `T` of an excitation and a real weight `w`."""
    num_modes = max(max(monomial, default=0) for monomial in gate.monomials) // 2 + 1
    generator = MajoranaOperator.from_arrays(num_modes, padded(gate.monomials), np.array(gate.weights) / 2)
    touched = np.bitwise_or.reduce(generator.rows, axis=0, keepdims=True)
    if len(generator) != len(gate.monomials) or lengths(touched)[0] > 2 * MAX_GATE_MODES:
        return None
    terms = generator.to_ladder()
    if len(terms) != 2:
        return None
    (factors, weight), (other, _) = terms.items()
    targets = tuple(mode for mode, creates in factors if creates)
    sources = tuple(mode for mode, creates in reversed(factors) if not creates)
    is_adjoint = set(other) == {(mode, not creates) for mode, creates in factors}
    if not is_adjoint or complex(weight).imag or len(sources) != len(targets):
        return None
    piece = _excitation(excitation(sources, targets, parameter=0))
    return piece._replace(kind=Kind.HOPPING, weight=piece.weight * complex(weight).real)


def _rotation(indices: tuple[int, ...], weight: float) -> _Piece:
    factors: dict[int, Factor] = {}
    for index in indices:
        single = Factor.SECOND_MAJORANA if index & 1 else Factor.FIRST_MAJORANA
        factors[index >> 1] = Factor.BOTH_MAJORANAS if index >> 1 in factors else single
    return _Piece(Kind.ROTATION, factors, weight)


def _composite(gate: CompositeGate) -> Iterator[_Piece]:
    """Recognise the runs of rotations that conserve the particle number together, but not alone."""
    rotations = list(zip(gate.monomials, gate.weights, strict=True))
    position = 0
    while position < len(rotations):
        if piece := _number_number_phase(dict(rotations[position : position + 3])):
            position += 3
        elif piece := _one_body_exchange(dict(rotations[position : position + 2])):
            position += 2
        else:
            piece = _rotation(*rotations[position])
            position += 1
        yield piece


def _two_modes(rotations: dict[tuple[int, ...], float]) -> list[int] | None:
    modes = sorted({index >> 1 for monomial in rotations for index in monomial})
    return modes if len(modes) == 2 else None


def _number_number_phase(rotations: dict[tuple[int, ...], float]) -> _Piece | None:
    if modes := _two_modes(rotations):
        first, second = ((2 * mode, 2 * mode + 1) for mode in modes)
        half = rotations.get(first, 0.0)
        if rotations == {first: half, second: half, first + second: -half}:
            return _Piece(Kind.PHASE, dict.fromkeys(modes, Factor.NUMBER), 2 * half)
    return None


def _one_body_exchange(rotations: dict[tuple[int, ...], float]) -> _Piece | None:
    if modes := _two_modes(rotations):
        j, k = modes
        factors = {j: Factor.CREATE, k: Factor.DESTROY}
        weight = rotations[min(rotations)]
        if rotations == {(2 * j, 2 * k + 1): weight, (2 * j + 1, 2 * k): -weight}:
            return _Piece(Kind.HOPPING, factors, weight)
        if rotations == {(2 * j, 2 * k): weight, (2 * j + 1, 2 * k + 1): weight}:
            return _Piece(Kind.EXCITATION, factors, weight)
    return None
