"""Circuits, and the flat list of steps that propagation reads."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from reprlib import repr as short
from typing import Any, NamedTuple

import numpy as np

from majax.algebra.angles import Angle, named_parameters, parameter_name
from majax.algebra.channels import Channel
from majax.algebra.checks import mode_count
from majax.algebra.gate_data import gate_from_dict, gate_to_dict
from majax.algebra.gates import Gate, UnitaryGate
from majax.algebra.monomials import num_words, pack
from majax.support.checks import frozen, reading, real_array, real_number, whole_number
from majax.support.errors import InputError

# Repeating a circuit is refused past this many steps.
MAX_STEPS = 10**8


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


class Circuit:
    """Gates in the order that they act on the state. It is immutable.

    `a + b` runs `a` and then `b`, with equal parameters shared; `a * 3` repeats; `a[:5]` is the first five gates.

    Args:
        num_modes: of the whole system.
        gates: gates, or circuits whose gates are taken in turn.
        num_parameters: the length of θ; by default just enough for the gates.

    >>> from majax import excitation, rotation
    >>> circuit = Circuit(4, [excitation((0,), (1,), parameter=0), rotation((1, 2), angle=0.3)])
    >>> circuit + circuit.inverse()
    <Circuit: 4 modes, 4 gates, 1 parameters>
    """

    __slots__ = ("_gates", "_named", "_num_modes", "_num_parameters", "_steps")

    def __init__(
        self, num_modes: int, gates: "Iterable[Gate | Circuit]" = (), num_parameters: int | None = None
    ) -> None:
        self._num_modes = mode_count(num_modes)
        self._gates, needed = _flattened(gates, self._num_modes)
        used = dict.fromkeys(gate.parameter for gate in self._gates if isinstance(gate, UnitaryGate))
        numbered = [parameter for parameter in used if isinstance(parameter, int)]
        self._named = named_parameters(parameter for parameter in used if not isinstance(parameter, int | None))
        if numbered and self._named:
            raise InputError(
                f"a circuit's parameters must be all numbered or all named, but it has {numbered[0]} "
                f"and {next(iter(self._named))!r}"
            )
        lowest = len(self._named) or max(numbered, default=-1) + 1
        if num_parameters is None:
            num_parameters = len(self._named) or max(lowest, needed)
        self._num_parameters = whole_number(num_parameters, "num_parameters")
        if self._num_parameters < lowest or (self._named and self._num_parameters > lowest):
            raise InputError(f"num_parameters={num_parameters} is out of range: the gates use {lowest} parameters")
        positions = {name: position for position, name in enumerate(self._named)}
        places = {p: -1 if p is None else p if isinstance(p, int) else positions[parameter_name(p)] for p in used}
        self._steps = _steps_of(self._gates, self._num_modes, places)

    @property
    def num_modes(self) -> int:
        return self._num_modes

    @property
    def gates(self) -> tuple[Gate, ...]:
        return self._gates

    @property
    def steps(self) -> Steps:
        return self._steps

    @property
    def num_parameters(self) -> int:
        return self._num_parameters

    @property
    def parameter_names(self) -> tuple[str, ...] | None:
        """In the order of θ, which is sorted with digits read as numbers (`t2` before `t10`); None if numbered."""
        return tuple(self._named) or None

    @property
    def parameter_symbols(self) -> tuple[Any, ...] | None:
        """`parameter_names`, with the SymPy symbol in place of each name that was given as one."""
        return tuple(self._named.values()) or None

    def angle_vector(self, theta: Any) -> np.ndarray:
        """θ as a new float64 array, from a sequence or from a dict by name or symbol.

        Numbered parameters have the names `theta_0`, `theta_1`, and so on.
        """
        if isinstance(theta, Mapping):
            theta = self._in_order(theta)
        angles = np.atleast_1d(real_array(theta, "the angles"))
        if angles.shape != (self._num_parameters,):
            got = len(angles) if angles.ndim == 1 else f"an array of shape {angles.shape}"
            raise InputError(f"wrong number of angles: expected {self._num_parameters} angles, but got {got}")
        return angles

    def bind(self, theta: Any) -> "Circuit":
        """With all angles fixed at θ. For named parameters, a dict may also fix only some."""
        if self._named and isinstance(theta, Mapping):
            values = _by_name(theta, self._named)
        else:
            values = dict(zip(self._named or range(self._num_parameters), self.angle_vector(theta), strict=True))

        def bound(gate: Gate) -> Gate:
            if not isinstance(gate, UnitaryGate) or gate.parameter is None:
                return gate
            key = parameter_name(gate.parameter) if self._named else gate.parameter
            if key not in values:
                return gate
            angle = gate.scale * real_number(values[key], "an angle") + gate.offset
            return gate.with_angle(Angle(None, 0.0, real_number(angle, "an angle")))

        return Circuit(self._num_modes, map(bound, self._gates))

    def inverse(self) -> "Circuit":
        """The circuit that undoes this one at the same θ. Noise has no inverse."""
        return self.with_gates(gate.inverse() for gate in reversed(self._gates))

    def repeat(self, count: int) -> "Circuit":
        """This circuit `count` times over, with the same parameters each time."""
        count = whole_number(count, "the number of repeats")
        if count * max(len(self._gates), len(self._steps.gates)) > MAX_STEPS:
            raise InputError(f"{count:,} repeats would pass the limit of {MAX_STEPS:,} steps in a circuit")
        return self.with_gates(self._gates * count)

    def with_gates(self, gates: Iterable[Gate]) -> "Circuit":
        """Other gates on the same modes. Numbered parameters keep their count."""
        return Circuit(self._num_modes, gates, None if self._named else self._num_parameters)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, which `from_dict` reads back exactly. SymPy symbols become their names."""
        gates = [gate_to_dict(gate) for gate in self._gates]
        return {"num_modes": self._num_modes, "num_parameters": self._num_parameters, "gates": gates}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Circuit":
        with reading("a circuit"):
            return cls(data["num_modes"], [gate_from_dict(gate) for gate in data["gates"]], data["num_parameters"])

    def __len__(self) -> int:
        return len(self._gates)

    def __iter__(self) -> Iterator[Gate]:
        return iter(self._gates)

    def __getitem__(self, index: int | slice) -> Any:
        return self.with_gates(self._gates[index]) if isinstance(index, slice) else self._gates[index]

    def __add__(self, other: "Circuit") -> "Circuit":
        return Circuit(self._num_modes, [self, other]) if isinstance(other, Circuit) else NotImplemented

    __mul__ = __rmul__ = repeat
    __array_ufunc__ = None  # Makes NumPy integers use __rmul__.

    def __eq__(self, other: object) -> bool:
        return self._arguments() == other._arguments() if isinstance(other, Circuit) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._arguments())

    def __reduce__(self) -> tuple[Any, ...]:
        return Circuit, self._arguments()

    def __repr__(self) -> str:
        return f"<Circuit: {self._num_modes} modes, {len(self):,} gates, {self._num_parameters:,} parameters>"

    def _arguments(self) -> tuple[Any, ...]:
        return self._num_modes, self._gates, self._num_parameters

    def _in_order(self, theta: Mapping[Any, Any]) -> list[Any]:
        if not self._named and len(theta) != self._num_parameters:
            raise InputError(f"wrong number of angles: expected {self._num_parameters} angles, but got {len(theta)}")
        names = self._named or dict.fromkeys(f"theta_{position}" for position in range(self._num_parameters))
        values = _by_name(theta, names)
        if missing := [name for name in names if name not in values]:
            raise InputError(f"the angles of the parameters {short(missing)} are missing")
        return [values[name] for name in names]


def _by_name(theta: Mapping[Any, Any], names: Mapping[str, Any]) -> dict[Any, Any]:
    values = {parameter_name(key): value for key, value in theta.items()}
    if len(values) < len(theta):
        raise InputError("a parameter is repeated in the dict of angles")
    if unknown := [name for name in values if name not in names]:
        raise InputError(f"unknown parameters {short(unknown)}: the circuit has {short(list(names))}")
    return values


def _flattened(items: Any, num_modes: int) -> tuple[tuple[Gate, ...], int]:
    """The gates, and the most numbered parameters that a circuit among the items has."""
    if not isinstance(items, Iterable):
        raise InputError(f"gates must be a list of gates, not {short(items)}")
    gates: list[Gate] = []
    needed = 0
    for item in [items] if isinstance(items, Circuit) else items:
        if isinstance(item, Gate):
            item.check_fits(num_modes)
            gates.append(item)
        elif not isinstance(item, Circuit):
            raise InputError(f"a circuit holds gates such as majax.rotation(...), not {short(item)}")
        elif item.num_modes != num_modes:
            raise InputError(f"a circuit on {item.num_modes} modes cannot be part of one on {num_modes} modes")
        else:
            gates += item.gates
            needed = max(needed, item.num_parameters)
    return tuple(gates), needed


def _steps_of(gates: tuple[Gate, ...], num_modes: int, places: dict[Any, int]) -> Steps:
    """Expands each distinct gate object once, because long circuits are mostly repeats."""
    distinct = list({id(gate): gate for gate in gates}.values())
    numbers = {id(gate): number for number, gate in enumerate(distinct)}
    expansions = [gate.expansion() for gate in distinct]
    sizes = np.array([len(weights) for _, weights in expansions], np.int64)
    rows = _packed([indices for indices, _ in expansions], sizes, distinct, num_modes)
    weights = np.concatenate([np.zeros(0), *(weights for _, weights in expansions)])
    settings = np.array([_settings(gate, places) for gate in distinct]).reshape(-1, 4)

    chosen = np.array([numbers[id(gate)] for gate in gates], np.int64)
    owners = np.repeat(np.arange(len(gates)), sizes[chosen])
    sources = np.arange(len(owners)) + (np.cumsum(sizes)[chosen] - np.cumsum(sizes[chosen]))[owners]
    parameters, scales, offsets, damping = (column[chosen[owners]] for column in settings.T)
    with np.errstate(over="ignore"):
        scales, offsets = (real_array(each * weights[sources] + 0.0, "the gates' angles") for each in (scales, offsets))
    return Steps(*map(frozen, (rows[sources], parameters.astype(np.int64), scales, offsets, damping, owners)))


def _settings(gate: Gate, places: dict[Any, int]) -> tuple[float, float, float, float]:
    if isinstance(gate, UnitaryGate):
        return places[gate.parameter], gate.scale, gate.offset, np.nan
    return -1, 0.0, 0.0, 1 - 2 * gate.probability if isinstance(gate, Channel) else np.nan


def _packed(blocks: list[np.ndarray], sizes: np.ndarray, gates: list[Gate], num_modes: int) -> np.ndarray:
    """The rows of all the gates' indices. Blocks of one width are packed together."""
    by_width = defaultdict(list)
    for block in blocks:
        by_width[block.shape[1]].append(block)
    widths = np.repeat([block.shape[1] for block in blocks], sizes)
    rows = np.empty((len(widths), num_words(num_modes)), np.uint64)
    for width, same in by_width.items():
        indices = np.concatenate(same)
        if indices.max(initial=-1) >= 2 * num_modes:
            wrong = next(gate for gate, block in zip(gates, blocks, strict=True) if (block >= 2 * num_modes).any())
            raise InputError(
                f"{wrong} has an index out of range: {num_modes} modes have Majorana indices below {2 * num_modes}"
            )
        rows[widths == width] = pack(indices, num_modes)
    return rows
