"""A first circuit for a molecule: the single and double excitations that promise the most energy."""

from typing import NamedTuple

import numpy as np

from majax.algebra import Circuit, excitation
from majax.chemistry.determinants import diagonal_energy
from majax.chemistry.molecule import Molecule, check_molecule
from majax.chemistry.two_level import two_level_angles, two_level_gains
from majax.support.arguments import whole_number
from majax.support.progress import progress

_NO_COUPLING = 1e-10
_NO_MODE = -1
_GAP_DECIMALS = 8


class _Candidates(NamedTuple):
    modes: np.ndarray  # rows (i, j, a, b) for i, j → a, b; a single has j = b = _NO_MODE
    gains: np.ndarray
    gaps: np.ndarray

    @property
    def is_double(self) -> np.ndarray:
        _, j, _, _ = self.modes.T
        return j != _NO_MODE

    def best(self, count: int) -> "_Candidates":
        """Return the best excitations by falling gain; of equal ones singles first, then by rising gap and by their
        modes.
        """
        # Rounding lets the modes, not noise, order excitations that are equal by symmetry.
        keys = (-self.gains.astype(np.float32), self.is_double, self.gaps.round(_GAP_DECIMALS), *self.modes.T)
        chosen = np.lexsort(keys[::-1])[:count]
        return _Candidates(*(column[chosen] for column in self))


def promising_excitations(molecule: Molecule, count: int) -> Circuit:
    """The `count` most promising single and double excitations from the reference, with one parameter each.

    An excitation that couples the reference by V to a determinant Δ above it gains, alone and at its best angle,

        √(Δ²/4 + V²) − Δ/2.

    A single has V = 0 at Hartree-Fock, so its V also counts the coupling through the doubles. Excitations with no
    coupling rank last, because an optimiser that starts at zero angles sees no gradient in them. All conserve Sz,
    unless the molecule's orbitals have no definite spin.

    Args:
        molecule: gives the integrals and the reference determinant.
        count: the number of gates. If there are fewer excitations, the circuit has them all.

    Returns:
        A circuit for the state `molecule.reference`. The doubles act first, by gain, and then the singles.

    Raises:
        InputError: if `molecule` is not a `Molecule`, or `count` is not a whole number from 0 up.

    Example:
        >>> import majax
        >>> import numpy as np
        >>> molecule = majax.Molecule([[-1, 0.1], [0.1, 1]], np.zeros((2, 2, 2, 2)), (1, 1))
        >>> majax.promising_excitations(molecule, 2).gates
        (excitation((0,), (1,), parameter=0), excitation((2,), (3,), parameter=1))
    """
    check_molecule(molecule)
    ranked = _ranked(molecule, whole_number(count, "the number of excitations"))
    doubles = ranked.modes[ranked.is_double].tolist()
    singles = ranked.modes[~ranked.is_double].tolist()
    moves = [((i, j), (a, b)) for i, j, a, b in doubles] + [((i,), (a,)) for i, _, a, _ in singles]
    gates = [excitation(sources, targets, parameter=index) for index, (sources, targets) in enumerate(moves)]
    return Circuit(molecule.num_modes, gates)


def _ranked(molecule: Molecule, count: int) -> _Candidates:
    """Rank the excitations one occupied mode at a time, so that no array has more than three indices."""
    space = _ExcitationSpace(molecule)
    single_couplings = space.fock.copy()
    found = []
    with progress("ranking excitations", len(space.occupied), "mode") as advance:
        for row in range(len(space.occupied)):
            gaps = space.double_gaps(row)
            gains, amplitudes = _gains_and_amplitudes(space.double_couplings(row), gaps)
            if amplitudes.any():
                space.add_couplings_through_doubles(single_couplings, row, amplitudes)
            found.append(space.best_doubles(row, gains, gaps, count))
            advance()
    found.append(space.singles(single_couplings))
    return _Candidates(*map(np.concatenate, zip(*found, strict=True))).best(count)


class _ExcitationSpace:
    """The singles i → a and the doubles i, j → a, b out of the reference.

    Arrays of singles are over [i, a]. Arrays of doubles are over [j, a, b], for the one mode `i = occupied[row]`.
    A real rotation feels only the real part of a coupling, so only that is kept.
    """

    def __init__(self, molecule: Molecule) -> None:
        self._molecule = molecule
        self.occupied = np.array(molecule.reference, np.intp)
        self.virtual = np.setdiff1d(np.arange(molecule.num_modes), self.occupied)
        self.fock = self._fock_matrix()
        self._spin_changes = self.virtual // molecule.num_orbitals - self.occupied[:, None] // molecule.num_orbitals

        linear, self._pair_energies = diagonal_energy(molecule.spin_blocks())
        orbital_energies = linear + self._pair_energies[self.occupied].sum(axis=0)
        self._single_gaps = orbital_energies[self.virtual] - orbital_energies[self.occupied, None]
        self._single_gaps -= self._pair_energies[np.ix_(self.occupied, self.virtual)]

    def double_gaps(self, row: int) -> np.ndarray:
        """Return the gaps of i → a and j → b, and the interactions between those two singles."""
        i = self.occupied[row]
        ab = self._pair_energies[np.ix_(self.virtual, self.virtual)]
        ij = self._pair_energies[i, self.occupied, None, None]
        ib = self._pair_energies[i, self.virtual]
        ja = self._pair_energies[np.ix_(self.occupied, self.virtual)][:, :, None]
        gaps = self._single_gaps[row, :, None] + self._single_gaps[:, None, :] + ab
        gaps += ij - ib - ja
        return gaps

    def double_couplings(self, row: int) -> np.ndarray:
        return _antisymmetrised(self._molecule, self.occupied[row], self.occupied, self.virtual, self.virtual)

    def add_couplings_through_doubles(self, single_couplings: np.ndarray, row: int, amplitudes: np.ndarray) -> None:
        """Add the terms of the coupled-cluster singles equation that are linear in these doubles' amplitudes."""
        i = self.occupied[row]
        single_couplings += np.einsum("b,jba->ja", self.fock[row], amplitudes)
        particles = _antisymmetrised(self._molecule, i, self.virtual, self.virtual, self.virtual)
        single_couplings += 0.5 * np.tensordot(amplitudes, particles, ((1, 2), (1, 2)))
        holes = _antisymmetrised(self._molecule, i, self.occupied, self.occupied, self.virtual)
        single_couplings -= 0.5 * np.tensordot(holes, amplitudes, ((0, 2), (0, 2)))

    def best_doubles(self, row: int, gains: np.ndarray, gaps: np.ndarray, count: int) -> _Candidates:
        """Return the best of the doubles that conserve Sz and have i < j and a < b."""
        i = self.occupied[row]
        allowed = self._spin_changes[row, :, None] + self._spin_changes[:, None, :] == 0
        allowed &= (self.occupied > i)[:, None, None] & (self.virtual[:, None] < self.virtual)
        num_singles = np.count_nonzero(self._spin_changes == 0)
        if np.count_nonzero(allowed & (gains > 0)) + num_singles >= count:
            allowed &= gains > 0  # enough others rank above a double that gains nothing
        j, a, b = np.nonzero(allowed)
        modes = np.stack([np.full(len(j), i), self.occupied[j], self.virtual[a], self.virtual[b]], axis=1)
        return _Candidates(modes, gains[allowed], gaps[allowed]).best(count)

    def singles(self, couplings: np.ndarray) -> _Candidates:
        """Return all the singles that conserve Sz."""
        gains, _ = _gains_and_amplitudes(couplings, self._single_gaps)
        allowed = self._spin_changes == 0
        i, a = np.nonzero(allowed)
        unused = np.full(len(i), _NO_MODE)
        modes = np.stack([self.occupied[i], unused, self.virtual[a], unused], axis=1)
        return _Candidates(modes, gains[allowed], self._single_gaps[allowed])

    def _fock_matrix(self) -> np.ndarray:
        """Return the Fock matrix between occupied and virtual modes: h[i, a] + Σ ⟨mi||ma⟩ over the occupied m."""
        size = self._molecule.num_orbitals
        (alpha, beta), _ = self._molecule.spin_blocks()
        one_body = np.zeros((2 * size, 2 * size))
        one_body[:size, :size] = alpha.real
        one_body[size:, size:] = beta.real
        fock = one_body[np.ix_(self.occupied, self.virtual)]
        for m in self.occupied:
            fock += _antisymmetrised(self._molecule, m, self.occupied, np.array([m]), self.virtual)[:, 0]
        return fock


def _gains_and_amplitudes(couplings: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the energy gained at the best angle, and that angle's sine. Both are zero where there is no coupling."""
    coupled = np.abs(couplings) > _NO_COUPLING
    gains = np.zeros(gaps.shape)
    gains[coupled] = two_level_gains(couplings[coupled], gaps[coupled])
    amplitudes = np.zeros(gaps.shape)
    amplitudes[coupled] = np.sin(two_level_angles(couplings[coupled], gaps[coupled]))
    return gains, amplitudes


def _antisymmetrised(molecule: Molecule, m: int, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Return the real part of ⟨mq||rs⟩ = (mr|qs) − (ms|qr), over [q, r, s], for one mode m and three lists of modes."""
    return _coulomb(molecule, m, q, r, s) - _coulomb(molecule, m, q, s, r).transpose(0, 2, 1)


def _coulomb(molecule: Molecule, m: int, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Return the real part of (mr|qs), over [q, r, s]. It is zero unless r has the spin of m, and s that of q."""
    size = molecule.num_orbitals
    spin, orbital = divmod(m, size)
    _, (alpha_alpha, alpha_beta, beta_beta) = molecule.spin_blocks()
    if spin == 0:
        blocks = (alpha_alpha[orbital], alpha_beta[orbital])
    else:
        blocks = (alpha_beta[:, :, orbital].transpose(2, 0, 1), beta_beta[orbital])

    values = np.zeros((len(r), len(q), len(s)))
    in_r = r // size == spin
    for other_spin, block in enumerate(blocks):
        in_q = q // size == other_spin
        in_s = s // size == other_spin
        values[np.ix_(in_r, in_q, in_s)] = block[np.ix_(r[in_r] % size, q[in_q] % size, s[in_s] % size)].real
    return values.transpose(1, 0, 2)
