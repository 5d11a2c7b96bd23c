"""What a PySCF calculation adds to its bare integrals: a solvent's field, and corrections such as dispersion."""

import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from pyscf.mcscf.casci import CASBase
    from pyscf.scf.hf import SCF


class ReactionField(NamedTuple):
    """A solvent held at its response to one density D. Its energy there is tr(potential · D) + constant."""

    potential: np.ndarray
    constant: float


def reaction_field(calculation: "SCF | CASBase", density: np.ndarray) -> ReactionField:
    """Return the field for the density of both spins, over atomic orbitals. It is zero without a solvent."""
    solvent = getattr(calculation, "with_solvent", None)
    if solvent is None:
        return ReactionField(np.zeros(density.shape), 0.0)
    if solvent.frozen:
        energy, potential = solvent.e, solvent.v
    else:
        # Calculations share their solvent, so the field that it holds may be another's, and must stay so.
        energy, potential = copy.copy(solvent).kernel(density.real)
    return ReactionField(potential, float(energy - np.einsum("pq,qp->", potential, density).real))


def with_frozen_solvent(mean_field: "SCF") -> "SCF":
    """Return a copy whose solvent keeps the field that it has."""
    frozen = copy.copy(mean_field)
    frozen.with_solvent = copy.copy(mean_field.with_solvent)
    frozen.with_solvent.frozen = True
    return frozen


def energy_corrections(mean_field: "SCF") -> float:
    """Return the parts of a mean field's energy that depend on the nuclei alone, apart from their repulsion."""
    summary = mean_field.scf_summary
    total = 0.0
    for name, is_on, compute in (("dispersion", "do_disp", "get_dispersion"), ("gcp", "do_gcp", "get_gcp")):
        if hasattr(mean_field, is_on) and getattr(mean_field, is_on)():  # older releases have neither
            total += summary[name] if name in summary else getattr(mean_field, compute)()
    solvent = getattr(mean_field, "with_solvent", None)
    if solvent is not None and getattr(solvent, "method", "").upper() == "SMD":
        total += np.sum(solvent.get_cds())  # cavitation, dispersion and solvent structure
    return float(total)
