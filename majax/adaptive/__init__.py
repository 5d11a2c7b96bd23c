"""The ADAPT search for a circuit that prepares a ground state."""

from majax.adaptive.entry import adapt
from majax.adaptive.result import AdaptResult

__all__ = ["AdaptResult", "adapt"]
