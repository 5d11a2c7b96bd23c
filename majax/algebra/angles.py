"""A gate's angle, `scale · θ[parameter] + offset`, and the parameters of a circuit."""

import re
import sys
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple, Protocol, SupportsFloat, SupportsIndex, TypeGuard

from numpy.typing import ArrayLike

from majax.support.arguments import real_number, whole_number
from majax.support.errors import InputError


class Expression(Protocol):
    """What majax uses of a SymPy expression. SymPy is optional, and ships no types."""

    @property
    def free_symbols(self) -> "Collection[Symbol]": ...

    def expand(self) -> "Expression": ...

    def as_independent(self, symbol: "Symbol", /, *, as_Add: bool) -> tuple["Expression", "Expression"]: ...


class Symbol(Expression, Protocol):
    """A SymPy symbol."""

    name: str


# A parameter as a gate stores it: a position in θ, a name or a symbol.
Parameter = int | str | Symbol
# A parameter as a gate constructor takes it. An expression must be linear in one symbol.
ParameterLike = SupportsIndex | str | Expression
# One gate's angle: a real number, or an expression that is linear in one symbol.
AngleLike = SupportsFloat | Expression
# A circuit's angles: an array whose last axis runs over the parameters, or a dict by name or SymPy symbol.
# The keys are `Any` because `Mapping` is invariant in them: `str | Symbol` would refuse a `dict[str, float]`.
ThetaLike = ArrayLike | Mapping[Any, ArrayLike]


class Angle(NamedTuple):
    """`scale · θ[parameter] + offset`. A fixed angle has the parameter None, and the scale 0."""

    parameter: Parameter | None
    scale: float
    offset: float

    @classmethod
    def fixed(cls, value: float) -> "Angle":
        return cls(None, 0.0, value)

    def times(self, factor: float) -> "Angle":
        # Adding 0.0 replaces −0.0 by 0.0, here and below.
        scale = real_number(self.scale * factor + 0.0, "an angle")
        offset = real_number(self.offset * factor + 0.0, "an angle")
        return Angle(self.parameter, scale, offset)


def checked_angle(parameter: ParameterLike | None, scale: float, angle: AngleLike | None, offset: float) -> Angle:
    """Return `scale · θ[parameter] + offset`, or `scale · angle + offset`."""
    if (parameter is None) == (angle is None):
        raise InputError("a gate takes either a parameter or an angle; to shift a parameter, give an offset")
    scale = real_number(scale, "the scale")
    offset = real_number(offset, "the offset")
    given = angle if parameter is None else parameter
    if _is_sympy(given) and given.free_symbols:
        unscaled = _linear_form(given)
    elif parameter is None:
        unscaled = Angle.fixed(real_number(angle, "the angle"))
    elif isinstance(parameter, str):
        unscaled = Angle(parameter, 1.0, 0.0)
    else:
        return Angle(whole_number(parameter, "a parameter that is not a name or a symbol"), scale, offset)
    return Angle(
        unscaled.parameter,
        real_number(scale * unscaled.scale + 0.0, "the scale"),
        real_number(scale * unscaled.offset + offset, "the angle"),
    )


def parameter_name(parameter: object) -> str:
    if not isinstance(parameter, str) and not _is_symbol(parameter):
        raise InputError(f"a parameter's name must be text or a SymPy symbol, not {parameter!r}")
    return str(getattr(parameter, "name", parameter))


def named_parameters(parameters: Iterable[str | Symbol]) -> dict[str, str | Symbol]:
    """Return each name, in natural order (`t2` before `t10`), with its SymPy symbol or else itself."""
    named: dict[str, str | Symbol] = {}
    for parameter in parameters:
        name = parameter_name(parameter)
        if name not in named or isinstance(named[name], str):
            named[name] = parameter
        elif not isinstance(parameter, str) and named[name] != parameter:
            raise InputError(f"two different SymPy symbols have the name {name!r}")
    return {name: named[name] for name in sorted(named, key=_natural_key)}


def _natural_key(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """Return the key that sorts names in natural order.

    Runs of digits compare by length and then as text, because `int` refuses very long ones.
    """
    key: list[str | tuple[int, str]] = []
    for position, part in enumerate(re.split(r"([0-9]+)", name)):
        if position % 2:
            digits = part.lstrip("0")
            key.append((len(digits), digits))
        else:
            key.append(part)
    return key, name


def _is_sympy(value: object) -> TypeGuard[Expression]:
    """Say whether the value is SymPy's. Whoever holds such an object has imported SymPy, so it is not imported here."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Expr)


def _is_symbol(value: object) -> bool:
    return _is_sympy(value) and getattr(value, "is_Symbol", False)


def _linear_form(expression: Expression) -> Angle:
    """Write the expression as `factor · symbol + constant`. Expanding is slow, so it is tried second."""
    if len(expression.free_symbols) == 1:
        (symbol,) = expression.free_symbols
        for expand in (False, True):
            form = expression.expand() if expand else expression
            constant, term = form.as_independent(symbol, as_Add=True)
            factor, rest = term.as_independent(symbol, as_Add=False)
            if rest == symbol:
                scale = real_number(factor, "a symbol's factor")
                offset = real_number(constant, "an angle's constant")
                return Angle(symbol, scale, offset)
    raise InputError(f"an angle must be linear in one symbol, like 2*t + pi/2, but it is {expression}")
