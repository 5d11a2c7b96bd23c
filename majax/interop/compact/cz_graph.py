"""Sets of CZ gates as graphs: the pending ones that a state carries, and how to write many with fewer CNOTs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from majax.interop.compact.masks import modes_of
from majax.interop.compact.writer import Writer

# A graph gives each mode the mask of its neighbours.
Graph = defaultdict[int, int]

# The CNOTs that add one qubit to another, and take it off again.
_COST_OF_A_SUM = 2


def graph_of(edges: Iterable[tuple[int, int]]) -> Graph:
    graph: Graph = defaultdict(int)
    for first, second in edges:
        graph[first] ^= 1 << second
        graph[second] ^= 1 << first
    return graph


def toggle(graph: Graph, edges: Graph) -> None:
    for mode, neighbours in edges.items():
        graph[mode] ^= neighbours


def inversions(order: Sequence[int]) -> Graph:
    """Return the pairs of modes that are out of order. Their CZs take a Jordan-Wigner state to that order."""
    graph: Graph = defaultdict(int)
    placed = 0
    for mode in order:
        graph[mode] = placed ^ ((1 << mode) - 1)
        placed |= 1 << mode
    return graph


def write_czs(writer: Writer, edges: Graph) -> None:
    """Write a CZ for each edge. Between two CNOTs, one CZ does for both of their qubits, which often saves more."""
    graph: Graph = defaultdict(int, {mode: neighbours for mode, neighbours in edges.items() if neighbours})
    sums = []
    for control, target in _alike_pairs(graph):
        writer.cx(control, target)
        if graph[control] >> target & 1:
            writer.cliffords(control, "s", "s")
        toggle(graph, graph_of((control, mode) for mode in modes_of(graph[target]) if mode != control))
        sums.append((control, target))
    for mode, neighbours in graph.items():
        for neighbour in modes_of(neighbours >> mode << mode):
            writer.cz(mode, neighbour)
    for control, target in reversed(sums):
        writer.cx(control, target)


def _alike_pairs(graph: Graph) -> Iterator[tuple[int, int]]:
    """Yield the control and the target of each sum that saves CNOTs, busy controls first. The caller makes the sums."""
    has_saved = True
    while has_saved:
        has_saved = False
        for control in sorted(graph, key=lambda mode: -graph[mode].bit_count()):
            own = graph[control]
            if own.bit_count() <= _COST_OF_A_SUM:
                continue
            others = ~(1 << control)
            left, target = min((((own ^ graph[mode]) & others).bit_count(), mode) for mode in graph if mode != control)
            if own.bit_count() - left > _COST_OF_A_SUM:
                has_saved = True
                yield control, target
