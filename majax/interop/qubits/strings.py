"""Pauli strings as whole numbers with a bit for each qubit, and their monomials."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from majax.algebra.jordan_wigner import from_paulis
from majax.algebra.monomials import lengths, num_words, unique_rows
from majax.support.errors import InputError

# A gate on qubit j can have 2j + 1 Majorana operators, and each takes about 50 bytes in a `Circuit`.
_MAX_OPERATORS = 10**8
_MAX_ROW_BYTES = 2**31
_BITS_AT_ONCE = 2**22


class String(NamedTuple):
    """`i^power X^x Z^z`, with a bit of `x` and `z` for each qubit."""

    x: int
    z: int
    power: int

    @classmethod
    def of(cls, letters: str, qubits: Sequence[int]) -> "String":
        x = sum(1 << qubit for letter, qubit in zip(letters, qubits, strict=True) if letter in "XY")
        z = sum(1 << qubit for letter, qubit in zip(letters, qubits, strict=True) if letter in "YZ")
        return cls(x, z, letters.count("Y") % 4)

    def times(self, other: "String", power: int = 0) -> "String":
        """Return `i^power · self · other`."""
        power += self.power + other.power + 2 * (self.z & other.x).bit_count()
        return String(self.x ^ other.x, self.z ^ other.z, power % 4)

    @property
    def sign(self) -> int:
        """Return the sign of a Hermitian string, when it is written with Y = iXZ."""
        return 1 - (self.power - (self.x & self.z).bit_count()) % 4


IDENTITY = String(0, 0, 0)


def bits(masks: Sequence[int], width: int) -> np.ndarray:
    size = -(-width // 8)
    as_bytes = np.frombuffer(b"".join(mask.to_bytes(size, "little") for mask in masks), np.uint8)
    return np.unpackbits(as_bytes.reshape(len(masks), size), axis=1, count=width, bitorder="little").view(bool)


def require_rows(count: int, num_qubits: int) -> None:
    if 8 * count * num_words(num_qubits) > _MAX_ROW_BYTES:
        raise InputError(
            f"{count:,} rotations on {num_qubits:,} qubits pass the limit of {_MAX_ROW_BYTES // 2**30} GiB of monomials"
        )


def monomials_of(
    strings: Sequence[String], num_qubits: int, order: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return (rows, signs), where each string is its sign times its monomial. Mode `j` is qubit `order[j]`."""
    numbers: dict[String, int] = {}
    places = np.array([numbers.setdefault(string, len(numbers)) for string in strings], np.int64)
    distinct = list(numbers)
    rows = np.empty((len(distinct), num_words(num_qubits)), np.uint64)
    signs = np.array([string.sign for string in distinct], float)
    modes = slice(None) if order is None else order
    batch = _BITS_AT_ONCE // max(num_qubits, 1)
    for start in range(0, len(distinct), batch):
        part = slice(start, start + batch)
        x = bits([string.x for string in distinct[part]], num_qubits)
        z = bits([string.z for string in distinct[part]], num_qubits)
        rows[part], own_signs = from_paulis(x[:, modes], z[:, modes])
        signs[part] *= own_signs
    return rows[places], signs[places]


def shared_index_tuples(rows: np.ndarray) -> list[tuple[int, ...]]:
    """Do `index_tuples` for rows that repeat, and of which some are very long."""
    distinct, places = unique_rows(rows)
    require_operators(int(lengths(distinct).sum()))
    as_bytes = np.ascontiguousarray(distinct, "<u8").view(np.uint8)
    tuples = [tuple(np.flatnonzero(np.unpackbits(row, bitorder="little")).tolist()) for row in as_bytes]
    return [tuples[place] for place in places.tolist()]


def require_operators(count: int) -> None:
    if count > _MAX_OPERATORS:
        raise InputError(f"the gates have {count:,} Majorana operators in all, but the limit is {_MAX_OPERATORS:,}")
