"""The engine of the plain cutoff: monomials, one rotation at a time."""
