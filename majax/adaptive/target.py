"""What a search minimises, in whichever orbitals it is in. Each form of an operator is worked out once."""

from functools import cached_property

import numpy as np

from majax.adaptive.orbitals import OrbitalLayer, Spins, spin_blocks
from majax.algebra.circuit import Circuit
from majax.algebra.conserved import Conserved
from majax.algebra.energy_scale import energy_unit, largest_coupling
from majax.algebra.models import spin_squared
from majax.algebra.operator_integrals import has_integrals, integrals_of
from majax.algebra.operators import MajoranaOperator
from majax.chemistry.orbitals.layout import Layout, layout_of, why_no_layout
from majax.support.arguments import nonnegative_number
from majax.support.errors import InputError
from majax.support.memory import Size
from majax.support.messages import Argument, Message
from majax.surrogate.normal_order.screening import StringHamiltonian
from majax.surrogate.numeric import propagate
from majax.surrogate.problem.budget import Budget
from majax.surrogate.state_vector.sector import Operator, Sector, SectorSize

SPIN = Argument.named("spin")

# In the energy unit, for each unit of S². It must outweigh the gap by which a higher spin may lie below the wanted one.
# A heavier one would make the energy stiffer to optimise, and an unrestricted start poorer.
_PENALTY_WEIGHT = 0.1


class Observable:
    """An operator, with the forms that the engines need of it."""

    def __init__(self, operator: MajoranaOperator, target: "Target") -> None:
        self.operator = operator
        self._target = target

    @cached_property
    def largest_coupling(self) -> float:
        return largest_coupling(self.operator)

    @cached_property
    def strings(self) -> StringHamiltonian:
        return StringHamiltonian(self.operator, self._target.reference, Budget(self._target.max_memory))

    @cached_property
    def on_sector(self) -> Operator:
        return self._target.sector.operator(integrals_of(self.operator))

    @cached_property
    def layout(self) -> Layout | None:
        """None if it is no molecule."""
        target = self._target
        if why_no_layout(self.operator, target.conserved):
            return None
        return layout_of(self.operator, target.conserved, target.reference)


class _Rotatable:
    """An observable in the given orbitals, and in those that were last asked for."""

    def __init__(self, operator: MajoranaOperator, target: "Target") -> None:
        self.given = Observable(operator, target)
        self._target = target
        self._last = OrbitalLayer(), self.given

    def before(self, layer: OrbitalLayer) -> Observable:
        """Give the observable with the layer in it, which is exact."""
        if not layer.gates:
            return self.given
        if layer is not self._last[0]:
            self._last = layer, Observable(self._rotated(layer), self._target)
        return self._last[1]

    def _rotated(self, layer: OrbitalLayer) -> MajoranaOperator:
        operator = self.given.operator
        layout = self.given.layout
        orbitals = spin_blocks(layer.unitary(operator.num_modes), self._target.spins)
        if layout is None or orbitals is None:
            circuit = Circuit(operator.num_modes, layer.gates)
            return propagate(operator, circuit, layer.angles, max_memory=self._target.max_memory)
        molecule = layout.molecule.rotated(orbitals if len(orbitals) > 1 else orbitals[0])
        return layout.in_given_order(molecule.hamiltonian)


class Target:
    """The Hamiltonian, plus a penalty on `S² − S(S + 1)` if a total spin `S` is wanted."""

    def __init__(
        self, hamiltonian: MajoranaOperator, reference: tuple[int, ...], spin: float | None, max_memory: Size | None
    ) -> None:
        self.hamiltonian = hamiltonian
        self.reference = reference
        self.max_memory = max_memory
        self.unit = energy_unit(hamiltonian)
        self.conserved = Conserved.of(hamiltonian)
        self.penalty_weight = 0.0
        self._energy = self._objective = _Rotatable(hamiltonian, self)
        self.spin = None if spin is None else self._checked_spin(spin)
        if self.spin is not None:
            assert self._spin_squared is not None
            self.penalty_weight = _PENALTY_WEIGHT * self.unit
            excess = self._spin_squared.given.operator - self.least_spin_squared
            self._objective = _Rotatable(hamiltonian + self.penalty_weight * excess, self)

    def objective(self, layer: OrbitalLayer) -> Observable:
        """What is minimised, as the gates before this layer see it."""
        return self._objective.before(layer)

    def spin_squared(self, layer: OrbitalLayer) -> Observable | None:
        """`S²`, as the gates before this layer see it; None unless the Hamiltonian is the same for all spin axes."""
        return None if self._spin_squared is None else self._spin_squared.before(layer)

    @property
    def layout(self) -> Layout | None:
        """The Hamiltonian as a molecule, in the given orbitals; None if it is none."""
        return self._energy.given.layout

    @cached_property
    def spins(self) -> Spins:
        """The modes of each spin. If the Hamiltonian does not tell, alpha ones are taken to come first."""
        species = self.conserved.species
        if species and len(species[0]) == len(species[-1]):
            return species
        modes = np.arange(self.hamiltonian.num_modes)
        return [modes] if len(modes) % 2 else np.split(modes, 2)

    @property
    def least_spin(self) -> float:
        """The reference's `|Sz|`, below which no total spin lies."""
        first, last = (np.isin(modes, self.reference).sum() for modes in (self.spins[0], self.spins[-1]))
        return abs(int(first - last)) / 2

    @property
    def least_spin_squared(self) -> float:
        return self.least_spin * (self.least_spin + 1)

    @cached_property
    def sector_size(self) -> SectorSize | None:
        """None if the reference has no sector on which the Hamiltonian acts by its integrals."""
        if not self.conserved.species or not has_integrals(self.hamiltonian):
            return None
        return SectorSize.of(self.conserved.species, self.reference)

    @cached_property
    def sector(self) -> Sector:
        return Sector(self.conserved, self.reference, self.hamiltonian.num_modes)

    @cached_property
    def _spin_squared(self) -> _Rotatable | None:
        layout = self.layout
        if layout is None or layout.molecule.spin_orbitals or not layout.molecule.restricted:
            return None
        return _Rotatable(layout.in_given_order(spin_squared(self.hamiltonian.num_modes)), self)

    def _checked_spin(self, spin: object) -> float:
        total = nonnegative_number(spin, "spin")
        if self._spin_squared is None:
            reason = " needs a one- and two-body Hamiltonian with the same integrals for both spins"
            raise InputError(Message(SPIN, reason))
        if total != self.least_spin:
            reason = (
                f" is the total spin S, and must be the reference's |Sz|, {self.least_spin:g}, not {total:g}. For that "
                f"spin, start from a reference with {2 * total:g} more alpha electrons than beta ones"
            )
            raise InputError(Message(SPIN, reason))
        return total
