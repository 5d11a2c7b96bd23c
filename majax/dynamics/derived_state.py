"""What the states share that are computed from other states."""

from typing import NoReturn

import numpy as np

from majax.algebra.states import State
from majax.support.errors import InputError


class DerivedState(State):
    """A state that has no short description. It equals only itself, and any monomial may have an expectation in it."""

    def patterns(self) -> np.ndarray | None:
        return None

    def relabelled(self, new_modes: np.ndarray) -> NoReturn:
        raise InputError(f"the modes of {self!r} cannot be renamed; rename those of its circuit and initial state")

    def to_dict(self) -> NoReturn:
        raise InputError(f"{self!r} cannot be saved; only Fock, product, Slater and superposition states can")

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = State.__hash__
