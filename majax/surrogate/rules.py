"""The table of truncation rules: a row for each limit of `Truncation`, with all that other modules know of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from majax.support.arguments import nonnegative_number, whole_number
from majax.support.messages import Argument, Remedy

PARITY_STEP = 2  # symmetry often empties every other length, count of unpaired modes, or count of sines


class Engine(Enum):
    """What applies a truncation. The values are how messages name them."""

    MONOMIALS = "the plain cutoff"
    NORMAL_ORDER = "normal order"
    EVOLVED_STATE = "an evolved state"
    CORRELATION = "a correlation function"
    IMAGINARY_TIME = "imaginary time"


class Sizes(NamedTuple):
    """The largest of each kind among the observables' terms, and the most that one gate adds to a monomial.

    The defaults are those of double excitations, and of an observable that needs no room.
    """

    length: int = 0
    unpaired: int = 0
    support: int = 0
    pauli_weight: int = 0
    coefficient: float = math.inf  # the identity's aside
    terms: int = 0  # how many there are
    growth: int = PARITY_STEP
    pauli_growth: int = PARITY_STEP


class Flag(NamedTuple):
    """A rule's option on the command line."""

    metavar: str
    meaning: str


@dataclass(frozen=True, eq=False)
class Rule:
    """One limit. A *level* is a step of its cutoff that is large enough to change what is kept.

    Attributes:
        argument: its name as a field of `Truncation`, its flag, and its words.
        lowest: the least whole number that it takes; None if it takes any real number from 0 up.
        next_level: the cutoff one level above a given one, and high enough for the observables' own terms.
        judges_bits: whether it depends on a monomial's bits alone, so that `Limits` applies it.
        factor: for a rule that judges coefficients, what one level multiplies its cutoff by.
        refusals: the engines that do not take it, each with the reason.
        flag: None if the commands have no option for it.
    """

    argument: Argument
    lowest: int | None
    next_level: Callable[[float, Sizes], float]
    judges_bits: bool = False
    factor: float | None = None
    refusals: Mapping[Engine, str] = field(default_factory=dict)
    flag: Flag | None = None

    @property
    def name(self) -> str:
        return self.argument.python

    @property
    def judges_coefficients(self) -> bool:
        """Whether what it keeps depends on the angles."""
        return self.factor is not None

    @property
    def keeps_more_as_it_falls(self) -> bool:
        return self.factor is not None and self.factor < 1

    def checked(self, cutoff: object) -> float:
        if self.lowest is None:
            return nonnegative_number(cutoff, self.name)
        return whole_number(cutoff, self.name, self.lowest, None)

    def scaled(self, cutoff: float, levels: float) -> float:
        """A cutoff on coefficients, raised by any real number of levels."""
        assert self.factor is not None
        scaled = cutoff * self.factor**levels
        return scaled if self.lowest is None else math.ceil(scaled)


# Each costs a few times the work of the level before, as a level of `max_length` does.
_THRESHOLD_DIVISOR = 10
_TERMS_FACTOR = 8
_ONLY_FOR_MONOMIALS = {Engine.NORMAL_ORDER: "strings are cut by their length, unpaired modes and coefficient alone"}

MIN_COEFFICIENT = Rule(
    Argument.named("min_coefficient", "the threshold"),
    lowest=None,
    next_level=lambda cutoff, sizes: min(cutoff, sizes.coefficient) / _THRESHOLD_DIVISOR,
    factor=1 / _THRESHOLD_DIVISOR,
)
MAX_TERMS = Rule(
    Argument.named("max_terms", "the limit on terms"),
    lowest=1,
    next_level=lambda cutoff, sizes: max(cutoff * _TERMS_FACTOR, sizes.terms),
    factor=_TERMS_FACTOR,
    refusals=_ONLY_FOR_MONOMIALS,
    flag=Flag("N", "keep this many monomials, those with the largest coefficients"),
)
MAX_UNPAIRED = Rule(
    Argument.named("max_unpaired", "the limit on unpaired modes"),
    lowest=0,
    next_level=lambda cutoff, sizes: max(cutoff + PARITY_STEP, sizes.unpaired),
    judges_bits=True,
    flag=Flag("U", "keep monomials with up to this many unpaired modes"),
)
MAX_SUPPORT = Rule(
    Argument.named("max_support", "the limit on the support"),
    lowest=0,
    next_level=lambda cutoff, sizes: max(cutoff + sizes.growth // 2, sizes.support),
    judges_bits=True,
    refusals=_ONLY_FOR_MONOMIALS,
)
MAX_PAULI_WEIGHT = Rule(
    Argument.named("max_pauli_weight", "the limit on the Pauli weight"),
    lowest=0,
    next_level=lambda cutoff, sizes: max(cutoff + sizes.pauli_growth, sizes.pauli_weight),
    judges_bits=True,
    refusals=_ONLY_FOR_MONOMIALS,
    flag=Flag("Q", "keep monomials whose Pauli string has up to this many qubits, and all paired ones"),
)
MAX_SINES = Rule(
    Argument.named("max_sines", "the limit on sines"),
    lowest=0,
    next_level=lambda cutoff, sizes: cutoff + PARITY_STEP,
    refusals={**_ONLY_FOR_MONOMIALS, Engine.IMAGINARY_TIME: "it has no rotations, whose sine branches the rule counts"},
)
MAX_LENGTH = Rule(
    Argument("max_length", ("--max-length", "--lengths"), "the length cutoff"),
    lowest=0,
    next_level=lambda cutoff, sizes: max(cutoff + sizes.growth, sizes.length),
    judges_bits=True,
    flag=Flag("W", "keep monomials of up to this many Majorana operators, and all paired ones"),
)

# From the one whose next level costs least, which is the order that an error estimate raises them in.
RULES = (MIN_COEFFICIENT, MAX_TERMS, MAX_UNPAIRED, MAX_SUPPORT, MAX_PAULI_WEIGHT, MAX_SINES, MAX_LENGTH)
RULES_BY_NAME = {rule.name: rule for rule in RULES}

NORMAL_ORDER = Argument.named("normal_order", "normal order")
NORMAL_ORDER_REFUSALS = {
    Engine.EVOLVED_STATE: "normal order truncates an observable about the initial state, and has no rule for the "
    "state itself (majax.expectation takes it, with a list of observables)",
    Engine.CORRELATION: "normal order is taken about a state, and the right operator leaves none (a PreparedState may "
    "still use it for its own circuit)",
    Engine.IMAGINARY_TIME: "normal order is taken about an initial state that the evolution stays near, and cooling "
    "moves far from its own, infinite temperature",
}

USE_PLAIN_CUTOFF = Remedy("use the plain cutoff, without ", NORMAL_ORDER)
