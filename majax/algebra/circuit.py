"""Circuits: sequences of gates, and their parameters."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from reprlib import repr as short
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.angles import Angle, Parameter, Symbol, ThetaLike, named_parameters, parameter_name
from majax.algebra.arguments import mode_count
from majax.algebra.gate_data import gate_from_dict, gate_to_dict
from majax.algebra.gates import Gate, UnitaryGate
from majax.algebra.steps import Steps, steps_of
from majax.support.arguments import reading, real_array, real_number, whole_number
from majax.support.errors import InputError

# Repeating a circuit is refused past this many steps.
MAX_STEPS = 10**8


class Circuit:
    """`U(θ) = … U₂ U₁`: gates in the order that they act on the state. It is immutable.

    `a + b` runs `a` and then `b`, with equal parameters shared; `a * 3` repeats; `a[:5]` is the first five gates.

    Args:
        num_modes: of the whole system, up to 32,768.
        gates: gates, or circuits whose gates are taken in order.
        num_parameters: the length of θ; by default just enough for the gates.

    Raises:
        InputError: if a gate does not fit the modes, numbered and named parameters are mixed, or `num_parameters` does
            not fit the gates.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(4, [majax.excitation((0,), (1,), parameter=0), majax.rotation((1, 2), angle=0.3)])
        >>> circuit + circuit.inverse()
        <Circuit: 4 modes, 4 gates, 1 parameters>
    """

    __slots__ = ("_gates", "_named", "_num_modes", "_num_parameters", "_steps")

    def __init__(
        self, num_modes: int, gates: "Iterable[Gate | Circuit]" = (), num_parameters: int | None = None
    ) -> None:
        self._num_modes = mode_count(num_modes)
        self._gates, inherited_count = _flattened(gates, self._num_modes)
        used = _used_parameters(self._gates)
        self._named = named_parameters(parameter for parameter in used if not isinstance(parameter, int))
        numbered = [parameter for parameter in used if isinstance(parameter, int)]
        self._num_parameters = _parameter_count(num_parameters, numbered, self._named, inherited_count)
        self._steps = steps_of(self._gates, self._num_modes, _positions_in_theta(used, self._named))

    @property
    def num_modes(self) -> int:
        """The number of modes, whether or not a gate touches them."""
        return self._num_modes

    @property
    def gates(self) -> tuple[Gate, ...]:
        """The gates; the first acts on the state first."""
        return self._gates

    @property
    def steps(self) -> Steps:
        """The gates as rotations and channels of one monomial each. For majax's own modules; not a stable interface."""
        return self._steps

    @property
    def num_parameters(self) -> int:
        """The length of θ."""
        return self._num_parameters

    @property
    def parameter_names(self) -> tuple[str, ...] | None:
        """In the order of θ, which is sorted with digits read as numbers (`t2` before `t10`); None if numbered."""
        return tuple(self._named) or None

    @property
    def parameter_symbols(self) -> tuple[str | Symbol, ...] | None:
        """`parameter_names`, with the SymPy symbol in place of each name that was given as one."""
        return tuple(self._named.values()) or None

    def angle_vector(self, theta: ThetaLike) -> np.ndarray:
        """θ as a vector, from any form that a function of the angles takes.

        Args:
            theta: in radians: a sequence, or a dict by name or symbol. Numbered parameters have the names `theta_0`,
                `theta_1`, and so on.

        Returns:
            A new float64 array of length `num_parameters`.

        Raises:
            InputError: if an angle is missing, unknown, or not real and finite.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.hopping((0, 1), "t"), majax.number_phase(0, "mu")])
            >>> circuit.angle_vector({"t": 0.1, "mu": 0.2})
            array([0.2, 0.1])
        """
        values = self._in_order(theta) if isinstance(theta, Mapping) else theta
        angles = np.atleast_1d(real_array(values, "the angles"))
        if angles.shape != (self._num_parameters,):
            got = len(angles) if angles.ndim == 1 else f"an array of shape {angles.shape}"
            raise InputError(f"wrong number of angles: expected {self._num_parameters} angles, but got {got}")
        return angles

    def bind(self, theta: ThetaLike) -> "Circuit":
        """The circuit with its angles fixed.

        Args:
            theta: in radians, as for `angle_vector`. For named parameters, a dict may also fix only some.

        Returns:
            A new circuit, whose parameters are those that were not fixed.

        Raises:
            InputError: if the angles do not fit the parameters.

        Example:
            >>> import majax
            >>> majax.Circuit(1, [majax.rotation((0, 1), parameter=0, scale=2)]).bind([0.25]).gates
            (rotation((0, 1), angle=0.5),)
        """
        values: dict[Parameter, ArrayLike] = {}
        if self._named and isinstance(theta, Mapping):
            values.update(_by_name(theta, self._named).items())
        else:
            keys = self._named or range(self._num_parameters)
            values.update(zip(keys, self.angle_vector(theta), strict=True))

        def bound(gate: Gate) -> Gate:
            if not isinstance(gate, UnitaryGate) or gate.parameter is None:
                return gate
            key = parameter_name(gate.parameter) if self._named else gate.parameter
            if key not in values:
                return gate
            angle = gate.scale * real_number(values[key], "an angle") + gate.offset
            return gate.with_angle(Angle.fixed(real_number(angle, "an angle")))

        return Circuit(self._num_modes, map(bound, self._gates))

    def inverse(self) -> "Circuit":
        """`U(θ)†`, which undoes this circuit at the same θ.

        Returns:
            The gates' inverses, in reverse order.

        Raises:
            InputError: if a gate is noise, or any other `LinearMap`.

        Example:
            >>> import majax
            >>> majax.Circuit(2, [majax.rotation((0, 1), angle=0.1), majax.rotation((1, 2), angle=0.2)]).inverse().gates
            (rotation((1, 2), angle=-0.2), rotation((0, 1), angle=-0.1))
        """
        return self.with_gates(gate.inverse() for gate in reversed(self._gates))

    def repeat(self, count: int) -> "Circuit":
        """This circuit several times over. `circuit * count` is the same.

        Args:
            count: from 0 up.

        Returns:
            A circuit that has the same parameters in each repeat.

        Raises:
            InputError: if `count` is not a whole number from 0 up, or the result would pass 10⁸ rotations.

        Example:
            >>> import majax
            >>> majax.Circuit(2, [majax.hopping((0, 1), parameter=0)]).repeat(3)
            <Circuit: 2 modes, 3 gates, 1 parameters>
        """
        count = whole_number(count, "the number of repeats")
        if count * max(len(self._gates), len(self._steps.gates)) > MAX_STEPS:
            raise InputError(f"{count:,} repeats would pass the limit of {MAX_STEPS:,} steps in a circuit")
        return self.with_gates(self._gates * count)

    def with_gates(self, gates: Iterable[Gate]) -> "Circuit":
        """Other gates on the same modes.

        Args:
            gates: in place of this circuit's.

        Returns:
            A new circuit. Numbered parameters keep their count, so the same θ fits it.

        Raises:
            InputError: if a gate does not fit the modes, or that count.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.hopping((0, 1), 0), majax.number_phase(0, 1)])
            >>> circuit.with_gates(circuit.gates[:1])
            <Circuit: 2 modes, 1 gates, 2 parameters>
        """
        return Circuit(self._num_modes, gates, None if self._named else self._num_parameters)

    def to_dict(self) -> dict[str, Any]:
        """The circuit as plain data for JSON, which `from_dict` reads back exactly. SymPy symbols become their names.

        Returns:
            A dict of `num_modes`, `num_parameters` and `gates`.

        Raises:
            InputError: if a gate is a `LinearMap` of your own function.

        Example:
            >>> import majax
            >>> majax.Circuit(1, [majax.rotation((0, 1), parameter=0)]).to_dict()["gates"]
            [{'kind': 'rotation', 'parameter': 0, 'scale': 1.0, 'offset': 0.0, 'indices': [0, 1]}]
        """
        gates = [gate_to_dict(gate) for gate in self._gates]
        return {"num_modes": self._num_modes, "num_parameters": self._num_parameters, "gates": gates}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Circuit":
        """A circuit from plain data.

        Args:
            data: what `to_dict` gave.

        Returns:
            The circuit that it describes.

        Raises:
            InputError: if it describes none.

        Example:
            >>> import majax
            >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
            >>> majax.Circuit.from_dict(circuit.to_dict()) == circuit
            True
        """
        with reading("a circuit"):
            return cls(data["num_modes"], [gate_from_dict(gate) for gate in data["gates"]], data["num_parameters"])

    def __len__(self) -> int:
        return len(self._gates)

    def __iter__(self) -> Iterator[Gate]:
        return iter(self._gates)

    @overload
    def __getitem__(self, index: int) -> Gate: ...

    @overload
    def __getitem__(self, index: slice) -> "Circuit": ...

    def __getitem__(self, index: int | slice) -> "Gate | Circuit":
        return self.with_gates(self._gates[index]) if isinstance(index, slice) else self._gates[index]

    def __add__(self, other: "Circuit") -> "Circuit":
        return Circuit(self._num_modes, [self, other]) if isinstance(other, Circuit) else NotImplemented

    __mul__ = repeat
    __rmul__ = repeat
    __array_ufunc__ = None  # Makes NumPy integers use __rmul__.

    def __eq__(self, other: object) -> bool:
        return self._arguments() == other._arguments() if isinstance(other, Circuit) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._arguments())

    def __reduce__(self) -> tuple[object, ...]:
        return Circuit, self._arguments()

    def __repr__(self) -> str:
        return f"<Circuit: {self._num_modes} modes, {len(self):,} gates, {self._num_parameters:,} parameters>"

    def _arguments(self) -> tuple[int, tuple[Gate, ...], int]:
        return self._num_modes, self._gates, self._num_parameters

    def _in_order(self, theta: Mapping[str | Symbol, ArrayLike]) -> list[ArrayLike]:
        if not self._named and len(theta) != self._num_parameters:
            raise InputError(f"wrong number of angles: expected {self._num_parameters} angles, but got {len(theta)}")
        names = self._named or dict.fromkeys(f"theta_{position}" for position in range(self._num_parameters))
        values = _by_name(theta, names)
        missing = [name for name in names if name not in values]
        if missing:
            raise InputError(f"the angles of the parameters {short(missing)} are missing")
        return [values[name] for name in names]


def _by_name(theta: Mapping[str | Symbol, ArrayLike], names: Collection[str]) -> dict[str, ArrayLike]:
    values = {parameter_name(key): value for key, value in theta.items()}
    if len(values) < len(theta):
        raise InputError("a parameter is repeated in the dict of angles")
    unknown = [name for name in values if name not in names]
    if unknown:
        raise InputError(f"unknown parameters {short(unknown)}: the circuit has {short(list(names))}")
    return values


def _flattened(items: object, num_modes: int) -> tuple[tuple[Gate, ...], int]:
    """Return the gates, and the most numbered parameters that a circuit among the items has."""
    if not isinstance(items, Iterable):
        raise InputError(f"gates must be a list of gates, not {short(items)}")
    gates: list[Gate] = []
    inherited_count = 0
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
            inherited_count = max(inherited_count, item.num_parameters)
    return tuple(gates), inherited_count


def _used_parameters(gates: Iterable[Gate]) -> list[Parameter]:
    """List each parameter once, in order of first use."""
    used = dict.fromkeys(gate.parameter for gate in gates if isinstance(gate, UnitaryGate))
    return [parameter for parameter in used if parameter is not None]


def _parameter_count(requested: int | None, numbered: list[int], names: Collection[str], inherited_count: int) -> int:
    """Return the length of θ. Numbered parameters may leave some of it unused; named ones may not."""
    if numbered and names:
        raise InputError(
            f"a circuit's parameters must be all numbered or all named, but it has {numbered[0]} "
            f"and {next(iter(names))!r}"
        )
    needed = len(names) if names else max(numbered, default=-1) + 1
    if requested is None:
        requested = needed if names else max(needed, inherited_count)
    count = whole_number(requested, "num_parameters")
    if count < needed or (names and count > needed):
        raise InputError(f"num_parameters={requested} is out of range: the gates use {needed} parameters")
    return count


def _positions_in_theta(parameters: Iterable[Parameter], names: Iterable[str]) -> dict[Parameter, int]:
    by_name = {name: position for position, name in enumerate(names)}
    return {
        parameter: parameter if isinstance(parameter, int) else by_name[parameter_name(parameter)]
        for parameter in parameters
    }
