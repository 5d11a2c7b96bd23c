"""A workload in monoprop's terms. The tests use it too, as an independent oracle."""

from collections.abc import Callable
from typing import Any

import monoprop

from benchmarks.workloads import Workload
from majax.algebra.monomials import unpack


def _operator(rows: Any, coefficients: Any, num_modes: int) -> Any:
    """monoprop's coefficients multiply the bare products, without the factor that makes them Hermitian."""
    monomials = [tuple(index for index in row if index >= 0) for row in unpack(rows).tolist()]
    terms = {m: c * (1j if len(m) & 2 else 1) for m, c in zip(monomials, coefficients, strict=True)}
    return monoprop.MajoranaOperator(terms, num_modes)


class Peer:
    """Converting is done here, so that it is not timed. Every angle must be a multiple of a parameter."""

    def __init__(self, workload: Workload) -> None:
        modes, steps = workload.circuit.num_modes, workload.circuit.steps
        self._occupied = list(workload.occupied)
        self._observable = _operator(workload.observable.rows, workload.observable.coefficients.tolist(), modes)
        gates = [
            monoprop.ExpGate(_operator(row[None], [-scale / 2], modes), index=parameter)
            for row, scale, parameter in zip(
                steps.generators, steps.scales.tolist(), steps.parameters.tolist(), strict=True
            )
        ]
        self._circuit = monoprop.Circuit(gates=gates, system_size=modes, parameters=workload.angles.tolist())

    def build(self, length: int, **options: Any) -> tuple[Any, Callable[[Any], float]]:
        """The propagator and its value function, with the graph pared exactly: its fastest exact setting."""
        propagator = monoprop.MajoranaPropagator(self._observable, self._occupied, cutoff=length, **options)
        propagator.build_graph(self._circuit)
        return propagator, propagator.expectation_value_functional(0.0)

    def propagate(self, length: int, threshold: float | None = None) -> float:
        propagator = monoprop.MajoranaPropagator(self._observable, self._occupied, cutoff=length, lower_atol=threshold)
        propagator.propagate(self._circuit)
        return propagator.expectation_value()
