"""The ADAPT search for a circuit that prepares a ground state."""

from majax.chemistry.adaptive.entry import adapt
from majax.chemistry.adaptive.result import AdaptResult

__all__ = ["AdaptResult", "adapt"]
