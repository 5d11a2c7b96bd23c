"""Operators to and from OpenFermion."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal, overload

import numpy as np

from majax.algebra import MajoranaOperator, block_to_interleaved, interleaved_to_block
from majax.algebra.checks import MAX_MODES
from majax.algebra.ladder import LadderTerms
from majax.algebra.monomials import phase_power
from majax.algebra.operators import checked_operator
from majax.interop.checks import complex_coefficients, real_coefficients, wrong_type
from majax.support.checks import whole_number
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from openfermion import FermionOperator, InteractionOperator
    from openfermion import MajoranaOperator as OpenFermionMajoranaOperator

    OpenFermionOperator = FermionOperator | OpenFermionMajoranaOperator | InteractionOperator

SpinOrder = Literal["interleaved", "block"]
Kind = Literal["fermion", "majorana", "interaction"]


def from_openfermion(
    operator: "OpenFermionOperator", *, spin_order: SpinOrder, num_modes: int | None = None
) -> MajoranaOperator:
    """A Hermitian `FermionOperator`, `MajoranaOperator` or `InteractionOperator`, as majax's operator.

    Args:
        operator: OpenFermion's operator.
        spin_order: How `operator` numbers its modes. "interleaved" is OpenFermion's custom: its modes 2p and 2p + 1
            become p and p + num_modes/2. "block" keeps every number, which suits spinless modes too.
        num_modes: By default the fewest that hold the operator.
    """
    require("openfermion", "openfermion")
    interleaved = _is_interleaved(spin_order)
    converted = _with_same_modes(operator)
    if num_modes is None:
        num_modes = converted.num_modes
        if interleaved and num_modes % 2:
            num_modes += 1
    if whole_number(num_modes, "num_modes", converted.num_modes, MAX_MODES) > converted.num_modes:
        converted = MajoranaOperator.from_arrays(num_modes, *converted.to_arrays())
    return interleaved_to_block(converted) if interleaved else converted


@overload
def to_openfermion(
    operator: MajoranaOperator, *, spin_order: SpinOrder, kind: Literal["fermion"] = "fermion"
) -> "FermionOperator": ...


@overload
def to_openfermion(
    operator: MajoranaOperator, *, spin_order: SpinOrder, kind: Literal["majorana"]
) -> "OpenFermionMajoranaOperator": ...


@overload
def to_openfermion(
    operator: MajoranaOperator, *, spin_order: SpinOrder, kind: Literal["interaction"]
) -> "InteractionOperator": ...


def to_openfermion(
    operator: MajoranaOperator, *, spin_order: SpinOrder, kind: Kind = "fermion"
) -> "OpenFermionOperator":
    """The operator as OpenFermion's `FermionOperator`, `MajoranaOperator` or `InteractionOperator`.

    Args:
        operator: majax's operator.
        spin_order: How the result numbers its modes, as in `from_openfermion`.
        kind: Which of the three classes to return.
    """
    openfermion = require("openfermion", "openfermion")
    checked_operator(operator)
    if kind not in ("fermion", "majorana", "interaction"):
        raise InputError(f"kind must be 'fermion', 'majorana' or 'interaction', not {kind!r}")
    if _is_interleaved(spin_order):
        operator = block_to_interleaved(operator)
    if kind == "majorana":
        coefficients = (operator.coefficients * _phases(operator.terms)).tolist()
        return openfermion.MajoranaOperator.from_dict(dict(zip(operator.terms, coefficients, strict=True)))
    terms = operator.to_ladder()
    if kind == "interaction":
        return openfermion.InteractionOperator(*_tensors(terms, operator.num_modes))
    result = openfermion.FermionOperator()  # filled directly, because adding drops terms below 1e-8
    result.terms = {tuple((mode, int(creates)) for mode, creates in term): value for term, value in terms.items()}
    return result


def _with_same_modes(operator: object) -> MajoranaOperator:
    """OpenFermion's operator as majax's, on the fewest modes that hold it and with their numbers unchanged."""
    import openfermion  # by name, so that its classes narrow the operator's type

    if isinstance(operator, openfermion.InteractionOperator):
        # OpenFermion's tensor multiplies a†[p] a†[q] a[r] a[s], and includes the factor ½.
        chemists = 2 * operator.two_body_tensor.transpose(0, 3, 1, 2)
        return MajoranaOperator.from_integrals(
            operator.one_body_tensor, chemists, operator.constant, spin_orbitals=True
        )
    if isinstance(operator, openfermion.FermionOperator):
        needed = 1 + max((mode for term in operator.terms for mode, _ in term), default=0)
        values = complex_coefficients(list(operator.terms.values()))
        return MajoranaOperator.from_ladder(needed, dict(zip(operator.terms, values.tolist(), strict=True)))
    if isinstance(operator, openfermion.MajoranaOperator):
        needed = 1 + max((index // 2 for term in operator.terms for index in term), default=0)
        values = real_coefficients(complex_coefficients(list(operator.terms.values())) / _phases(operator.terms))
        return MajoranaOperator(needed, dict(zip(operator.terms, values.tolist(), strict=True)))
    raise wrong_type("an OpenFermion FermionOperator, MajoranaOperator or InteractionOperator", operator)


def _is_interleaved(spin_order: SpinOrder) -> bool:
    if spin_order not in ("interleaved", "block"):
        raise InputError(f"spin_order must be 'interleaved' or 'block', not {spin_order!r}")
    return spin_order == "interleaved"


def _phases(terms: Iterable[tuple[int, ...]]) -> np.ndarray:
    """What makes each plain product of Majorana operators Hermitian."""
    return np.array([1j if phase_power(len(term)) else 1 for term in terms], complex)


def _tensors(terms: LadderTerms, num_modes: int) -> tuple[float, np.ndarray, np.ndarray]:
    """The constant, the one-body tensor and the antisymmetric two-body tensor."""
    dtype = complex if any(value.imag for value in terms.values()) else float
    constant = np.zeros((), dtype)
    one_body = np.zeros((num_modes,) * 2, dtype)
    two_body = np.zeros((num_modes,) * 4, dtype)
    # By which of a term's factors create.
    tensors: dict[tuple[bool, ...], np.ndarray] = {
        (): constant,
        (True, False): one_body,
        (True, True, False, False): two_body,
    }
    for term, value in terms.items():
        tensor = tensors.get(tuple(creates for _, creates in term))
        if tensor is None:
            raise InputError(f"an InteractionOperator holds only a†a and a†a†aa, not {term}; use kind='fermion'")
        tensor[tuple(mode for mode, _ in term)] = value if dtype is complex else value.real
    two_body = two_body - two_body.swapaxes(0, 1)
    return float(constant.real), one_body, (two_body - two_body.swapaxes(2, 3)) / 4
