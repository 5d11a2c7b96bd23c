"""Choosing orbitals: the lowest mean field, its natural orbitals, and rotations of the integrals."""
