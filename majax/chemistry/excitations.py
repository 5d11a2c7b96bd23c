"""A first circuit for a molecule: the single and double excitations that promise the most energy."""

from typing import NamedTuple

import numpy as np

from majax.algebra import Circuit, excitation
from majax.chemistry.determinants import diagonal_energy
from majax.chemistry.molecule import Molecule, check_molecule
from majax.support.checks import whole_number
from majax.support.progress import progress

_NO_COUPLING = 1e-10


class _Candidates(NamedTuple):
    modes: np.ndarray  # rows (i, j, a, b) for i, j → a, b; a single has j = b = -1
    gains: np.ndarray
    gaps: np.ndarray

    def best(self, count: int) -> "_Candidates":
        # Rounding lets the modes, not noise, order excitations that are equal by symmetry.
        keys = (*self.modes.T[::-1], self.gaps.round(8), self.modes[:, 1] >= 0, -self.gains.astype(np.float32))
        chosen = np.lexsort(keys)[:count]
        return _Candidates(*(column[chosen] for column in self))


def promising_excitations(molecule: Molecule, count: int) -> Circuit:
    """The `count` most promising single and double excitations from the reference, with one parameter each.

    An excitation that couples the reference by V to a determinant Δ above it gains, alone and at its best angle,

        √(Δ²/4 + V²) − Δ/2.

    A single has V = 0 at Hartree-Fock, so its V also counts the coupling through the doubles. Excitations with no
    coupling rank last, because an optimiser that starts at zero angles sees no slope in them. All conserve Sz.
    The doubles act first, in order of gain, and then the singles.

    Args:
        molecule: Gives the integrals and the reference determinant.
        count: The number of gates. If there are fewer excitations, the circuit has them all.

    >>> dimer = Molecule([[0, -1], [-1, 0]], np.zeros((2, 2, 2, 2)), (1, 1))
    >>> promising_excitations(dimer, 2).num_parameters
    2
    """
    check_molecule(molecule)
    modes = _ranked(molecule, whole_number(count, "the number of excitations")).modes
    modes = modes[np.argsort(modes[:, 1] < 0, kind="stable")]
    gates = [
        excitation((i,), (a,), parameter=number) if j < 0 else excitation((i, j), (a, b), parameter=number)
        for number, (i, j, a, b) in enumerate(modes.tolist())
    ]
    return Circuit(molecule.num_modes, gates)


def _two_level(coupling: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energy gained at the best angle, and that angle's sine. A real rotation feels only Re V."""
    coupled = np.abs(coupling.real) > _NO_COUPLING
    gains, sines = np.zeros((2, *gap.shape))
    coupling, gap = coupling.real[coupled], gap[coupled]
    angle = -0.5 * np.arctan2(2 * coupling, gap)
    gains[coupled], sines[coupled] = -gap * np.sin(angle) ** 2 - coupling * np.sin(2 * angle), np.sin(angle)
    return gains, sines


def _antisymmetrised(molecule: Molecule, m: int, *others: np.ndarray) -> np.ndarray:
    """⟨mq||rs⟩ = (mr|qs) − (ms|qr) for one mode m, and the modes q, r and s of three lists."""
    size = molecule.num_orbitals
    _, (aa, ab, bb) = molecule.spin_blocks()
    spin, orbital = divmod(m, size)
    with_alpha, with_beta = (ab[:, :, orbital].transpose(2, 0, 1), bb[orbital]) if spin else (aa[orbital], ab[orbital])

    def direct(q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        values = np.zeros((len(r), len(q), len(s)), aa.dtype)
        for other_spin, block in enumerate((with_alpha, with_beta)):
            masks = (r // size == spin, q // size == other_spin, s // size == other_spin)
            values[np.ix_(*masks)] = block[np.ix_(r[masks[0]] % size, q[masks[1]] % size, s[masks[2]] % size)]
        return values.transpose(1, 0, 2)

    q, r, s = others
    return direct(q, r, s) - direct(q, s, r).transpose(0, 2, 1)


def _ranked(molecule: Molecule, count: int) -> _Candidates:
    """One occupied mode at a time, so that no array has more than three indices."""
    size, blocks = molecule.num_orbitals, molecule.spin_blocks()
    full = np.array(molecule.reference, np.intp)
    empty = np.setdiff1d(np.arange(2 * size), full)
    linear, pairs = diagonal_energy(blocks)
    field = linear + pairs[full].sum(axis=0)
    single_gaps = field[empty] - field[full, None] - pairs[np.ix_(full, empty)]
    fock = np.zeros((2 * size, 2 * size), complex)
    fock[:size, :size], fock[size:, size:] = blocks[0]
    fock = fock[np.ix_(full, empty)]
    for m in full:
        fock += _antisymmetrised(molecule, m, full, np.array([m]), empty)[:, 0]

    single_couplings = fock.real.copy()
    spin_change = empty // size - full[:, None] // size
    found = []
    with progress("ranking excitations", len(full), "mode") as advance:
        for row, i in enumerate(full):
            # Arrays over [j, a, b], for i, j → a, b.
            gaps = single_gaps[row, :, None] + single_gaps[:, None, :] + pairs[np.ix_(empty, empty)]
            gaps += pairs[i, full, None, None] - pairs[i, empty] - pairs[np.ix_(full, empty)][:, :, None]
            gains, amplitudes = _two_level(_antisymmetrised(molecule, i, full, empty, empty), gaps)
            if amplitudes.any():  # the terms of the coupled-cluster singles equation that are linear in the doubles
                single_couplings += np.einsum("b,jba->ja", fock[row].real, amplitudes)
                particles = _antisymmetrised(molecule, i, empty, empty, empty).real
                single_couplings += 0.5 * np.tensordot(amplitudes, particles, ((1, 2), (1, 2)))
                holes = _antisymmetrised(molecule, i, full, full, empty).real
                single_couplings -= 0.5 * np.tensordot(holes, amplitudes, ((0, 2), (0, 2)))

            allowed = spin_change[row, :, None] + spin_change[:, None, :] == 0
            allowed &= (full > i)[:, None, None] & (empty[:, None] < empty)
            if np.count_nonzero(allowed & (gains > 0)) + np.count_nonzero(spin_change == 0) >= count:
                allowed &= gains > 0  # enough others rank above a double that gains nothing
            j, a, b = np.nonzero(allowed)
            modes = np.stack([np.full(len(j), i), full[j], empty[a], empty[b]], axis=1)
            found.append(_Candidates(modes, gains[allowed], gaps[allowed]).best(count))
            advance()

    allowed = spin_change == 0
    rows, columns = np.nonzero(allowed)
    unused = np.full(len(rows), -1)
    modes = np.stack([full[rows], unused, empty[columns], unused], axis=1)
    found.append(_Candidates(modes, _two_level(single_couplings, single_gaps)[0][allowed], single_gaps[allowed]))
    return _Candidates(*map(np.concatenate, zip(*found, strict=True))).best(count)
