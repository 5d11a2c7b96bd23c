"""What a caller lets a check use: its methods, and its budget."""

from collections.abc import Iterable
from dataclasses import dataclass

from majax.checks.result import Method
from majax.support.arguments import nonnegative_number
from majax.support.errors import InputError

SECOND_OPINIONS = (
    Method.STATE_VECTOR,
    Method.UNTRUNCATED,
    Method.HIGHER_LEVEL,
    Method.LARGEST_GATES,
    Method.LARGE_COEFFICIENTS,
    Method.ORDERS,
)


@dataclass(frozen=True)
class Effort:
    """What a check may use. Work is counted, not timed, so that every machine gives the same result.

    Args:
        work: the budget of one propagation, in live monomials summed over its rotations; 10⁸ take about a second. By
            default it follows the cost of what is checked. A check passes it only if nothing cheaper shows anything.
        methods: those that a second opinion may use, of "state vector", "nothing dropped", "higher level", "largest
            gates", "large coefficients" and, for cumulants, "difference of orders". It takes the first in this order
            that it can afford. By default all.

    Raises:
        InputError: for negative work, or an unknown method.

    Example:
        >>> import majax
        >>> circuit = majax.Circuit(2, [majax.excitation((0,), (1,), parameter=0)])
        >>> occupation = majax.build(majax.number_operator(2, [1]), circuit, [0], majax.Truncation(max_sines=1))
        >>> print(occupation.second_opinion(majax.Effort(methods=["higher level"]))([0.3]).method)
        higher level
    """

    work: float | None = None
    methods: Iterable[str] = SECOND_OPINIONS

    def __post_init__(self) -> None:
        if self.work is not None:
            object.__setattr__(self, "work", nonnegative_number(self.work, "work"))
        is_list = isinstance(self.methods, Iterable) and not isinstance(self.methods, str)
        given = tuple(self.methods) if is_list else (self.methods,)
        for method in given:
            if method not in SECOND_OPINIONS:
                known = ", ".join(f'"{each}"' for each in SECOND_OPINIONS)
                raise InputError(f"a second opinion's methods are {known}, not {method!r}")
        object.__setattr__(self, "methods", given)


def checked_effort(effort: object) -> Effort:
    if effort is not None and not isinstance(effort, Effort):
        raise InputError(f"effort must be a majax.Effort, not {effort!r}")
    return effort or Effort()


def budget_of(effort: Effort, default: float) -> float:
    return default if effort.work is None else effort.work
