"""Operators to and from OpenFermion."""

from typing import Any, Literal

import numpy as np

from majax.algebra import MajoranaOperator, block_to_interleaved, interleaved_to_block
from majax.algebra.checks import MAX_MODES
from majax.algebra.operators import checked_operator
from majax.interop.checks import complex_coefficients, real_coefficients, wrong_type
from majax.support.checks import whole_number
from majax.support.errors import InputError
from majax.support.extras import require

SpinOrder = Literal["interleaved", "block"]


def from_openfermion(operator: Any, *, spin_order: SpinOrder, num_modes: int | None = None) -> MajoranaOperator:
    """A Hermitian `FermionOperator`, `MajoranaOperator` or `InteractionOperator`, as majax's operator.

    Args:
        operator: OpenFermion's operator.
        spin_order: How `operator` numbers its modes. "interleaved" is OpenFermion's custom: its modes 2p and 2p + 1
            become p and p + num_modes/2. "block" keeps every number, which suits spinless modes too.
        num_modes: By default the fewest that hold the operator.
    """
    openfermion = require("openfermion", "openfermion")
    interleaved = _is_interleaved(spin_order)
    if isinstance(operator, openfermion.InteractionOperator):
        chemists = 2 * operator.two_body_tensor.transpose(0, 3, 1, 2)
        ours = MajoranaOperator.from_integrals(
            operator.one_body_tensor, chemists, operator.constant, spin_orbitals=True
        )
    elif isinstance(operator, openfermion.FermionOperator):
        needed = 1 + max((mode for term in operator.terms for mode, _ in term), default=0)
        values = complex_coefficients(list(operator.terms.values()))
        ours = MajoranaOperator.from_ladder(needed, dict(zip(operator.terms, values.tolist(), strict=True)))
    elif isinstance(operator, openfermion.MajoranaOperator):
        needed = 1 + max((index // 2 for term in operator.terms for index in term), default=0)
        values = real_coefficients(complex_coefficients(list(operator.terms.values())) / _phases(operator.terms))
        ours = MajoranaOperator(needed, dict(zip(operator.terms, values.tolist(), strict=True)))
    else:
        raise wrong_type("an OpenFermion FermionOperator, MajoranaOperator or InteractionOperator", operator)
    if num_modes is None:
        num_modes = ours.num_modes + (ours.num_modes % 2 if interleaved else 0)
    if whole_number(num_modes, "num_modes", ours.num_modes, MAX_MODES) > ours.num_modes:
        ours = MajoranaOperator.from_arrays(num_modes, *ours.to_arrays())
    return interleaved_to_block(ours) if interleaved else ours


def to_openfermion(
    operator: MajoranaOperator,
    *,
    spin_order: SpinOrder,
    kind: Literal["fermion", "majorana", "interaction"] = "fermion",
) -> Any:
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


def _is_interleaved(spin_order: SpinOrder) -> bool:
    if spin_order not in ("interleaved", "block"):
        raise InputError(f"spin_order must be 'interleaved' or 'block', not {spin_order!r}")
    return spin_order == "interleaved"


def _phases(terms: Any) -> np.ndarray:
    """What makes each plain product of Majorana operators Hermitian."""
    return np.array([1j if len(term) & 2 else 1 for term in terms], complex)


def _tensors(terms: dict[Any, complex], num_modes: int) -> tuple[float, np.ndarray, np.ndarray]:
    dtype = complex if any(value.imag for value in terms.values()) else float
    tensors = {(True,) * rank + (False,) * rank: np.zeros((num_modes,) * 2 * rank, dtype) for rank in range(3)}
    for term, value in terms.items():
        tensor = tensors.get(tuple(creates for _, creates in term))
        if tensor is None:
            raise InputError(f"an InteractionOperator holds only a†a and a†a†aa, not {term}; use kind='fermion'")
        tensor[tuple(mode for mode, _ in term)] = value if dtype is complex else value.real
    constant, one_body, two_body = tensors.values()
    two_body = two_body - two_body.swapaxes(0, 1)
    return float(constant.real), one_body, (two_body - two_body.swapaxes(2, 3)) / 4
