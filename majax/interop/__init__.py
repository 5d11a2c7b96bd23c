"""Bridges to other libraries. Each library is imported only when its bridge is used."""

from majax.interop.export import cnot_count, compact_order
from majax.interop.ffsim_ansatz import from_ffsim_ucj, to_ffsim_ucj
from majax.interop.ffsim_energy import ucj_energy
from majax.interop.ffsim_operators import from_ffsim, to_ffsim
from majax.interop.openfermion_operators import from_openfermion, to_openfermion
from majax.interop.pyscf_amplitudes import from_pyscf_ccsd
from majax.interop.pyscf_molecules import from_pyscf
from majax.interop.qasm import to_qasm
from majax.interop.qasm_import import from_qasm
from majax.interop.qiskit_export import to_qiskit
from majax.interop.qiskit_import import from_qiskit
from majax.interop.qubits.relabelling import ImportedProblem
from majax.interop.qubits_import import from_qubits

__all__ = [
    "ImportedProblem",
    "cnot_count",
    "compact_order",
    "from_ffsim",
    "from_ffsim_ucj",
    "from_openfermion",
    "from_pyscf",
    "from_pyscf_ccsd",
    "from_qasm",
    "from_qiskit",
    "from_qubits",
    "to_ffsim",
    "to_ffsim_ucj",
    "to_openfermion",
    "to_qasm",
    "to_qiskit",
    "ucj_energy",
]
