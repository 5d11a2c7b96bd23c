"""`exp(iφ n[a] n[b])` on the whole state. `majax.cumulants.phase_gate` derives its formulas."""

import numpy as np

from majax.cumulants.in_place import kernels
from majax.cumulants.in_place.rows import Row, pull_back_row, write_row
from majax.cumulants.in_place.three_body import Slices, pull_back_three_body, three_body_row


class PhaseGate:
    """A gate, with the one-body matrix and the two rows that it meets."""

    def __init__(self, one: np.ndarray, cumulant: np.ndarray, pair: list[int], angle: float, order: int) -> None:
        self._one = one
        self._rows = [Row.of(cumulant, mode).copy() for mode in pair]
        self._pair = pair
        self._z = complex(np.exp(-1j * angle) - 1)
        self._order = order

    def apply(self, cumulant: np.ndarray) -> np.ndarray:
        """Change the cumulant, and give the new one-body matrix."""
        one, z = self._one, self._z
        both = self._slices()
        operands = [self._operands(slices) for slices in both]
        new_one = self._new_one(self._change(operands))
        new_rows = []
        for slices, of_row in zip(both, operands, strict=True):
            a, b = slices.a, slices.b
            new_row = a.zeros() if self._order == 1 else three_body_row(cumulant, slices, z * self._sign())
            kernels.add_outside(a.mode, b.mode, of_row, new_row.entries)
            kernels.set_inside(a.mode, b.mode, z, one, new_one, a.entries, new_row.entries)
            new_rows.append(new_row)
        for row in new_rows:
            write_row(cumulant, *row)
        return new_one

    def pull_back(self, cumulant: np.ndarray, by_one: np.ndarray, by_cumulant: np.ndarray) -> float:
        """Take the cotangents to before the gate, and at order 2 the cumulant too. Give the derivative by the angle."""
        one, z = self._one, self._z
        both = self._slices()
        operands = [self._operands(slices) for slices in both]
        change = self._change(operands)
        new_one = self._new_one(change)
        by_new_rows = [row.zeros() for row in self._rows]
        for (a, b), by_new_row in zip((self._pair, self._pair[::-1]), by_new_rows, strict=True):
            pull_back_row(by_cumulant, a, b, by_new_row.entries)
        by_rows = [Row.of(by_cumulant, mode) for mode in self._pair]
        for by_row, by_new_row in zip(by_rows, by_new_rows, strict=True):
            by_row.entries[...] -= by_new_row.entries  # the old entries reach the result only through the new ones
        if self._order == 2:
            for row in self._rows:
                write_row(cumulant, *row)

        by_angle = 0.0
        by_old_one = np.zeros_like(one)
        for slices, by_new_row, by_row in zip(both, by_new_rows, by_rows, strict=True):
            a, b = slices.a.mode, slices.b.mode
            by_angle += kernels.pull_back_inside(
                a, b, z, one, new_one, slices.a.entries, by_new_row.entries, by_old_one, by_one, by_row.entries
            )
        by_change = by_one[self._pair] + by_one[:, self._pair].conj().T
        by_change[:, self._pair] = 0
        by_z = np.sum(by_change * change)

        by_scaled_one = np.zeros_like(one)
        for which, (slices, by_new_row) in enumerate(zip(both, by_new_rows, strict=True)):
            a, b = slices.a.mode, slices.b.mode
            by = Slices(by_rows[which], by_rows[1 - which], *np.zeros((3, *one.shape), complex))
            by_operands = kernels.Operands(
                by_scaled_one, by.a.entries, by.b.entries, by.plane, by.partner_plane, by.pair_plane
            )
            kernels.pull_back_outside(a, b, operands[which], by_new_row.entries, by_operands)
            by.pair_plane[:, b] += z * by_change[which]
            by_outer = by.pair_plane - by.pair_plane.T  # so far, it is the cotangent of the pair matrix
            by_old_one[a] += by_outer @ one[b]
            by_old_one[b] += one[a] @ by_outer
            if self._order == 2:
                by_sign = pull_back_three_body(cumulant, slices, z * self._sign(), by_new_row, by_cumulant, by)
                by_scaled_one += 2 * by_sign
                by_z -= np.trace(by_sign)
            by.a.add_to_plane(0, b, by.pair_plane)
            by.a.add_to_plane(1, b, by.plane)
            by.b.add_to_plane(1, b, by.partner_plane)
        by_one += by_old_one + z * by_scaled_one
        by_z += np.sum(by_scaled_one * one)
        return by_angle + float((by_z * (1 + z)).imag)

    def _slices(self) -> list[Slices]:
        return [
            Slices(a, b, a.plane(0, b.mode), a.plane(1, b.mode), b.plane(1, b.mode))
            for a, b in (self._rows, self._rows[::-1])
        ]

    def _operands(self, slices: Slices) -> kernels.Operands:
        a, b, pair_plane, plane, partner_plane = slices
        outer = np.outer(self._one[a.mode], self._one[b.mode])
        pair_matrix = pair_plane + outer - outer.T
        return kernels.Operands(self._z * self._one, a.entries, b.entries, plane, partner_plane, pair_matrix)

    def _change(self, operands: list[kernels.Operands]) -> np.ndarray:
        """Give `⟨a† n[b] r⟩` and `⟨b† n[a] r⟩`, for every `r` outside the pair."""
        change = np.array([each.pair_matrix[:, b] for each, b in zip(operands, self._pair[::-1], strict=True)])
        change[:, self._pair] = 0
        return change

    def _new_one(self, change: np.ndarray) -> np.ndarray:
        new_one = self._one.copy()
        new_one[self._pair] += self._z * change
        new_one[:, self._pair] += (self._z * change).conj().T
        return new_one

    def _sign(self) -> np.ndarray:
        return 2 * self._one - np.eye(len(self._one))
