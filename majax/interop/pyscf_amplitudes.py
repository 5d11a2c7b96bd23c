"""Starting circuits from the amplitudes of PySCF's CCSD."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.algebra import Circuit, excitation
from majax.interop.arguments import wrong_type
from majax.interop.pyscf_molecules import UNEQUAL_FROZEN_ORBITALS, is_ccsd
from majax.support.arguments import whole_number
from majax.support.errors import InputError
from majax.support.extras import require

if TYPE_CHECKING:
    from pyscf.cc.ccsd import CCSDBase

_NEGLIGIBLE = 1e-10
_ALPHA, _BETA = 0, 1
# The spins of the excited electrons in PySCF's blocks: two of singles, then three of doubles.
_BLOCK_SPINS = [(_ALPHA,), (_BETA,), (_ALPHA, _ALPHA), (_ALPHA, _BETA), (_BETA, _BETA)]


class _Amplitude(NamedTuple):
    sources: tuple[int, ...]
    targets: tuple[int, ...]
    value: float


def from_pyscf_ccsd(calculation: "CCSDBase", count: int | None = None) -> tuple[Circuit, np.ndarray]:
    """CCSD amplitudes as a circuit: one Trotter step of `exp(T − T†)`, on the modes of `from_pyscf`.

    The doubles act first, the largest first, and then the singles. Each has its own parameter.

    Args:
        calculation: PySCF's restricted or unrestricted CCSD object, after its `run()`.
        count: keep only so many of the largest amplitudes. By default, all above 10⁻¹⁰.

    Returns:
        The circuit, and the amplitudes as its angles.

    Raises:
        InputError: if the object is of another kind, has not run, has complex amplitudes, or freezes unequal numbers
            of alpha and beta orbitals.
        MissingExtraError: without the `pyscf` extra.

    Example:
        >>> import pyscf
        >>> import majax
        >>> hydrogen = pyscf.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)
        >>> circuit, angles = majax.interop.from_pyscf_ccsd(hydrogen.RHF().run().CCSD().run())
        >>> circuit.gates, angles.round(3).tolist()
        ((excitation((0, 2), (1, 3), parameter=0),), [-0.113])
    """
    if not is_ccsd(calculation) or isinstance(calculation._scf, require("pyscf.scf", "pyscf").ghf.GHF):
        raise wrong_type("a restricted or unrestricted CCSD object from PySCF", calculation)
    blocks = _spin_blocks(calculation)
    # A block of singles is [occupied, virtual].
    num_orbitals = sum(blocks[_ALPHA].shape)
    if sum(blocks[_BETA].shape) != num_orbitals:
        raise InputError(UNEQUAL_FROZEN_ORBITALS)

    amplitudes = sorted(_amplitudes(blocks, num_orbitals), key=lambda amplitude: -abs(amplitude.value))
    if count is not None:
        amplitudes = amplitudes[: whole_number(count, "count")]
    amplitudes.sort(key=lambda amplitude: -len(amplitude.sources))
    gates = [excitation(sources, targets, parameter=number) for number, (sources, targets, _) in enumerate(amplitudes)]
    return Circuit(2 * num_orbitals, gates), np.array([amplitude.value for amplitude in amplitudes])


def _spin_blocks(calculation: "CCSDBase") -> list[np.ndarray]:
    """Return the amplitudes in the order of `_BLOCK_SPINS`, also for a restricted calculation."""
    singles = calculation.t1
    doubles = calculation.t2
    if singles is None or doubles is None:
        raise InputError("the calculation has no amplitudes yet; call its run() first")
    if isinstance(singles, np.ndarray) and singles.ndim == 2:
        same_spin = doubles - doubles.swapaxes(2, 3)
        return [singles, singles, same_spin, doubles, same_spin]
    return [*singles, *doubles]


def _amplitudes(blocks: list[np.ndarray], num_orbitals: int) -> Iterator[_Amplitude]:
    """Yield each excitation whose amplitude is not negligible, once."""
    num_occupied = [len(blocks[_ALPHA]), len(blocks[_BETA])]
    for spins, block in zip(_BLOCK_SPINS, blocks, strict=True):
        if np.abs(block.imag).max(initial=0) > _NEGLIGIBLE:
            raise InputError("the amplitudes are complex, but an excitation has a real angle")
        rank = len(spins)
        first_occupied = [spin * num_orbitals for spin in spins]
        first_virtual = [spin * num_orbitals + num_occupied[spin] for spin in spins]
        kept = np.abs(block) > _NEGLIGIBLE
        mode_rows = np.argwhere(kept) + np.array(first_occupied + first_virtual)
        for modes, value in zip(mode_rows.tolist(), block[kept].real, strict=True):
            sources = tuple(modes[:rank])
            targets = tuple(modes[rank:])
            # A block of one spin lists each double in four orders.
            if rank == 1 or (sources[0] < sources[1] and targets[0] < targets[1]):
                yield _Amplitude(sources, targets, value)
