"""A workload in monoprop's Schrödinger picture. The tests use it too, as an independent oracle."""

from collections.abc import Callable

import monoprop
import numpy as np

from benchmarks.peer import EXACT_PARING, Peer


class SchrodingerPeer(Peer):
    """The state starts with the paired monomials up to `initial_length`, and is then cut at `length`."""

    def evolve(self, length: int, initial_length: int) -> float:
        """The observable's expectation in the evolved state."""
        propagator = self._initial_state(length, initial_length)
        propagator.propagate(self._circuit)
        return propagator.expectation_value()

    def build_evolved(self, length: int, initial_length: int) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """The function that gives the value and the gradient, with the graph pared exactly."""
        propagator = self._initial_state(length, initial_length)
        propagator.build_graph(self._circuit)
        return propagator.expectation_value_and_gradient_functional(EXACT_PARING)

    def _initial_state(self, length: int, initial_length: int) -> monoprop.MajoranaPropagator:
        return monoprop.MajoranaPropagator(
            self._observable, self._occupied, cutoff=length, schrodinger_cutoff=initial_length
        )
