"""Operators to and from OpenFermion."""

from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING, Literal, overload

import numpy as np

from majax.algebra import MajoranaOperator, block_to_interleaved, interleaved_to_block
from majax.algebra.arguments import MAX_MODES, SYMMETRY_TOLERANCE, mode_count
from majax.algebra.ladder import LadderTerms
from majax.algebra.monomials import phase_power
from majax.algebra.operators import checked_operator
from majax.interop.arguments import complex_coefficients, real_coefficients, wrong_type
from majax.interop.jordan_wigner import operator_from_paulis
from majax.support.arguments import whole_number
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from openfermion import (
        DiagonalCoulombHamiltonian,
        FermionOperator,
        InteractionOperator,
        QuadraticHamiltonian,
        QubitOperator,
    )
    from openfermion import MajoranaOperator as OpenFermionMajoranaOperator

    OpenFermionOperator = FermionOperator | OpenFermionMajoranaOperator | InteractionOperator
    ImportedOperator = OpenFermionOperator | QuadraticHamiltonian | DiagonalCoulombHamiltonian | QubitOperator

SpinOrder = Literal["interleaved", "block"]
Kind = Literal["fermion", "majorana", "interaction"]


def from_openfermion(
    operator: "ImportedOperator", *, spin_order: SpinOrder, num_modes: int | None = None
) -> MajoranaOperator:
    """A Hermitian operator of OpenFermion's, as majax's operator.

    Args:
        operator: a `FermionOperator`, `MajoranaOperator`, `InteractionOperator`, `QuadraticHamiltonian` or
            `DiagonalCoulombHamiltonian`; or a `QubitOperator`, which is read as the Jordan-Wigner image of one.
        spin_order: how `operator` numbers its modes. "interleaved" is OpenFermion's custom: its modes 2p and 2p + 1
            become p and p + num_modes/2. "block" keeps every number, which suits spinless modes too.
        num_modes: by default the fewest that hold the operator; an even number if they are interleaved.

    Returns:
        The operator, with all alpha modes first.

    Raises:
        InputError: if it is not Hermitian, is of another kind, has a symbolic coefficient, or does not fit `num_modes`.
        MissingExtraError: without the `openfermion` extra.

    Example:
        >>> import openfermion
        >>> import majax
        >>> majax.interop.from_openfermion(openfermion.FermionOperator("1^ 1"), spin_order="interleaved", num_modes=4)
        MajoranaOperator(4, {(): 0.5, (4, 5): 0.5})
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
    """One of majax's operators as OpenFermion's.

    Args:
        operator: with all alpha modes first.
        spin_order: how the result numbers its modes: "interleaved" or "block", as in `from_openfermion`.
        kind: "fermion", "majorana" or "interaction".

    Returns:
        A `FermionOperator`, `MajoranaOperator` or `InteractionOperator`. The last has the same two-body integrals for
        all spins if the operator allows that, and otherwise an antisymmetric tensor.

    Raises:
        InputError: if an odd number of modes is to be interleaved, or "interaction" meets a term that is not a
            constant, a†a or a†a†aa.
        MissingExtraError: without the `openfermion` extra.

    Example:
        >>> import majax
        >>> majax.interop.to_openfermion(majax.number_operator(4, [2]), spin_order="interleaved").terms
        {((1, 1), (1, 0)): (1+0j)}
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
        constant, one_body, two_body = _tensors(terms, operator.num_modes)
        return openfermion.InteractionOperator(constant, one_body, _spin_symmetric(two_body, spin_order))
    result = openfermion.FermionOperator()  # filled directly, because adding drops terms below 1e-8
    result.terms = {tuple((mode, int(creates)) for mode, creates in term): value for term, value in terms.items()}
    return result


def _with_same_modes(operator: object) -> MajoranaOperator:
    """Convert OpenFermion's operator to majax's, on the fewest modes that hold it and with their numbers unchanged."""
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
    if isinstance(operator, openfermion.QuadraticHamiltonian):
        terms: dict[tuple[tuple[int, bool], ...], complex] = {(): operator.constant}
        for actions in operator.n_body_tensors.keys() - {()}:
            tensor = operator.n_body_tensors[actions]
            terms |= {tuple(zip(modes, actions, strict=True)): value for modes, value in _entries(tensor)}
        return MajoranaOperator.from_ladder(operator.n_qubits, terms)
    if isinstance(operator, openfermion.DiagonalCoulombHamiltonian):
        terms = {(): operator.constant}
        terms |= {((p, True), (q, False)): value for (p, q), value in _entries(operator.one_body)}
        terms |= {
            ((p, True), (p, False), (q, True), (q, False)): value for (p, q), value in _entries(operator.two_body)
        }
        return MajoranaOperator.from_ladder(len(operator.one_body), terms)
    if isinstance(operator, openfermion.QubitOperator):
        return _from_qubits(operator)
    raise wrong_type(
        "an OpenFermion FermionOperator, MajoranaOperator, InteractionOperator, QuadraticHamiltonian, "
        "DiagonalCoulombHamiltonian or QubitOperator",
        operator,
    )


def _entries(tensor: np.ndarray) -> Iterable[tuple[list[int], complex]]:
    """List the entries that are not zero. OpenFermion's own conversions drop all below 1e-8."""
    return zip(np.argwhere(tensor).tolist(), complex_coefficients(tensor[tensor != 0]).tolist(), strict=True)


def _from_qubits(operator: "QubitOperator") -> MajoranaOperator:
    needed = 1 + max((qubit for term in operator.terms for qubit, _ in term), default=0)
    x, z = np.zeros((2, len(operator.terms), mode_count(needed)), bool)
    for row, term in enumerate(operator.terms):
        for qubit, letter in term:
            x[row, qubit] = letter in "XY"
            z[row, qubit] = letter in "YZ"
    return operator_from_paulis(x, z, complex_coefficients(list(operator.terms.values())))


def _is_interleaved(spin_order: SpinOrder) -> bool:
    if spin_order not in ("interleaved", "block"):
        raise InputError(f"spin_order must be 'interleaved' or 'block', not {spin_order!r}")
    return spin_order == "interleaved"


def _phases(terms: Iterable[tuple[int, ...]]) -> np.ndarray:
    """Return what makes each plain product of Majorana operators Hermitian."""
    return np.array([1j if phase_power(len(term)) else 1 for term in terms], complex)


def _tensors(terms: LadderTerms, num_modes: int) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the constant, the one-body tensor and the antisymmetric two-body tensor."""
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
    return float(constant.real), one_body, _antisymmetrised(two_body)


def _antisymmetrised(two_body: np.ndarray) -> np.ndarray:
    two_body = two_body - two_body.swapaxes(0, 1)
    return (two_body - two_body.swapaxes(2, 3)) / 4


def _spin_symmetric(antisymmetric: np.ndarray, spin_order: SpinOrder) -> np.ndarray:
    """Return the same operator with `½ (ps|qr)` for all spins, if it has that form.

    OpenFermion's low-rank decomposition reads one block of spins, and takes the others to equal it.
    """
    size, is_odd = divmod(len(antisymmetric), 2)
    if is_odd:
        return antisymmetric
    interleaved = _is_interleaved(spin_order)
    alpha = slice(0, None, 2) if interleaved else slice(size)
    beta = slice(1, None, 2) if interleaved else slice(size, None)
    symmetric = np.zeros_like(antisymmetric)
    for outer, inner in product((alpha, beta), repeat=2):
        symmetric[outer, inner, inner, outer] = 2 * antisymmetric[alpha, beta, beta, alpha]
    missing = antisymmetric - _antisymmetrised(symmetric)
    if np.abs(missing).max(initial=0) > SYMMETRY_TOLERANCE * np.abs(antisymmetric).max(initial=0):
        return antisymmetric
    return symmetric + missing
