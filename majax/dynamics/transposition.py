"""The circuit that does to an observable what another does to a state."""

import numpy as np

from majax.algebra.angles import Angle
from majax.algebra.channels import Channel, ParticleLoss
from majax.algebra.circuit import Circuit
from majax.algebra.gates import Excitation, Gate, LinearMap, UnitaryGate
from majax.algebra.monomials import lengths, mode_operators, pack, product_sign
from majax.algebra.operators import MajoranaOperator
from majax.dynamics.state_basis import StateBasis
from majax.support.errors import InputError


class _ReversedExcitation(Excitation):
    """An excitation's rotations from the last to the first. They commute, but not with the truncation."""

    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        indices, weights = super().expansion()
        return indices[::-1], weights[::-1]


class _TransposedLoss(LinearMap):
    """The transpose of `ParticleLoss.apply`. It makes no monomial outside the `basis`."""

    def __init__(self, loss: ParticleLoss, basis: StateBasis) -> None:
        self._loss = loss
        self._basis = basis

    def apply(self, operator: MajoranaOperator) -> MajoranaOperator:
        rows = operator.rows
        values = operator.coefficients
        p = self._loss.probability
        pair = pack(np.array([mode_operators(self._loss.mode)]), operator.num_modes)
        on_mode = lengths(rows & pair)
        feeds = on_mode == 2 * (lengths(rows) % 2)  # even with neither operator of the mode, or odd with both
        factors = np.select([feeds, on_mode == 1], [1.0, np.sqrt(1 - p)], 1 - p)

        feeds &= self._basis.contains(rows ^ pair)
        fed_rows = rows[feeds] ^ pair
        fed_values = -p * values[feeds] * product_sign(fed_rows, pair)
        image = MajoranaOperator.from_rows(
            operator.num_modes, np.concatenate([rows, fed_rows]), np.concatenate([values * factors, fed_values])
        )
        return image.simplified()

    def __repr__(self) -> str:
        return f"the transpose of {self._loss}"


def transposed(circuit: Circuit, basis: StateBasis) -> Circuit:
    """Return a circuit through which propagation meets the transpose of each of this one's steps, first step first."""
    distinct = {id(gate): gate for gate in circuit.gates}  # long circuits are mostly repeats
    transposes = {key: _transposed_gate(gate, basis) for key, gate in distinct.items()}
    return circuit.with_gates(transposes[id(gate)] for gate in reversed(circuit.gates))


def _transposed_gate(gate: Gate, basis: StateBasis) -> Gate:
    if isinstance(gate, Excitation):
        angle = Angle(gate.parameter, gate.scale, gate.offset).times(-1)
        return _ReversedExcitation(gate.sources, gate.targets, **angle._asdict())
    if isinstance(gate, UnitaryGate):
        return gate.inverse()
    if isinstance(gate, Channel):
        return gate
    if isinstance(gate, ParticleLoss):
        return _TransposedLoss(gate, basis)
    raise InputError(
        f"{gate!r} says what it does to observables, and its action on a state cannot be found from that; "
        "use majax.expectation or majax.propagate"
    )
