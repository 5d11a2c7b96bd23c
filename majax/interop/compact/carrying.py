"""Which CZ gates to leave in place from one block to the next, by simulated annealing.

A Z on mode `q` in a block's string is removed by a CZ between `q` and any mode that the block flips. That CZ need not
be undone until it hurts a later block, and it may serve that block too. So a *site*, a block and a costly mode, has one
*node* for each flipped mode, which says whether their CZ is in place. The nodes of a site must add up to its Z. The
nodes of one pair of modes form a chain in time, and each change along a chain costs one CNOT.
"""

from typing import NamedTuple

import numpy as np

from majax.interop.compact.order import Strings
from majax.native.jit import in_place_kernel
from majax.support.progress import progress

# Nodes that all sweeps together may visit, and the most sweeps. Both trade time for CNOTs.
_WORK = 2 * 10**8
_MOST_SWEEPS = 600
# At 30 bytes each. A larger circuit undoes each CZ at once.
_MOST_NODES = 2 * 10**7
# In CNOTs. From about 0.4 up the CZs turn random, and cooling does not clear them.
_HOT = 0.25
_COLD = 0.12
# A CZ within a block of three or more flipped modes can often join one of the block's own CNOTs.
_JOINED_COST = 0.3
# The node before the first and after the last of every chain. It stays 0.
_END = 0


class _Chains(NamedTuple):
    """For each node: its neighbours in time, the costs of differing from them, and the block for a change."""

    earlier: np.ndarray
    later: np.ndarray
    earlier_cost: np.ndarray
    later_cost: np.ndarray
    change_at: np.ndarray


def carried_czs(strings: Strings) -> np.ndarray:
    """Return rows of a block and two modes, whose CZ comes before that block. Together they remove the costly Z's.

    The CZs that are left in place after the last block are not undone.
    """
    site_blocks, site_modes = np.nonzero(strings.costly)
    flip_blocks, flip_modes = np.nonzero(strings.flipped)
    num_blocks, num_modes = strings.flipped.shape
    first_flips = np.searchsorted(flip_blocks, np.arange(num_blocks + 1))
    first_nodes = np.cumsum(np.append(_END + 1, np.diff(first_flips)[site_blocks]))
    num_nodes = int(first_nodes[-1])
    wanted = strings.phased[site_blocks, site_modes]
    if not wanted.any() or max(num_nodes, num_modes**2) > _MOST_NODES:
        return np.zeros((0, 3), np.int64)

    chains = _Chains(*(np.zeros(num_nodes, kind) for kind in (np.int32, np.int32, np.float32, np.float32, np.int32)))
    last_nodes, last_shared = np.zeros((2, num_modes, num_modes), np.int32)
    _link(first_flips, flip_modes, np.ascontiguousarray(strings.costly), chains, last_nodes, last_shared)
    values = _annealed(first_nodes, wanted, chains)

    nodes = np.flatnonzero(values != values[chains.earlier])
    sites = np.searchsorted(first_nodes, nodes, side="right") - 1
    flips = first_flips[site_blocks[sites]] + nodes - first_nodes[sites]
    return np.column_stack([chains.change_at[nodes], flip_modes[flips], site_modes[sites]])


def _annealed(first_nodes: np.ndarray, wanted: np.ndarray, chains: _Chains) -> np.ndarray:
    """Return a value for each node, so that each site's add up to what is `wanted`, with few changes along chains."""
    num_nodes = len(chains.earlier)
    values = np.zeros(num_nodes, np.int8)
    random = np.random.default_rng(0)
    # Each sweep reads the noise from another start, which is far cheaper than drawing it anew.
    noise = random.logistic(size=2 * num_nodes).astype(np.float32)
    temperatures = np.linspace(_HOT, _COLD, min(_WORK // num_nodes, _MOST_SWEEPS, num_nodes))
    with progress("sharing strings", len(temperatures), "sweep") as advance:
        for temperature in np.append(temperatures, np.zeros(3)):
            _sweep(first_nodes, wanted, chains, values, temperature, noise[random.integers(num_nodes) :])
            advance()
    return values


@in_place_kernel
def _link(
    first_flips: np.ndarray,
    flip_modes: np.ndarray,
    costly: np.ndarray,
    chains: _Chains,
    last_nodes: np.ndarray,
    last_shared: np.ndarray,
) -> None:
    """Fill in the chains. By pair of modes, `last_shared` is a block that flipped both since their last node, or 0."""
    node = _END
    for block in range(len(costly)):
        flips = range(first_flips[block], first_flips[block + 1])
        for mode in range(costly.shape[1]):
            if not costly[block, mode]:
                continue
            for flip in flips:
                node += 1
                low = min(mode, flip_modes[flip])
                high = max(mode, flip_modes[flip])
                earlier = last_nodes[low, high]
                shared = last_shared[low, high]
                last_nodes[low, high] = node
                last_shared[low, high] = 0
                chains.later_cost[node] = 1
                # A chain may start with either value: before the first block, a CZ is only a phase.
                if earlier != _END:
                    cost = _JOINED_COST if shared else 1.0
                    chains.earlier[node] = earlier
                    chains.later[earlier] = node
                    chains.earlier_cost[node] = cost
                    chains.later_cost[earlier] = cost
                    chains.change_at[node] = shared if shared else block
        if len(flips) > 2:
            for first in flips:
                for second in flips:
                    last_shared[flip_modes[first], flip_modes[second]] = block


@in_place_kernel
def _sweep(
    first_nodes: np.ndarray,
    wanted: np.ndarray,
    chains: _Chains,
    values: np.ndarray,
    temperature: float,
    noise: np.ndarray,
) -> None:
    """Give each site the nodes that cost least, noise included, among those that add up to what it wants."""
    for site in range(len(wanted)):
        is_wrong = wanted[site]
        least_regret = np.inf
        least_sure = _END
        for node in range(first_nodes[site], first_nodes[site + 1]):
            gain = temperature * noise[node]
            gain += chains.earlier_cost[node] * (2 * values[chains.earlier[node]] - 1)
            gain += chains.later_cost[node] * (2 * values[chains.later[node]] - 1)
            values[node] = gain > 0
            is_wrong ^= gain > 0
            least_sure = node if abs(gain) < least_regret else least_sure
            least_regret = min(least_regret, abs(gain))
        values[least_sure] ^= is_wrong
