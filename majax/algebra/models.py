"""Ready-made operators. Spin follows block order: site or orbital `p` of `n` has the modes `p` and `n + p`."""

from collections import defaultdict
from collections.abc import Iterable
from reprlib import repr as short

import numpy as np
from numpy.typing import ArrayLike

from majax.algebra.arguments import MAX_MODES, distinct_indices, mode_count
from majax.algebra.ladder import LadderProduct, LadderTerms
from majax.algebra.operators import MajoranaOperator
from majax.algebra.spin_order import orbital_count
from majax.support.arguments import finite_array, real_array, whole_number
from majax.support.errors import InputError


def hubbard(
    num_sites: int,
    edges: Iterable[tuple[int, int]],
    tunneling: ArrayLike = 1.0,
    interaction: ArrayLike = 0.0,
    chemical_potential: ArrayLike = 0.0,
) -> MajoranaOperator:
    """The Fermi-Hubbard model `−Σ (t a†[j, σ] a[k, σ] + h.c.) + Σ U n[j, ↑] n[j, ↓] − Σ μ n[j, σ]`.

    The terms come edge by edge and then site by site, so its `trotter_circuit` conserves both spins' particles.

    Args:
        num_sites: `n`. Site `j` has the modes `j` (↑) and `n + j` (↓).
        edges: each bond `(j, k)` once. One that is listed twice counts twice.
        tunneling: `t`, real or complex; one value, or one for each edge. It is an energy, in any unit.
        interaction: `U`, in the same unit; one value, or one for each site.
        chemical_potential: `μ`, in the same unit; one value, or one for each site.

    Returns:
        The Hamiltonian, on `2n` modes.

    Raises:
        InputError: if an edge is not two different sites, or a list of values has the wrong length.

    Example:
        >>> import majax
        >>> majax.hubbard(3, [(0, 1), (1, 2), (2, 0)], interaction=4.0).expectation([0, 3])
        4.0
    """
    n = _site_count(num_sites)
    bonds = _checked_edges(edges, n)
    tunnelings = _one_for_each(finite_array(tunneling, "the values of tunneling"), "tunneling", len(bonds), "edge")
    interactions = _site_values(interaction, "interaction", n)
    potentials = _site_values(chemical_potential, "chemical_potential", n)

    terms: LadderTerms = defaultdict(complex)
    for (j, k), t in zip(bonds, tunnelings, strict=True):
        for first_mode in (0, n):
            terms[_hop(first_mode + j, first_mode + k)] -= t
            terms[_hop(first_mode + k, first_mode + j)] -= t.conjugate()
    for site in range(n):
        up = _number(site)
        down = _number(n + site)
        terms[up + down] = interactions[site]
        terms[up] = -potentials[site]
        terms[down] = -potentials[site]
    return MajoranaOperator.from_ladder(2 * n, terms)


def hubbard_chain(
    num_sites: int,
    tunneling: ArrayLike = 1.0,
    interaction: ArrayLike = 0.0,
    chemical_potential: ArrayLike = 0.0,
    *,
    periodic: bool = False,
) -> MajoranaOperator:
    """`hubbard` on a line or a ring: a `hubbard_grid` of one row.

    The edges that start at even sites come first, `(0, 1), (2, 3), …`, and then those that start at odd ones.

    Args:
        num_sites: `n`. Site `j` has the modes `j` (↑) and `n + j` (↓).
        tunneling: `t`, real or complex; one value, or one for each edge. It is an energy, in any unit.
        interaction: `U`, in the same unit; one value, or one for each site.
        chemical_potential: `μ`, in the same unit; one value, or one for each site.
        periodic: join the ends, if there are three sites or more.

    Returns:
        The Hamiltonian, on `2n` modes.

    Raises:
        InputError: if there is no site, or a list of values has the wrong length.

    Example:
        >>> import majax
        >>> majax.hubbard_chain(2, interaction=[4.0, 8.0]).expectation([1, 3])
        8.0
    """
    return hubbard_grid(1, _site_count(num_sites), tunneling, interaction, chemical_potential, periodic=periodic)


def hubbard_grid(
    rows: int,
    columns: int,
    tunneling: ArrayLike = 1.0,
    interaction: ArrayLike = 0.0,
    chemical_potential: ArrayLike = 0.0,
    *,
    periodic: bool = False,
) -> MajoranaOperator:
    """`hubbard` on a rectangle whose site `(row, column)` has the number `row · columns + column`.

    The edges come in layers: those along the rows that start in even columns, then in odd ones, and then the same
    along the columns. So a Trotter step has a short light cone.

    Args:
        rows: from 1 up.
        columns: from 1 up.
        tunneling: `t`, real or complex; one value, or one for each edge. It is an energy, in any unit.
        interaction: `U`, in the same unit; one value, or one for each site.
        chemical_potential: `μ`, in the same unit; one value, or one for each site.
        periodic: close each side of three sites or more.

    Returns:
        The Hamiltonian, on `2 · rows · columns` modes, spin ↑ first.

    Raises:
        InputError: if there is no site, or a list of values has the wrong length.

    Example:
        >>> import majax
        >>> majax.hubbard_grid(2, 2, interaction=4.0)
        <MajoranaOperator: 8 modes, 29 terms of length up to 4>
    """
    rows = whole_number(rows, "rows", 1)
    columns = whole_number(columns, "columns", 1)
    sites = np.arange(_site_count(rows * columns)).reshape(rows, columns)
    edges = _edges_between(sites.T, periodic) + _edges_between(sites, periodic)
    return hubbard(sites.size, edges, tunneling, interaction, chemical_potential)


def number_operator(num_modes: int, modes: Iterable[int] | None = None) -> MajoranaOperator:
    """`N = Σ n[j]`, with `n[j] = a†[j] a[j]`.

    Args:
        num_modes: of the whole system.
        modes: those to sum over; by default all.

    Returns:
        The operator that counts the particles in those modes.

    Raises:
        InputError: if a mode is repeated or out of range.

    Example:
        >>> import majax
        >>> majax.number_operator(2, modes=[1])
        MajoranaOperator(2, {(): 0.5, (2, 3): 0.5})
    """
    count = mode_count(num_modes)
    chosen = range(count) if modes is None else distinct_indices(modes, "the modes", count)
    return MajoranaOperator.from_ladder(count, {_number(mode): 1.0 for mode in chosen})


def spin_z(num_modes: int) -> MajoranaOperator:
    """`Sz = (N↑ − N↓) / 2`.

    Args:
        num_modes: the first half are alpha (↑), and the second half beta (↓).

    Returns:
        The operator, in units of ħ.

    Raises:
        InputError: if `num_modes` is odd.

    Example:
        >>> import majax
        >>> majax.spin_z(4).expectation([0, 1, 2])
        0.5
    """
    n = orbital_count(num_modes)
    return MajoranaOperator.from_ladder(2 * n, {_number(mode): 0.5 if mode < n else -0.5 for mode in range(2 * n)})


def spin_squared(num_modes: int) -> MajoranaOperator:
    """`S² = S₋ S₊ + Sz (Sz + 1)`, if alpha and beta modes share their spatial orbitals.

    Args:
        num_modes: the first half are alpha, and the second half beta.

    Returns:
        The operator, in units of ħ². Its eigenvalues are `S (S + 1)`.

    Raises:
        InputError: if `num_modes` is odd.

    Example:
        >>> import majax
        >>> majax.spin_squared(4).expectation([0, 1])
        2.0
    """
    n = orbital_count(num_modes)
    z = spin_z(num_modes)
    lowering_raising = {_hop(n + p, p) + _hop(q, n + q): 1.0 for p in range(n) for q in range(n)}
    return (MajoranaOperator.from_ladder(2 * n, lowering_raising) + z * (z + 1)).simplified()


def _hop(target: int, source: int) -> LadderProduct:
    """Return `a†[target] a[source]`."""
    return (target, True), (source, False)


def _number(mode: int) -> LadderProduct:
    return _hop(mode, mode)


def _edges_between(lines: np.ndarray, periodic: bool) -> list[tuple[int, int]]:
    """Return the edges from each line of sites to the next: first from the even lines, then from the odd ones."""
    count = len(lines) if periodic and len(lines) > 2 else len(lines) - 1
    edges: list[tuple[int, int]] = []
    for start in (*range(0, count, 2), *range(1, count, 2)):
        following = (start + 1) % len(lines)
        edges += zip(lines[start].tolist(), lines[following].tolist(), strict=True)
    return edges


def _site_count(num_sites: object) -> int:
    return whole_number(num_sites, "the number of sites", 1, MAX_MODES // 2)


def _checked_edges(edges: object, num_sites: int) -> list[tuple[int, ...]]:
    if not isinstance(edges, Iterable):
        raise InputError(f"edges must be pairs of sites, not {short(edges)}")
    bonds = [distinct_indices(edge, "the edge", num_sites) for edge in edges]
    for bond in bonds:
        if len(bond) != 2:
            raise InputError(f"an edge joins two sites, but one is {bond}")
    return bonds


def _site_values(values: ArrayLike, name: str, num_sites: int) -> list[complex]:
    return _one_for_each(real_array(values, f"the values of {name}"), name, num_sites, "site")


def _one_for_each(array: np.ndarray, name: str, count: int, place: str) -> list[complex]:
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} takes one value, or one for each {place} ({count}), but its shape is {array.shape}")
    return np.broadcast_to(array, count).tolist()
