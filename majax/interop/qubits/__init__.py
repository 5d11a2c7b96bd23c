"""Qubit circuits as rotations about Pauli strings: what both Qiskit's circuits and OpenQASM are read into."""
