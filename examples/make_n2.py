"""Write n2.fcidump beside this script, and print its Hartree-Fock and FCI energies. Needs PySCF.

N2 at 1.098 Å in the 6-31G basis, with the ten valence electrons in the eight lowest orbitals above the 1s cores.
"""

from pathlib import Path

from pyscf import ao2mo, gto, mcscf, scf
from pyscf.tools import fcidump

ORBITALS = 8
ELECTRONS = 10
EIGHTFOLD_SYMMETRY = 8

molecule = gto.M(atom="N 0 0 0; N 0 0 1.098", basis="6-31g", symmetry="D2h", verbose=0)
hartree_fock = scf.RHF(molecule).run(conv_tol=1e-12)
active = mcscf.CASCI(hartree_fock, ORBITALS, ELECTRONS).run()
one_body, core_energy = active.get_h1eff()
two_body = ao2mo.restore(EIGHTFOLD_SYMMETRY, active.get_h2eff(), ORBITALS)
path = Path(__file__).with_name("n2.fcidump")
fcidump.from_integrals(str(path), one_body, two_body, ORBITALS, ELECTRONS, core_energy, tol=1e-10)

print(f"Hartree-Fock {hartree_fock.e_tot:.9f}")
print(f"FCI          {active.e_tot:.9f}")
