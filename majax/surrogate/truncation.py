"""Which monomials and paths are dropped."""

from dataclasses import dataclass, fields

import numpy as np

from majax.support.checks import nonnegative_number, whole_number
from majax.support.errors import InputError

_LOWEST_LIMITS = {
    "max_length": 0,
    "max_unpaired": 0,
    "max_support": 0,
    "max_sines": 0,
    "max_pauli_weight": 0,
    "max_terms": 1,
}
PLAIN_RULES = ("max_support", "max_sines", "max_pauli_weight", "max_terms")  # which normal order does not take


@dataclass(frozen=True, repr=False)
class Truncation:
    """What a propagation drops. The rules apply to the observable, and again after every rotation.

    What is kept must pass them all. A limit of None, the default, is no limit, so `Truncation()` drops nothing.

    Args:
        max_length: the most Majorana operators in a monomial.
        keep_paired: exempt paired monomials, the products of `Z`, from `max_length`, `max_support` and
            `max_pauli_weight`. It is on by default.
        max_unpaired: the most modes that hold exactly one of their two operators.
        max_support: the most modes that a monomial touches.
        max_sines: the most sine factors on a path. Fixed multiples of π/2 do not branch, and do not count.
        min_coefficient: the smallest magnitude of a coefficient, in the observable's unit. `build` judges it at its
            `reference_angles`.
        normal_order: truncate strings of `a†`, `a` and `n − ⟨n⟩` in place of monomials, after every whole gate. Near
            the initial state this is far more accurate; at large angles it is unbounded. `keep_paired` plays no part.
            It is off by default.
        max_pauli_weight: the most qubits that a monomial acts on, as a Pauli string under Jordan-Wigner.
        max_terms: the most monomials. Of those that the other rules keep, the ones with the largest coefficients stay.
            `build` judges them at its `reference_angles`.

    Raises:
        InputError: if a limit is out of range, or two rules exclude each other: `max_terms` and `max_sines`; or
            `normal_order` and any limit but `max_length`, `max_unpaired` and `min_coefficient`.

    Example:
        >>> import majax
        >>> majax.Truncation(max_length=6, max_unpaired=4)
        Truncation(max_length=6, max_unpaired=4)
    """

    max_length: int | None = None
    keep_paired: bool = True
    max_unpaired: int | None = None
    max_support: int | None = None
    max_sines: int | None = None
    min_coefficient: float | None = None
    normal_order: bool = False
    max_pauli_weight: int | None = None
    max_terms: int | None = None

    def __post_init__(self) -> None:
        for name, lowest in _LOWEST_LIMITS.items():
            limit = getattr(self, name)
            if limit is not None:
                object.__setattr__(self, name, whole_number(limit, name, lowest, None))
        for name in ("keep_paired", "normal_order"):
            flag = getattr(self, name)
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {flag!r}")
            object.__setattr__(self, name, bool(flag))
        for name in PLAIN_RULES:
            if self.normal_order and getattr(self, name) is not None:
                raise InputError(
                    f"normal order takes max_length, max_unpaired and min_coefficient; for {name}, use the plain "
                    "cutoff, without normal_order"
                )
        if self.max_terms is not None and self.max_sines is not None:
            raise InputError(
                "max_terms and max_sines exclude each other: under max_sines a monomial has a coefficient for each "
                "number of sines, and no single one to be ranked by"
            )
        if self.min_coefficient is not None:
            object.__setattr__(self, "min_coefficient", nonnegative_number(self.min_coefficient, "min_coefficient"))

    @property
    def judges_coefficients(self) -> bool:
        """Whether what is kept depends on the angles."""
        return bool(self.min_coefficient) or self.max_terms is not None

    def __repr__(self) -> str:
        chosen = [(field.name, getattr(self, field.name)) for field in fields(self)]
        changed = [f"{name}={value}" for name, value in chosen if value != getattr(Truncation, name)]
        return f"Truncation({', '.join(changed)})"
