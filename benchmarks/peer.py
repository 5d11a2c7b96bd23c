"""A workload in monoprop's terms. The tests use it too, as an independent oracle."""

from collections.abc import Callable, Sequence
from typing import Literal

import monoprop
import numpy as np

from benchmarks.workloads import Workload
from majax.algebra.monomials import unpack

EXACT_PARING = 0.0  # as monoprop's threshold, it prunes only what cannot change the value


def _operator(rows: np.ndarray, coefficients: Sequence[float], num_modes: int) -> monoprop.MajoranaOperator:
    """monoprop's coefficients multiply the bare products, without the factor that makes them Hermitian."""
    terms: dict[monoprop.Majorana | Sequence[int], complex] = {}
    for padded, coefficient in zip(unpack(rows).tolist(), coefficients, strict=True):
        monomial = tuple(index for index in padded if index >= 0)
        hermitian_factor = 1j if len(monomial) % 4 in (2, 3) else 1
        terms[monomial] = coefficient * hermitian_factor
    return monoprop.MajoranaOperator(terms, num_modes)


class Peer:
    """Converting is done here, so that it is not timed. Every angle must be a multiple of a parameter."""

    def __init__(self, workload: Workload) -> None:
        modes = workload.circuit.num_modes
        steps = workload.circuit.steps
        self._occupied = list(workload.occupied)
        self._observable = _operator(workload.observable.rows, workload.observable.coefficients.tolist(), modes)
        gates = [
            monoprop.ExpGate(_operator(row[None], [-scale / 2], modes), index=parameter)
            for row, scale, parameter in zip(
                steps.generators, steps.scales.tolist(), steps.parameters.tolist(), strict=True
            )
        ]
        self._circuit = monoprop.Circuit(gates=gates, system_size=modes, parameters=workload.angles.tolist())

    def build(
        self, length: int, cutoff_type: Literal["length", "support"] = "length", threshold: float | None = None
    ) -> tuple[monoprop.MajoranaPropagator, Callable[[np.ndarray], float]]:
        """The propagator and its value function, with the graph pared exactly: its fastest exact setting."""
        propagator = monoprop.MajoranaPropagator(
            self._observable, self._occupied, cutoff=length, cutoff_type=cutoff_type, lower_atol=threshold
        )
        propagator.build_graph(self._circuit)
        return propagator, propagator.expectation_value_functional(EXACT_PARING)

    def propagate(self, length: int, threshold: float | None = None) -> float:
        propagator = monoprop.MajoranaPropagator(self._observable, self._occupied, cutoff=length, lower_atol=threshold)
        propagator.propagate(self._circuit)
        return propagator.expectation_value()

    def series(self, steps: int, support: int, threshold: float) -> list[float]:
        """The expectation after 0, 1, ..., `steps` applications of the circuit."""
        propagator = monoprop.MajoranaPropagator(
            self._observable, self._occupied, cutoff=support, cutoff_type="support", lower_atol=threshold
        )
        values = [propagator.expectation_value()]
        for _ in range(steps):
            propagator.propagate(self._circuit)
            values.append(propagator.expectation_value())
        return values
