"""Molecules: their integrals, their files, and circuits for their ground states."""

from majax.chemistry.excitations import promising_excitations
from majax.chemistry.fcidump import read_fcidump, write_fcidump
from majax.chemistry.molecule import Molecule

__all__ = ["Molecule", "promising_excitations", "read_fcidump", "write_fcidump"]
