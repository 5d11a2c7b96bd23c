"""Which monomials and paths are dropped."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from majax.support.errors import InputError
from majax.support.messages import Message, Remedy
from majax.surrogate.rules import (
    MAX_SINES,
    MAX_TERMS,
    NORMAL_ORDER,
    NORMAL_ORDER_REFUSALS,
    RULES,
    USE_PLAIN_CUTOFF,
    Engine,
    Rule,
)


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
        for rule in RULES:
            cutoff = getattr(self, rule.name)
            if cutoff is not None:
                object.__setattr__(self, rule.name, rule.checked(cutoff))
        for name in ("keep_paired", "normal_order"):
            flag = getattr(self, name)
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {flag!r}")
            object.__setattr__(self, name, bool(flag))
        if self.normal_order:
            require_taken(self, Engine.NORMAL_ORDER)
        if self.max_terms is not None and self.max_sines is not None:
            reason = "a monomial then has a coefficient for each number of sines, and no single one to be ranked by"
            raise InputError(Message(MAX_TERMS.argument, " and ", MAX_SINES.argument, " exclude each other: ", reason))

    @property
    def judges_coefficients(self) -> bool:
        """Whether what is kept depends on the angles."""
        return any(rule.judges_coefficients for rule in cutoffs_of(self))

    def for_command(self, flags: Collection[str]) -> str:
        """The words of a command's message. For majax's own modules; not a stable interface."""
        words = [
            name.replace("_", " ") + ("" if value is True else f" {value}") for name, value in self._changed().items()
        ]
        return f"the truncation ({', '.join(words)})" if words else "no truncation"

    def _changed(self) -> dict[str, object]:
        """The fields that differ from their defaults."""
        chosen = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in chosen.items() if value != getattr(Truncation, name)}

    def __repr__(self) -> str:
        return f"Truncation({', '.join(f'{name}={value}' for name, value in self._changed().items())})"


def cutoffs_of(truncation: Truncation) -> dict[Rule, float]:
    """The rules in use, in the table's order, each with its cutoff. A threshold of zero is not in use."""
    cutoffs = {rule: getattr(truncation, rule.name) for rule in RULES}
    return {
        rule: cutoff
        for rule, cutoff in cutoffs.items()
        if cutoff is not None and not (rule.keeps_more_as_it_falls and cutoff == 0)
    }


def with_cutoff(truncation: Truncation, rule: Rule, cutoff: float | None) -> Truncation:
    change: dict[str, Any] = {rule.name: cutoff}
    return replace(truncation, **change)


def refused_rules(truncation: Truncation, engine: Engine) -> list[Rule]:
    return [rule for rule in cutoffs_of(truncation) if engine in rule.refusals]


def require_taken(truncation: Truncation, engine: Engine) -> None:
    """Raise unless the engine takes the truncation's kind, and each of its rules."""
    if truncation.normal_order and engine in NORMAL_ORDER_REFUSALS:
        reason = NORMAL_ORDER_REFUSALS[engine]
        message = Message(f"{engine.value} does not take ", NORMAL_ORDER, f": {reason}", remedies=[USE_PLAIN_CUTOFF])
        raise InputError(message)
    for rule in refused_rules(truncation, engine):
        remedy = Remedy("leave that rule out")
        if truncation.normal_order:
            remedy = Remedy("for ", rule.argument, ", use the plain cutoff, without ", NORMAL_ORDER)
        reason = rule.refusals[engine]
        raise InputError(Message(f"{engine.value} does not take ", rule.argument, f": {reason}", remedies=[remedy]))


# Where each kind starts if the user has chosen no cutoff: the shortest lengths that describe double excitations well.
DEFAULT_NORMAL_ORDER = Truncation(max_length=4, normal_order=True)
DEFAULT_PLAIN = Truncation(max_length=6)
