"""A gate's angle, `scale · θ[parameter] + offset`, and the parameters of a circuit."""

import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from majax.support.checks import real_number, whole_number
from majax.support.errors import InputError

# A circuit's angles: an array whose last axis runs over the parameters, or a dict by name or SymPy symbol.
ThetaLike = ArrayLike | Mapping[Any, ArrayLike]


class Angle(NamedTuple):
    """`parameter` is a position in θ, a name or a SymPy symbol. A fixed angle has None, and the scale 0."""

    parameter: Any
    scale: float
    offset: float

    def times(self, factor: float) -> "Angle":
        scale, offset = (real_number(value * factor + 0.0, "an angle") for value in (self.scale, self.offset))
        return Angle(self.parameter, scale, offset)


def checked_angle(parameter: Any, scale: Any, angle: Any, offset: Any) -> Angle:
    """`scale · θ[parameter] + offset`, or `scale · angle + offset`."""
    if (parameter is None) == (angle is None):
        raise InputError("a gate takes either a parameter or an angle; to shift a parameter, give an offset")
    scale, offset = real_number(scale, "the scale"), real_number(offset, "the offset")
    given = angle if parameter is None else parameter
    if _is_sympy(given) and given.free_symbols:
        parameter, slope, shift = _linear_form(given)
    elif parameter is None:
        slope, shift = 0.0, real_number(angle, "the angle")
    elif isinstance(parameter, str):
        slope, shift = 1.0, 0.0
    else:
        return Angle(whole_number(parameter, "a parameter that is not a name or a symbol"), scale, offset)
    return Angle(
        parameter, real_number(scale * slope + 0.0, "the scale"), real_number(scale * shift + offset, "the angle")
    )


def parameter_name(parameter: Any) -> str:
    if not isinstance(parameter, str) and not (_is_sympy(parameter) and parameter.is_Symbol):
        raise InputError(f"a parameter's name must be text or a SymPy symbol, not {parameter!r}")
    return str(getattr(parameter, "name", parameter))


def named_parameters(parameters: Iterable[Any]) -> dict[str, Any]:
    """Each name, in natural order (`t2` before `t10`), with its SymPy symbol or else itself."""
    named: dict[str, Any] = {}
    for parameter in parameters:
        name = parameter_name(parameter)
        if isinstance(named.get(name, name), str):
            named[name] = parameter
        elif not isinstance(parameter, str) and named[name] != parameter:
            raise InputError(f"two different SymPy symbols have the name {name!r}")
    return {name: named[name] for name in sorted(named, key=_natural_key)}


def _natural_key(name: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", name)
    return [(len(part.lstrip("0")), part.lstrip("0")) if k % 2 else part for k, part in enumerate(parts)], name


def _is_sympy(value: Any) -> bool:
    """Whoever holds a SymPy object has imported SymPy, so it need not be imported here."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(value, sympy.Expr)


def _linear_form(expression: Any) -> tuple[Any, float, float]:
    """The symbol, slope and intercept."""
    if len(expression.free_symbols) == 1:
        (symbol,) = expression.free_symbols
        for expand in (False, True):
            form = expression.expand() if expand else expression
            intercept, rest = form.as_independent(symbol, as_Add=True)
            slope, rest = rest.as_independent(symbol, as_Add=False)
            if rest == symbol:
                return symbol, real_number(slope, "a symbol's factor"), real_number(intercept, "an angle's constant")
    raise InputError(f"an angle must be linear in one symbol, like 2*t + pi/2, but it is {expression}")
