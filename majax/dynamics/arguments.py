"""Checks of the arguments that this package's functions share."""

from collections.abc import Iterable

from majax.algebra.complex_operators import AnyOperator, ComplexOperator, as_complex
from majax.support.errors import InputError

Operators = AnyOperator | Iterable[AnyOperator]


def operator_list(operators: Operators, num_modes: int) -> list[ComplexOperator]:
    """Return a list of checked operators, from one of either kind or from several."""
    given = list(operators) if isinstance(operators, Iterable) else [operators]
    if not given:
        raise InputError("the list of operators is empty")
    return [as_complex(operator, num_modes) for operator in given]
