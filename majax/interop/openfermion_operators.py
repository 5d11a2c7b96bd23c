"""Operators to and from OpenFermion."""

from typing import Any, Literal

import numpy as np

from majax.algebra import MajoranaOperator
from majax.errors import InputError
from majax.extras import require
from majax.interop.checks import checked_size, complex_coefficients, real_coefficients, wrong_type
from majax.interop.ladder import ladder_terms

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
    if isinstance(operator, openfermion.InteractionOperator):
        terms, needed = _tensor_terms(operator), operator.n_qubits
    elif isinstance(operator, openfermion.FermionOperator):
        terms = operator.terms
        needed = 1 + max((mode for term in terms for mode, _ in term), default=0)
    elif isinstance(operator, openfermion.MajoranaOperator):
        terms = operator.terms
        needed = 1 + max((index // 2 for term in terms for index in term), default=0)
    else:
        raise wrong_type("an OpenFermion FermionOperator, MajoranaOperator or InteractionOperator", operator)
    num_modes = checked_size("num_modes", num_modes, needed + needed % 2 * (spin_order == "interleaved"))
    ours = np.argsort(_their_modes(num_modes, spin_order)).tolist()
    coefficients = complex_coefficients(list(terms.values()))
    if isinstance(operator, openfermion.MajoranaOperator):
        real = real_coefficients(coefficients / _phases(terms))
        return _renumbered(dict(zip(terms, real.tolist(), strict=True)), ours)
    renumbered = (tuple((ours[mode], bool(creates)) for mode, creates in term) for term in terms)
    return MajoranaOperator.from_ladder(num_modes, dict(zip(renumbered, coefficients.tolist(), strict=True)))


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
    if not isinstance(operator, MajoranaOperator):
        raise wrong_type("a majax MajoranaOperator", operator)
    if kind not in ("fermion", "majorana", "interaction"):
        raise InputError(f"kind must be 'fermion', 'majorana' or 'interaction', not {kind!r}")
    operator = _renumbered(operator.terms, _their_modes(operator.num_modes, spin_order))
    if kind == "majorana":
        coefficients = (operator.coefficients * _phases(operator.terms)).tolist()
        return openfermion.MajoranaOperator.from_dict(dict(zip(operator.terms, coefficients, strict=True)))
    terms = ladder_terms(operator)
    if kind == "interaction":
        return openfermion.InteractionOperator(*_tensors(terms, operator.num_modes))
    result = openfermion.FermionOperator()  # filled directly, because adding drops terms below 1e-8
    result.terms = {tuple((mode, int(creates)) for mode, creates in term): value for term, value in terms.items()}
    return result


def _their_modes(num_modes: int, spin_order: SpinOrder) -> list[int]:
    if spin_order == "block":
        return list(range(num_modes))
    if spin_order != "interleaved":
        raise InputError(f"spin_order must be 'interleaved' or 'block', not {spin_order!r}")
    if num_modes % 2:
        raise InputError(f"interleaved spins need an even number of modes, not {num_modes}")
    return [*range(0, num_modes, 2), *range(1, num_modes, 2)]


def _phases(terms: Any) -> np.ndarray:
    """What makes each plain product of Majorana operators Hermitian."""
    return np.array([1j if len(term) & 2 else 1 for term in terms], complex)


def _renumbered(terms: Any, modes: list[int]) -> MajoranaOperator:
    renumbered = {tuple(2 * modes[index // 2] + index % 2 for index in term): value for term, value in terms.items()}
    return MajoranaOperator(len(modes), renumbered)


def _tensor_terms(operator: Any) -> dict[Any, complex]:
    two_body = operator.two_body_tensor - operator.two_body_tensor.swapaxes(0, 1)
    ordered = np.triu(np.ones((operator.n_qubits,) * 2, bool), 1)
    two_body = (two_body - two_body.swapaxes(2, 3)) * ordered * ordered[:, :, None, None]
    terms: dict[Any, complex] = {(): operator.constant}
    for tensor, actions in ((operator.one_body_tensor, (1, 0)), (two_body, (1, 1, 0, 0))):
        for modes, value in zip(np.argwhere(tensor).tolist(), tensor[tensor != 0].tolist(), strict=True):
            terms[tuple(zip(modes, actions, strict=True))] = value
    return terms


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
