"""Numbers, and choices of qubits or bits. Each is read once, into a function of the names in scope."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from majax.interop.openqasm.tokens import Tokens
from majax.interop.qubits.linear import Linear, Value
from majax.interop.qubits.program import Bit
from majax.support.errors import InputError


class Qubits(NamedTuple):
    numbers: Sequence[int]
    is_register: bool

    def one(self, index: int) -> "Qubits":
        return Qubits((self.numbers[_place(index, len(self.numbers))],), False)


class Bits(NamedTuple):
    register: int
    places: Sequence[int]

    def each(self) -> list[Bit]:
        return [Bit(self.register, place) for place in self.places]


Scope = dict[str, Value | Qubits | Bits]
Expression = Callable[[Scope], Value]
Selection = Callable[[Scope, int], Sequence[int]]  # the places that it picks among so many
Kind = TypeVar("Kind", Qubits, Bits)

CONSTANTS: dict[int, Scope] = {
    2: {"pi": math.pi, "π": math.pi},
    3: {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e},
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "sqrt")},
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "ln": math.log,
    "floor": lambda number: float(math.floor(number)),
    "ceiling": lambda number: float(math.ceil(number)),
    "float": float,
    "int": int,
    "uint": int,
}
_LARGEST_WHOLE = 2**64


def whole(value: Value, what: str) -> int:
    if not isinstance(value, int):
        raise InputError(f"{what} must be a fixed whole number")
    return value


def look_up(scope: Scope, name: str, kind: type[Kind]) -> Kind:
    found = scope.get(name)
    if not isinstance(found, kind):
        raise InputError(f"{name!r} is not declared as {kind.__name__.lower()}")
    return found


class Expressions:
    """Reads expressions. In version 3 whole numbers stay `int`, and their quotient is rounded down.

    Attributes:
        roundings: by line, a quotient that lost its fraction where a real number was wanted.
    """

    def __init__(self, tokens: Tokens, version: int) -> None:
        self.roundings: dict[int, str] = {}
        self._tokens = tokens
        self._version = version
        self._wants_real = False

    def real(self) -> Expression:
        self._wants_real = True
        return self._sum()

    def integer(self) -> Expression:
        self._wants_real = False
        return self._sum()

    def values(self) -> Callable[[Scope], Sequence[int]]:
        """Read what a loop runs over."""
        if self._tokens.accept("{"):
            members = self._tokens.listed(self.integer, "}")
            return lambda scope: [whole(member(scope), "a loop's value") for member in members]
        self._tokens.expect("[")
        start, step, stop = self._range(self.integer())
        if start is None or stop is None:
            raise InputError("a loop's range needs a start and an end")
        return lambda scope: _inclusive(*(whole(part(scope), "a loop's range") for part in (start, step, stop)))

    def selection(self) -> Selection:
        """Read an index, a range or a set in brackets, after the opening one."""
        tokens = self._tokens
        if tokens.accept("{"):
            members = tokens.listed(self.integer, "}")
            tokens.expect("]")
            return lambda scope, size: [_place(member(scope), size) for member in members]
        first = None if tokens.next == ":" else self.integer()
        if first is not None and tokens.accept("]"):
            index = first
            return lambda scope, size: (_place(index(scope), size),)
        start, step, stop = self._range(first)

        def places(scope: Scope, size: int) -> range:
            stride = whole(step(scope), "a range's step")
            lowest, highest = (0, size - 1) if stride > 0 else (size - 1, 0)
            begin = lowest if start is None else _place(start(scope), size)
            end = highest if stop is None else _place(stop(scope), size)
            if not (chosen := _inclusive(begin, stride, end)):
                raise InputError(f"the range from {begin} to {end} in steps of {stride} is empty")
            return chosen

        return places

    def _range(self, start: Expression | None) -> tuple[Expression | None, Expression, Expression | None]:
        """Read the rest of `start:stop]` or `start:step:stop]`."""
        tokens = self._tokens
        tokens.expect(":")
        step = None
        stop = None if tokens.next in (":", "]") else self.integer()
        if tokens.accept(":"):
            step = stop
            stop = None if tokens.next == "]" else self.integer()
        tokens.expect("]")
        return start, step or (lambda scope: 1), stop

    def _sum(self) -> Expression:
        first = self._product()
        rest = []
        while self._tokens.next in ("+", "-"):
            rest.append((operator.add if self._tokens.take() == "+" else operator.sub, self._product()))
        return _chain(first, rest) if rest else first

    def _product(self) -> Expression:
        first = self._signed()
        rest = []
        while self._tokens.next in ("*", "/", "%"):
            operation = {"*": _times, "/": self._division(), "%": _remainder}[self._tokens.take()]
            rest.append((operation, self._signed()))
        return _chain(first, rest) if rest else first

    def _division(self) -> Callable[[Value, Value], Value]:
        line = self._tokens.line
        wants_real = self._wants_real

        def divide(left: Value, right: Value) -> Value:
            if self._version == 2 or not isinstance(left, int) or not isinstance(right, int):
                return left / right
            if wants_real and left % right:
                self.roundings.setdefault(line, f"{left}/{right} is {left // right}")
            return left // right

        return divide

    def _signed(self) -> Expression:
        tokens = self._tokens
        if tokens.next in ("+", "-"):
            sign = 1 if tokens.take() == "+" else -1
            operand = self._signed()
            return lambda scope: sign * operand(scope)
        base = self._atom()
        if tokens.next == "^" and self._version == 3:
            raise InputError("'^' is not a power in OpenQASM 3; write '**'")
        if tokens.next in ("^", "**"):
            tokens.take()
            return _chain(base, [(_power, self._signed())])
        return base

    def _atom(self) -> Expression:
        tokens = self._tokens
        if tokens.accept("("):
            inner = self._sum()
            tokens.expect(")")
            return inner
        if tokens.next.lstrip(".")[:1].isdecimal():
            number = _number(tokens.take())
            return lambda scope: number
        if not tokens.next.isidentifier():
            raise tokens.unexpected("a number")
        name = tokens.take()
        if name in ("float", "int", "uint") and tokens.accept("["):
            tokens.skip_past("]")
        if not tokens.accept("("):
            return lambda scope: _variable(scope, name)
        if name not in _FUNCTIONS:
            raise InputError(f"the function {name!r} is not known")
        argument = self._sum()
        tokens.expect(")")
        return lambda scope: _FUNCTIONS[name](float(argument(scope)))


def _chain(first: Expression, rest: Sequence[tuple[Callable[[Value, Value], Value], Expression]]) -> Expression:
    def evaluate(scope: Scope) -> Value:
        value = first(scope)
        for operation, operand in rest:
            value = operation(value, operand(scope))
        return value

    return evaluate


def _number(text: str) -> float:
    if text[:2].lower() in ("0x", "0b", "0o"):
        return int(text, 0)
    return int(text) if text.replace("_", "").isdecimal() else float(text)


def _variable(scope: Scope, name: str) -> Value:
    value = scope.get(name)
    if not isinstance(value, int | float | Linear):
        raise InputError(f"{name!r} is not declared as a number")
    return value


def _times(left: Value, right: Value) -> Value:
    """Multiply. A whole number that no integer type holds becomes real, so that it cannot grow without end."""
    result = left * right
    return float(result) if isinstance(result, int) and abs(result) > _LARGEST_WHOLE else result


def _remainder(left: Value, right: Value) -> Value:
    return left % right if isinstance(left, int) and isinstance(right, int) else float(left) % float(right)


def _power(base: Value, exponent: Value) -> Value:
    result = math.pow(float(base), float(exponent))
    if isinstance(base, int) and isinstance(exponent, int) and exponent >= 0 and abs(result) <= _LARGEST_WHOLE:
        return int(base**exponent)
    return result


def _place(index: Value, size: int) -> int:
    """Return the place of an index, which counts from the end if it is negative."""
    place = whole(index, "an index")
    if not -size <= place < size:
        raise InputError(f"the index {place} is out of range for a register of {size:,}")
    return place % size


def _inclusive(start: int, step: int, stop: int) -> range:
    if not step:
        raise InputError("a range's step cannot be 0")
    return range(start, stop + (1 if step > 0 else -1), step)
