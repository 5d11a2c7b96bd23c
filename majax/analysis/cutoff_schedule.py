"""The order in which a cutoff is raised, from the cheapest truncation on."""

from dataclasses import dataclass, replace
from math import comb

from majax.surrogate.truncation import Truncation

DEFAULT_LENGTH = 6  # where an optimisation starts if the user has chosen no truncation

_PAIR = 2  # a gate that keeps the parity changes lengths and unpaired modes by multiples of this


@dataclass(frozen=True)
class CutoffSchedule:
    """Truncations of rising `max_length`, each called a *level*.

    Attributes:
        rules: what all levels share.
        unpaired_margin: if given, each level's `max_unpaired` is this far below its `max_length`.

    >>> schedule = CutoffSchedule(range(6, 9, 2), unpaired_margin=2)
    >>> schedule.after(schedule.first)
    Truncation(max_length=8, max_unpaired=6)
    """

    lengths: range
    rules: Truncation = Truncation()  # noqa: RUF009 (it is frozen)
    unpaired_margin: int | None = None

    @classmethod
    def up_to_exact(cls, rules: Truncation, shortest: int, growth: int, num_modes: int) -> "CutoffSchedule":
        """Lengths that rise by `growth` until no monomial is too long; or only the one that `rules` fix."""
        if rules.max_length is not None:
            return cls(range(rules.max_length, rules.max_length + 1), rules)
        first = max(shortest, _PAIR)
        return cls(range(first, max(first, 2 * num_modes) + growth, growth), rules)

    @property
    def first(self) -> Truncation:
        return self.level(self.lengths[0])

    def level(self, length: int) -> Truncation:
        if self.unpaired_margin is None:
            return replace(self.rules, max_length=length)
        return replace(self.rules, max_length=length, max_unpaired=length - self.unpaired_margin)

    def after(self, level: Truncation) -> Truncation | None:
        """None after the last level, and after a truncation that is no level."""
        length = level.max_length
        if length is None or length not in self.lengths[:-1] or level != self.level(length):
            return None
        return self.level(length + self.lengths.step)


def with_fewer_unpaired(level: Truncation, fewest: int, below: int) -> list[Truncation]:
    """Cheaper forms of a level, by rising `max_unpaired`. There are none if the level fixes that itself."""
    if level.max_unpaired is not None:
        return []
    return [replace(level, max_unpaired=count) for count in range(max(fewest, _PAIR), below, _PAIR)]


def count_admitted(level: Truncation, num_modes: int) -> int:
    """The even monomials that are within both the level's `max_length` and its `max_unpaired`."""
    assert level.max_length is not None and level.max_unpaired is not None
    return sum(
        comb(num_modes, unpaired) * 2**unpaired * comb(num_modes - unpaired, paired)
        for unpaired in range(0, min(level.max_unpaired, num_modes) + 1, _PAIR)
        for paired in range((level.max_length - unpaired) // _PAIR + 1)
    )
