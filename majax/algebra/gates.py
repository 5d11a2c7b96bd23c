"""The kinds of gate, and the two that most circuits are made of: rotations and excitations."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from majax.algebra.angles import Angle, AngleLike, Parameter, ParameterLike, checked_angle
from majax.algebra.arguments import MAX_MODES, distinct_indices
from majax.algebra.monomials import (
    PADDING,
    POWERS_OF_I,
    index_tuples,
    mode_operators,
    padded,
    phase_power,
    sorting_sign,
)
from majax.algebra.operators import MajoranaOperator
from majax.support.arguments import finite_array, frozen
from majax.support.errors import InputError

# An excitation of rank k is 2²ᵏ⁻¹ rotations, and half as many for each control.
MAX_RANK = 10


class Gate:
    """Base of everything that a circuit holds. Gates are immutable, and are made by functions like `rotation`.

    Example:
        >>> import majax
        >>> isinstance(majax.dephasing(0, 0.1), majax.Gate)
        True
    """

    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        """The monomials of the gate's steps as padded indices, first step first, and each step's multiple of the angle.

        For majax's own modules; not a stable interface.
        """
        return np.zeros((0, 0), np.int32), np.zeros(0)

    def check_fits(self, num_modes: int) -> None:
        """Refuse modes that `expansion` does not show. For majax's own modules; not a stable interface."""

    def inverse(self) -> "Gate":
        """The gate that undoes this one.

        Returns:
            `U†`, which follows the same parameter.

        Raises:
            InputError: if the gate is noise, or any other `LinearMap`.

        Example:
            >>> import majax
            >>> majax.rotation((0, 1), parameter=0).inverse()
            rotation((0, 1), parameter=0, scale=-1.0)
        """
        raise InputError(f"only unitary gates have an inverse, and {self} is not one")

    def relabelled(self, new_modes: np.ndarray) -> "Gate":
        """With each mode `j` renamed `new_modes[j]`. For majax's own modules; not a stable interface."""
        raise InputError(f"the modes of {self} cannot be renamed")


@dataclass(frozen=True, kw_only=True)
class UnitaryGate(Gate):
    """Rotations whose angles are multiples of `φ = scale · θ[parameter] + offset`. If fixed, `parameter` is None."""

    parameter: Parameter | None
    scale: float
    offset: float

    def with_angle(self, angle: Angle) -> Self:
        """Return the same rotations with another `φ`. For majax's own modules; not a stable interface."""
        return replace(self, **angle._asdict())

    def inverse(self) -> Self:
        return self.with_angle(self._angle().times(-1))

    def _angle(self) -> Angle:
        return Angle(self.parameter, self.scale, self.offset)

    def _as_call(self, name: str, *arguments: object) -> str:
        """Return the call that makes this gate, without the arguments that have their defaults."""
        parts = [str(argument) for argument in arguments]
        if self.parameter is None:
            parts.append(f"angle={self.offset}")
        else:
            parts.append(f"parameter={self.parameter!r}")
            if self.scale != 1:
                parts.append(f"scale={self.scale}")
            if self.offset != 0:
                parts.append(f"offset={self.offset}")
        return f"{name}({', '.join(parts)})"


@dataclass(frozen=True, repr=False)
class Rotation(UnitaryGate):
    """`exp(−i φ M / 2)`, with `φ = scale · θ[parameter] + offset`. `rotation` makes one.

    Attributes:
        indices: the Majorana operators of `M`, ascending. The sign of sorting them has gone into `φ`.
        parameter: a position in θ, a name or a SymPy symbol; None if the angle is fixed.
        scale: 0 if the angle is fixed.
        offset: in radians. A fixed angle is kept here.

    Example:
        >>> import majax
        >>> gate = majax.rotation((2, 1), angle=0.3)
        >>> gate.indices, gate.parameter, gate.offset
        ((1, 2), None, -0.3)
    """

    indices: tuple[int, ...]

    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([self.indices], np.int32), np.ones(1)

    def relabelled(self, new_modes: np.ndarray) -> "Rotation":
        return rotation_by(relabelled_indices(self.indices, new_modes), self._angle())

    def __repr__(self) -> str:
        return self._as_call("rotation", self.indices)


@dataclass(frozen=True, repr=False)
class Excitation(UnitaryGate):
    """`exp(φ (T − T†))`, with `φ = scale · θ[parameter] + offset`. `excitation` makes one, and defines `T`.

    Attributes:
        sources: the modes that `T` empties, in the order given.
        targets: the modes that it fills.
        parameter: a position in θ, a name or a SymPy symbol; None if the angle is fixed.
        scale: 0 if the angle is fixed.
        offset: in radians. A fixed angle is kept here.

    Example:
        >>> import majax
        >>> gate = majax.excitation((0, 2), (1, 3), parameter="t")
        >>> gate.sources, gate.targets, gate.parameter
        ((0, 2), (1, 3), 't')
    """

    sources: tuple[int, ...]
    targets: tuple[int, ...]

    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        factors = self.targets + self.sources[::-1]
        modes = sorted(set(factors))
        if len(modes) == len(factors):
            order = sorted(range(len(factors)), key=factors.__getitem__)
            bits, weights = _excitation_template(tuple(order))
            return bits + 2 * np.array(modes, np.int32), weights
        indices, weights = _controlled_template(
            tuple(map(modes.index, self.sources)), tuple(map(modes.index, self.targets))
        )
        renamed = 2 * np.array(modes, np.int32)[indices // 2] + indices % 2
        return np.where(indices == PADDING, indices, renamed), weights

    def relabelled(self, new_modes: np.ndarray) -> "Excitation":
        sources = tuple(new_modes[list(self.sources)].tolist())
        targets = tuple(new_modes[list(self.targets)].tolist())
        return replace(self, sources=sources, targets=targets)

    def __repr__(self) -> str:
        return self._as_call("excitation", self.sources, self.targets)


@dataclass(frozen=True, repr=False)
class CompositeGate(UnitaryGate):
    """The rotations `exp(−i φ weights[k] M(monomials[k]) / 2)`, in order. `name` is the function that made it."""

    name: str
    monomials: tuple[tuple[int, ...], ...]
    weights: tuple[float, ...]

    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        return padded(self.monomials), np.array(self.weights)

    def inverse(self) -> "CompositeGate":
        return replace(super().inverse(), monomials=self.monomials[::-1], weights=self.weights[::-1])

    def relabelled(self, new_modes: np.ndarray) -> "CompositeGate":
        monomials = [relabelled_indices(monomial, new_modes) for monomial in self.monomials]
        return composite(self.name, monomials, self.weights, self._angle())

    def __repr__(self) -> str:
        modes = sorted({index // 2 for monomial in self.monomials for index in monomial})
        return self._as_call(self.name, f"<{len(self.monomials)} rotations on modes {modes}>")


class LinearMap(Gate):
    """A gate that acts on observables as any linear map. Propagation at known angles takes it; `build` does not.

    Args:
        function: gives the image of one monomial, in the Heisenberg picture. It takes the sorted indices and
            returns a dict of real coefficients by index tuple, or a `MajoranaOperator`.

    Raises:
        InputError: if `function` cannot be called.

    Example:
        >>> import majax
        >>> damp = majax.LinearMap(lambda monomial: {monomial: 0.5 ** len(monomial)})
        >>> print(majax.expectation(majax.number_operator(1), majax.Circuit(1, [damp]), [0]))
        0.625
    """

    def __init__(
        self, function: Callable[[tuple[int, ...]], Mapping[tuple[int, ...], float] | MajoranaOperator]
    ) -> None:
        if not callable(function):
            raise InputError(f"a LinearMap takes a function of a monomial, not {type(function).__name__}")
        self._function = function

    def apply(self, operator: MajoranaOperator) -> MajoranaOperator:
        """The image of an observable: `Σ c M → Σ c function(M)`.

        Args:
            operator: the observable.

        Returns:
            An operator on the same modes.

        Raises:
            InputError: if the function returns anything but real terms on those modes.

        Example:
            >>> import majax
            >>> damp = majax.LinearMap(lambda monomial: {monomial: 0.5 ** len(monomial)})
            >>> damp.apply(majax.MajoranaOperator(1, {(): 1.0, (0, 1): 1.0})).terms
            {(): 1.0, (0, 1): 0.25}
        """
        num_modes = operator.num_modes
        monomials = []
        factor_pairs = []
        for monomial, coefficient in zip(index_tuples(operator.rows), operator.coefficients.tolist(), strict=True):
            image = self._image(monomial, num_modes)
            monomials += [distinct_indices(key, "the linear map's monomial", 2 * num_modes) for key in image]
            factor_pairs += [(coefficient, value) for value in image.values()]
        coefficients = finite_array(factor_pairs, "the linear map's coefficients").reshape(-1, 2).prod(axis=1)
        return MajoranaOperator.from_arrays(num_modes, padded(monomials), coefficients)

    def _image(self, monomial: tuple[int, ...], num_modes: int) -> Mapping[tuple[int, ...], float]:
        image = self._function(monomial)
        if isinstance(image, MajoranaOperator) and image.num_modes == num_modes:
            return image.terms
        if not isinstance(image, Mapping):
            raise InputError(
                f"a linear map must return a dict of terms or an operator on {num_modes} modes, "
                f"but for {monomial} it returned {image!r}"
            )
        return image

    def __repr__(self) -> str:
        return f"LinearMap({getattr(self._function, '__name__', self._function)})"


def rotation(
    indices: Iterable[int],
    parameter: ParameterLike | None = None,
    scale: float = 1.0,
    *,
    angle: AngleLike | None = None,
    offset: float = 0.0,
) -> Rotation:
    """`exp(−i φ M / 2)`, with `φ = scale · θ[parameter] + offset` or `φ = scale · angle + offset`.

    It takes a monomial `P` that anticommutes with `M` to `cos φ · P + sin φ · iMP`, and leaves the others alone.

    Args:
        indices: the Majorana operators of the monomial `M`. Unsorted ones take their permutation's sign.
        parameter: a position in θ, a name or a SymPy symbol; None if `angle` is given.
        scale: multiplies the parameter or the angle.
        angle: in radians, or a SymPy expression that is linear in one symbol; None if `parameter` is given.
        offset: in radians. It is added last.

    Returns:
        The gate, for a `Circuit`.

    Raises:
        InputError: if an index is repeated or negative, or both or neither of `parameter` and `angle` are given.

    Example:
        >>> import majax
        >>> majax.rotation((2, 1), parameter=0)
        rotation((1, 2), parameter=0, scale=-1.0)
    """
    return rotation_by(distinct_indices(indices, "the rotation"), checked_angle(parameter, scale, angle, offset))


def excitation(
    sources: Iterable[int],
    targets: Iterable[int],
    parameter: ParameterLike | None = None,
    scale: float = 1.0,
    *,
    angle: AngleLike | None = None,
    offset: float = 0.0,
) -> Excitation:
    """`exp(φ (T − T†))`, with `T = a†[a] a†[b] … a[j] a[i]` and `φ` as in `rotation`.

    Args:
        sources: the modes `(i, j, …)` that `T` empties, from 1 to 10 of them.
        targets: as many modes `(a, b, …)`, which it fills. A mode that is also a source is a control: the other
            particles move only if it is occupied.
        parameter: a position in θ, a name or a SymPy symbol; None if `angle` is given.
        scale: multiplies the parameter or the angle.
        angle: in radians, or a SymPy expression that is linear in one symbol; None if `parameter` is given.
        offset: in radians. It is added last.

    Returns:
        The gate. For `k` sources and no control, it is `2²ᵏ⁻¹` commuting rotations.

    Raises:
        InputError: if the sources and the targets differ in number, either repeats a mode, or both or neither of
            `parameter` and `angle` are given. Also if every mode is a control: then `T = T†`, and nothing would move.

    Example:
        >>> import majax
        >>> majax.excitation((0, 2), (1, 3), parameter=0)
        excitation((0, 2), (1, 3), parameter=0)
    """
    sources = distinct_indices(sources, "the sources", MAX_MODES)
    targets = distinct_indices(targets, "the targets", MAX_MODES)
    if len(sources) != len(targets) or not 1 <= len(sources) <= MAX_RANK:
        raise InputError(
            f"an excitation needs as many targets as sources, from 1 to {MAX_RANK}, but has {sources} and {targets}"
        )
    if set(sources) == set(targets):
        raise InputError(
            f"every mode of the sources {sources} is repeated in the targets {targets}, so nothing moves; "
            "for a phase, use number_phase or number_number_phase"
        )
    return Excitation(sources, targets, **checked_angle(parameter, scale, angle, offset)._asdict())


def rotation_by(indices: tuple[int, ...], angle: Angle) -> Rotation:
    """Make a `rotation` from checked arguments."""
    ascending = tuple(sorted(indices))
    if indices != ascending:
        angle = angle.times(sorting_sign(indices))
    return Rotation(ascending, **angle._asdict())


def composite(name: str, monomials: list[tuple[int, ...]], weights: Iterable[float], angle: Angle) -> CompositeGate:
    """Return a `CompositeGate` from checked monomials whose indices may be unsorted."""
    signed = tuple(float(weight * sorting_sign(monomial)) for monomial, weight in zip(monomials, weights, strict=True))
    ascending = tuple(tuple(sorted(monomial)) for monomial in monomials)
    return CompositeGate(name, ascending, signed, **angle._asdict())


def relabelled_indices(indices: tuple[int, ...], new_modes: np.ndarray) -> tuple[int, ...]:
    return tuple(2 * int(new_modes[index // 2]) + index % 2 for index in indices)


@lru_cache(maxsize=1024)
def _excitation_template(order: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the rotations of an excitation, if `order` sorts the factors of `T` by mode.

    Returns `bits[rotation, factor]`, which picks `m[2j + bit]` from the factor's mode `j`, and each rotation's weight.
    """
    count = len(order)
    binary_places = np.arange(count)[::-1]
    bits = (np.arange(2**count)[:, None] >> binary_places) & 1
    # m[2j+1] comes with −i in a† and with +i in a. A sorted product is M, or −i M.
    creates = np.array(order) < count // 2
    power_of_i = bits @ np.where(creates, -1, 1) - phase_power(count)
    # A term c M of T gives 2i Im(c) M in T − T†, and a rotation's exponent is −i weight M / 2.
    weights = -4 * sorting_sign(order) * POWERS_OF_I[power_of_i % 4].imag / 2**count
    kept = weights != 0
    return frozen(bits[kept].astype(np.int8)), frozen(weights[kept])


@lru_cache(maxsize=1024)
def _controlled_template(sources: tuple[int, ...], targets: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return `Excitation.expansion` for sources and targets that have modes in common.

    `T` is a plain excitation times each control's `n = (1 + M(2j, 2j+1)) / 2`, and all these factors commute.
    """
    controls = [mode for mode in sources if mode in targets]
    emptied = tuple(mode for mode in sources if mode not in controls)
    filled = tuple(mode for mode in targets if mode not in controls)
    # Moving the controls to the front of both lists makes the factors `n`.
    sign = sorting_sign([sources.index(mode) for mode in (*controls, *emptied)])
    sign *= sorting_sign([targets.index(mode) for mode in (*controls, *filled)])
    indices, weights = Excitation(emptied, filled, **Angle.fixed(0.0)._asdict()).expansion()
    terms = dict(zip(map(tuple, indices.tolist()), sign * weights / 2 ** len(controls), strict=True))
    for mode in controls:
        for monomial, weight in list(terms.items()):
            # A pair sorts in without a sign. Its factor i and the monomial's, if that has one, make −1.
            terms[tuple(sorted(monomial + mode_operators(mode)))] = -weight if phase_power(len(monomial)) else weight
    monomials = sorted(terms)
    return frozen(padded(monomials)), frozen(np.array([terms[monomial] for monomial in monomials]))
