"""The truncations that a search climbs through when the user has chosen none."""

from math import comb

from majax.surrogate.truncation import Truncation

FIRST = Truncation(max_length=6, max_unpaired=4)

_RUNGS = (FIRST, *(Truncation(max_length=length, max_unpaired=length - 2) for length in (8, 10, 12)))


def next_rung(truncation: Truncation, num_modes: int) -> tuple[Truncation, float] | None:
    """The next truncation, and how many times as many monomials it admits. None if there is none that admits more."""
    if truncation not in _RUNGS[:-1]:
        return None
    higher = _RUNGS[_RUNGS.index(truncation) + 1]
    growth = _admitted(higher, num_modes) / _admitted(truncation, num_modes)
    return (higher, growth) if growth > 1 else None


def _admitted(truncation: Truncation, num_modes: int) -> int:
    assert truncation.max_length is not None and truncation.max_unpaired is not None
    return sum(
        comb(num_modes, unpaired) * 2**unpaired * comb(num_modes - unpaired, pairs)
        for unpaired in range(0, min(truncation.max_unpaired, num_modes) + 1, 2)
        for pairs in range((truncation.max_length - unpaired) // 2 + 1)
    )
