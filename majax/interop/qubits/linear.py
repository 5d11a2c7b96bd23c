"""Angles that are linear in a circuit's parameters."""

from dataclasses import dataclass

from majax.support.errors import InputError


@dataclass(frozen=True)
class Linear:
    """`offset + Σ scale · θ[position]`, over the pairs `(position, scale)` in `terms`."""

    offset: float
    terms: tuple[tuple[int, float], ...]

    def __add__(self, other: "Value") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.offset + other, self.terms)
        scales = dict(self.terms)
        for position, scale in other.terms:
            scales[position] = scales.get(position, 0.0) + scale
        return Linear(self.offset + other.offset, tuple(sorted(scales.items())))

    def __mul__(self, factor: "Value") -> "Linear":
        number = float(factor)
        return Linear(self.offset * number, tuple((position, scale * number) for position, scale in self.terms))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Linear":
        return self * -1

    def __sub__(self, other: "Value") -> "Linear":
        return self + -other

    def __rsub__(self, other: float) -> "Linear":
        return -self + other

    def __truediv__(self, divisor: "Value") -> "Linear":
        return self * (1 / float(divisor))

    def __rtruediv__(self, dividend: float) -> float:
        return dividend / float(self)

    def __float__(self) -> float:
        """Refuse, since whatever needs a plain number is not linear."""
        raise InputError("an angle is not linear in its parameters")


Value = float | Linear
