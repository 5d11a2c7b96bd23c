"""What is left of a state vector when a group of one or two modes is emptied, for many groups at once."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from majax.algebra.fock_action import occupation_rows
from majax.surrogate.walks.row_table import RowTable

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class Emptying(NamedTuple):
    """`A[j]` annihilates the modes `groups[j]`, which rise, in that order. `matrix` stacks all the `A[j]`."""

    groups: np.ndarray
    matrix: "csc_array"

    @classmethod
    def of(cls, groups: np.ndarray, fock_states: np.ndarray, num_modes: int) -> "Emptying":
        """For vectors over these Fock states, which are rows."""
        from scipy.sparse import coo_array

        bits = np.unpackbits(fock_states.astype("<u8").view(np.uint8), axis=1, bitorder="little")
        occupations = np.ascontiguousarray(bits[:, : 2 * num_modes : 2].T)
        owners, states = np.nonzero(occupations[groups].all(axis=1))
        masks = occupation_rows([(), *map(tuple, groups.tolist())], num_modes)[1:]
        rest = RowTable(masks.shape[1])
        positions = rest.add(fock_states[states] ^ masks[owners])
        # Each annihilator passes the particles below its mode, but for those of the group that went before it.
        up_to = np.cumsum(occupations, axis=0, dtype=np.uint8)  # only its parity is used
        swaps = sum(up_to[modes[owners], states] + (place + 1) for place, modes in enumerate(groups.T))
        shape = len(groups) * rest.count, len(fock_states)
        places = owners * rest.count + positions, states
        return cls(groups, coo_array((1.0 - 2.0 * (swaps % 2), places), shape).tocsc())

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        """`A[j] |vector⟩` as row `j`."""
        return (self.matrix @ vector).reshape(len(self.groups), -1)

    def density(self, vector: np.ndarray) -> np.ndarray:
        """`⟨A†[i] A[j]⟩`. It stays sparse on the way, since the Fock states may be few among all."""
        from scipy.sparse import coo_array

        if not self.matrix.nnz:
            return np.zeros((len(self.groups),) * 2, complex)
        entries = self.matrix.tocoo()
        num_left = self.matrix.shape[0] // len(self.groups)
        places = np.divmod(entries.row, num_left)
        emptied = coo_array((entries.data * vector[entries.col], places), (len(self.groups), num_left)).tocsr()
        return (emptied.conj() @ emptied.T).toarray()
