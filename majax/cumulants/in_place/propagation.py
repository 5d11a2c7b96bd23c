"""The state after all the layers, and the way back through them."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import block_diag

from majax.cumulants.in_place.phase_gate import PhaseGate
from majax.cumulants.propagation import Layers, gradient_memory, rotated_one

State = tuple[np.ndarray, np.ndarray]  # one, cumulant: laid out as in JAX
_Run = tuple[State, list[PhaseGate]]  # the state after a layer's phases, and those


class Propagation:
    """Carries the Slater determinant that has this one-body matrix through the layers, to the final `state`.

    Args:
        for_gradient: whether to keep what `pull_back` needs.
    """

    def __init__(self, one: np.ndarray, layers: Layers, order: int, for_gradient: bool = False) -> None:
        self._first_one = one
        self._rotations, self._pairs, self._angles = map(np.asarray, layers)
        self._order = order
        self._runs: list[Callable[[], _Run]] = []  # each gives a cumulant that may be changed
        num_species, size, _ = one.shape
        _, recomputes = gradient_memory((num_species, size), self._angles.shape, order)

        state = rotated_one(one, self._rotations[0]), np.zeros((num_species, size) * 2 + (size, size), complex)
        for layer, rotation in enumerate(self._rotations[1:]):
            if for_gradient and recomputes:
                self._runs.append(partial(self._after_phases, state, layer, True))
            keeps_gates = for_gradient and not recomputes
            (one, cumulant), _ = run = self._after_phases(state, layer, keeps_gates)
            if keeps_gates:
                self._runs.append(partial(_copied, run))
            state = rotated_one(one, rotation), _rotated_cumulant(cumulant, rotation)
        self.state: State = state

    def pull_back(self, by_state: State) -> tuple[np.ndarray, np.ndarray]:
        """Give the cotangents of the rotations and of the angles. That of the cumulant must be `symmetrised`."""
        by_one, by_cumulant = by_state
        by_rotations, by_angles = np.zeros_like(self._rotations), np.zeros_like(self._angles)
        for layer in reversed(range(len(self._runs))):
            (one, cumulant), gates = self._runs[layer]()
            rotation = self._rotations[layer + 1]
            by_one = rotated_one(by_one, rotation.swapaxes(1, 2))
            by_cumulant = _rotated_cumulant(by_cumulant, rotation.swapaxes(1, 2))
            # A change of the rotation is a small rotation before it, which acts alike on each of the four indices.
            rows, by_rows = (each.reshape(*one.shape[:2], -1) for each in (cumulant, by_cumulant))
            by_generator = _by_generator(one, by_one) + 4 * (by_rows @ rows.swapaxes(1, 2)).conj()
            by_rotations[layer + 1] = rotation.conj() @ by_generator

            by_whole_one = block_diag(*by_one)
            by_angles[layer, ::-1] = [gate.pull_back(cumulant, by_whole_one, by_cumulant) for gate in gates[::-1]]
            by_one = _diagonal_blocks(by_whole_one, len(one))
            if layer:
                by_cumulant = symmetrised(by_cumulant)
        rotation = self._rotations[0]
        by_one = rotated_one(by_one, rotation.swapaxes(1, 2))
        by_rotations[0] = rotation.conj() @ _by_generator(self._first_one, by_one)
        return by_rotations, by_angles

    def _after_phases(self, state: State, layer: int, keeps_gates: bool) -> _Run:
        one, cumulant = block_diag(*state[0]), state[1].copy()
        gates = []
        for pair, angle in zip(self._pairs[layer].tolist(), self._angles[layer], strict=True):
            gate = PhaseGate(one, cumulant, pair, angle, self._order)
            one = gate.apply(cumulant)
            if keeps_gates:
                gates.append(gate)
        return (_diagonal_blocks(one, len(cumulant)), cumulant), gates


def symmetrised(cumulant: np.ndarray) -> np.ndarray:
    """Give the part that is Hermitian, and that stays the same when `p, r` and `q, s` are exchanged."""
    result = np.empty_like(cumulant)
    for first, second in combinations_with_replacement(range(len(cumulant)), 2):
        block = cumulant[first, :, second] + cumulant[second, :, first].transpose(1, 0, 3, 2)
        block += block.conj().transpose(2, 3, 0, 1)
        block *= 1 / 4
        _set_block(result, first, second, block)
    return result


def _rotated_cumulant(cumulant: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    size = rotation.shape[1]
    result = np.empty_like(cumulant)
    for first, second in combinations_with_replacement(range(len(rotation)), 2):
        block = cumulant[first, :, second]
        for matrix in (rotation[first].conj(), rotation[second].conj(), rotation[first], rotation[second]):
            block = block.reshape(size, -1).T @ matrix.T  # the first axis becomes the last
        _set_block(result, first, second, block.reshape((size,) * 4))
    return result


def _set_block(cumulant: np.ndarray, first: int, second: int, block: np.ndarray) -> None:
    cumulant[first, :, second] = block
    if first != second:
        cumulant[second, :, first] = block.transpose(1, 0, 3, 2)


def _by_generator(one: np.ndarray, by_one: np.ndarray) -> np.ndarray:
    """Give the cotangent of `K` in a rotation of the one-body matrix by `1 + K`."""
    return (by_one @ one.swapaxes(1, 2)).conj() + by_one.swapaxes(1, 2) @ one


def _diagonal_blocks(matrix: np.ndarray, num_species: int) -> np.ndarray:
    return np.einsum("apaq->apq", matrix.reshape((num_species, len(matrix) // num_species) * 2))


def _copied(run: _Run) -> _Run:
    (one, cumulant), gates = run
    return (one, cumulant.copy()), gates
