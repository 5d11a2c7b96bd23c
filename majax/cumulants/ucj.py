"""The unitary cluster Jastrow ansatz, `Π U exp(iJ) U†`, as a function of ffsim's parameter vector.

Each layer's parameters are those of its `U`, and then the entries of `J` at the interaction pairs. A final rotation's
come last.
"""

from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from majax.algebra.steps import NO_PARAMETER
from majax.cumulants.propagation import Layers
from majax.support.arguments import integer_array, whole_number
from majax.support.errors import InputError

BALANCED, UNBALANCED, SPINLESS = "spin balanced", "spin unbalanced", "spinless"

# For each of a kind's lists of pairs, the blocks of `J` that it fills, by their two spins.
_BLOCKS = {
    BALANCED: ([(0, 0), (1, 1)], [(0, 1), (1, 0)]),
    UNBALANCED: ([(0, 0)], [(0, 1)], [(1, 1)]),
    SPINLESS: ([(0, 0), (1, 1)],),
}
_SQUARINGS = 40  # so many that three terms of the series are exact for any generator of a norm up to 10⁶

Pairs = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class UcjForm:
    """All of an ansatz but its parameters' values.

    Attributes:
        num_spins: 2, or 1 for a spinless ansatz on spinless modes.
        pairs: the lists of interaction pairs, in ffsim's order.
    """

    kind: str
    num_orbitals: int
    num_spins: int
    num_layers: int
    pairs: tuple[Pairs, ...]
    has_final_rotation: bool

    def __post_init__(self) -> None:
        size = whole_number(self.num_orbitals, "the number of orbitals", 1)
        whole_number(self.num_spins, "the number of spins", 1 if self.kind == SPINLESS else 2, 2)
        whole_number(self.num_layers, "the number of layers")
        object.__setattr__(self, "pairs", checked_pairs(self.kind, size, self.pairs))

    @property
    def num_parameters(self) -> int:
        of_rotation = self._rotations_per_layer * self.num_orbitals**2
        return self.num_layers * (of_rotation + sum(map(len, self.pairs))) + self.has_final_rotation * of_rotation

    @property
    def _rotations_per_layer(self) -> int:
        return 2 if self.kind == UNBALANCED else 1

    def schedule(self) -> "UcjSchedule":
        size = self.num_orbitals
        numbers = count()
        generators = np.full((self.num_layers + 1, self.num_spins, size**2), NO_PARAMETER)
        coulomb = np.full((self.num_layers, 2 * size, 2 * size), NO_PARAMETER)
        for layer in range(self.num_layers + self.has_final_rotation):
            generators[layer] = np.reshape(list(islice(numbers, self._rotations_per_layer * size**2)), (-1, size**2))
            for pairs, blocks in zip(self.pairs, _BLOCKS[self.kind], strict=True):
                for p, q in pairs if layer < self.num_layers else ():
                    number = next(numbers)
                    for first, second in blocks:
                        a, b = first * size + p, second * size + q
                        coulomb[layer, min(a, b), max(a, b)] = number
        coulomb = coulomb[:, : self.num_spins * size, : self.num_spins * size]
        gates = np.argwhere(np.triu((coulomb != NO_PARAMETER).any(axis=0), 1))
        return UcjSchedule(
            generators=generators,
            diagonals=coulomb.diagonal(axis1=1, axis2=2).reshape(self.num_layers, self.num_spins, size),
            pairs=np.tile(gates, (self.num_layers, 1, 1)),
            phases=coulomb[:, gates[:, 0], gates[:, 1]],
        )


def checked_pairs(kind: str, num_orbitals: int, lists: object) -> tuple[Pairs, ...]:
    """Give each of a kind's lists of interaction pairs. None stands for all pairs, for one list or for them all."""
    blocks = _BLOCKS[kind]
    if lists is None:
        lists = [None] * len(blocks)
    if not isinstance(lists, list | tuple) or len(lists) != len(blocks):
        raise InputError(f"the interaction pairs of a {kind} ansatz are {len(blocks)} lists of pairs, not {lists!r}")
    is_symmetric = [each != [(0, 1)] for each in blocks]
    return tuple(_checked_list(num_orbitals, *each) for each in zip(lists, is_symmetric, strict=True))


def _checked_list(size: int, given: object, is_symmetric: bool) -> Pairs:
    allowed = [(p, q) for p in range(size) for q in range(p if is_symmetric else 0, size)]
    if given is None:
        return tuple(allowed)
    array = integer_array(given, "the interaction pairs")
    if array.size and array.shape[1:] != (2,):
        raise InputError(f"a list of interaction pairs must hold pairs of orbitals, not {given!r}")
    pairs = tuple((p, q) for p, q in array.reshape(-1, 2).tolist())
    if wrong := set(pairs).difference(allowed):
        order = ", the lower one first" if is_symmetric else ""
        raise InputError(f"an interaction pair is two orbitals from 0 to {size - 1}{order}, not {min(wrong)}")
    if len(set(pairs)) < len(pairs):
        raise InputError(f"an interaction pair is repeated in {list(pairs)}")
    return pairs


class UcjSchedule(NamedTuple):
    """Where each number is in θ. `NO_PARAMETER` stands for a zero."""

    generators: np.ndarray  # [rotation, spin, n²]; the last rotation is the final one
    diagonals: np.ndarray  # [layer, spin, orbital] of J
    pairs: np.ndarray  # [layer, gate, 2]; these are modes, and not parameters
    phases: np.ndarray  # [layer, gate] of J

    def layers(self, theta: jax.Array) -> Layers:
        with_zero = jnp.append(theta, 0.0)
        size = self.diagonals.shape[-1]
        unitaries = _exponential(_antihermitian(with_zero[self.generators], size))
        # One layer's U, with the diagonal of its J, and the next one's U† are one rotation.
        leaving = unitaries[:-1] * jnp.exp(0.5j * with_zero[self.diagonals])[:, :, None]
        entering = jnp.concatenate([unitaries[:-1].conj().swapaxes(-1, -2), unitaries[-1:]])
        rotations = jnp.concatenate([entering[:1], entering[1:] @ leaving])
        return Layers(rotations, jnp.asarray(self.pairs), with_zero[self.phases])


def _antihermitian(parameters: jax.Array, size: int) -> jax.Array:
    """Give the matrices whose upper triangles have these real parts, and then these imaginary parts."""
    num_real = size * (size - 1) // 2
    real, imaginary = np.zeros((2, size, size), int)
    real[np.triu_indices(size, 1)] = np.arange(num_real)
    imaginary[np.triu_indices(size)] = np.arange(num_real, size**2)
    signs = np.sign(np.arange(size) - np.arange(size)[:, None])
    return signs * parameters[..., real + real.T] + 1j * parameters[..., np.maximum(imaginary, imaginary.T)]


def _exponential(matrices: jax.Array) -> jax.Array:
    """Give `exp` by scaling and squaring. Products alone are smooth at degenerate eigenvalues, and can be exported.

    It carries `exp − 1`, so that the squarings lose no digits.
    """
    small = matrices / 2.0**_SQUARINGS
    excess = small + small @ (small / 2 + small @ small / 6)
    excess = jax.lax.fori_loop(0, _SQUARINGS, lambda _, excess: 2 * excess + excess @ excess, excess)
    return jnp.eye(matrices.shape[-1]) + excess
