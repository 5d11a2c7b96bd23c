"""Which monomials and paths are dropped."""

from dataclasses import dataclass, fields

import numpy as np

from majax.support.checks import nonnegative_number, whole_number
from majax.support.errors import InputError


@dataclass(frozen=True, repr=False)
class Truncation:
    """Rules that apply to the observable, and again after every rotation. `Truncation()` drops nothing.

    Args:
        max_length: the most Majorana operators in a monomial.
        keep_paired: exempt paired monomials from `max_length` and `max_support`.
        max_unpaired: the most modes that hold exactly one of their two operators.
        max_support: the most modes that a monomial touches.
        max_sines: the most sine factors on a path. Fixed multiples of π/2 do not branch, and do not count.
        min_coefficient: the smallest magnitude of a coefficient. `build` judges it at its `reference_angles`.
        normal_order: truncate strings of `a†`, `a` and `n − ⟨n⟩` in place of monomials, after every whole gate. Near
            the initial state this is far more accurate; at large angles it is unbounded. `keep_paired` plays no part.

    >>> Truncation(max_length=6, max_unpaired=4)
    Truncation(max_length=6, max_unpaired=4)
    """

    max_length: int | None = None
    keep_paired: bool = True
    max_unpaired: int | None = None
    max_support: int | None = None
    max_sines: int | None = None
    min_coefficient: float | None = None
    normal_order: bool = False

    def __post_init__(self) -> None:
        for name in ("max_length", "max_unpaired", "max_support", "max_sines"):
            limit = getattr(self, name)
            if limit is not None:
                object.__setattr__(self, name, whole_number(limit, name, 0, None))
        for name in ("keep_paired", "normal_order"):
            flag = getattr(self, name)
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {flag!r}")
            object.__setattr__(self, name, bool(flag))
        for name in ("max_support", "max_sines"):
            if self.normal_order and getattr(self, name) is not None:
                raise InputError(
                    f"normal order takes max_length, max_unpaired and min_coefficient; for {name}, use the plain "
                    "cutoff, without normal_order"
                )
        if self.min_coefficient is not None:
            object.__setattr__(self, "min_coefficient", nonnegative_number(self.min_coefficient, "min_coefficient"))

    def __repr__(self) -> str:
        chosen = [(field.name, getattr(self, field.name)) for field in fields(self)]
        changed = [f"{name}={value}" for name, value in chosen if value != getattr(Truncation, name)]
        return f"Truncation({', '.join(changed)})"
