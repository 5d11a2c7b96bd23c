"""A search between two rounds, and its file. docs/adapt.md describes the format."""

import hashlib
import json
import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from majax.adaptive.pools import fault_as_candidate, numbered
from majax.adaptive.result import Round
from majax.algebra.circuit import Circuit
from majax.algebra.gates import UnitaryGate
from majax.algebra.operators import MajoranaOperator
from majax.support.errors import FileFormatError
from majax.support.files import StrPath, atomic_write, explained
from majax.surrogate.truncation import Truncation

_FORMAT, _VERSION = "majax-adapt", 1
_MAX_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """`angles` and `curvatures` have an entry for each of `gates`, then one for each of `orbital_pairs`."""

    num_modes: int
    reference: tuple[int, ...]
    fingerprint: np.ndarray
    gates: list[UnitaryGate]
    orbital_pairs: list[tuple[int, int]]
    angles: np.ndarray
    curvatures: np.ndarray
    truncation: Truncation
    rounds: tuple[Round, ...]
    reason: str | None = None

    def save(self, path: StrPath) -> None:
        content = {
            "circuit": numbered(self.num_modes, self.gates).to_dict(),
            "reference": self.reference,
            "fingerprint": self.fingerprint.tolist(),
            "orbital_pairs": self.orbital_pairs,
            "angles": self.angles.tolist(),
            "curvatures": self.curvatures.tolist(),
            "truncation": asdict(self.truncation),
            "rounds": [each._asdict() for each in self.rounds],
            "reason": self.reason,
        }
        document = {"format": _FORMAT, "version": _VERSION, "sha256": _digest(content), "content": content}
        with atomic_write(path) as file:
            file.write(json.dumps(document).encode() + b"\n")

    @classmethod
    def load(cls, path: StrPath) -> "Checkpoint":
        name = os.fspath(path)
        with explained("read", path), open(path, "rb") as file:
            text = file.read(_MAX_BYTES)
        try:
            document = json.loads(text)
        except (ValueError, RecursionError):
            document = None
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise FileFormatError(f"{name} is cut short, or is not a checkpoint of majax adapt")
        if (version := document.get("version")) != _VERSION:
            raise FileFormatError(f"{name} has format version {version!r}, but this majax reads version {_VERSION}")
        if document.get("sha256") != _digest(document.get("content")):
            raise FileFormatError(f"{name} is damaged: its checksum does not match its content")
        try:
            return cls._from_content(document["content"])
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise FileFormatError(f"{name} is not a valid checkpoint: {error}") from error

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> "Checkpoint":
        circuit = Circuit.from_dict(content["circuit"])
        pairs = [(int(p), int(q)) for p, q in content["orbital_pairs"]]
        angles, curvatures, sums = (np.array(content[key], float) for key in ("angles", "curvatures", "fingerprint"))
        rounds = tuple(
            Round(int(each["num_gates"]), *(float(each[key]) for key in Round._fields[1:]))
            for each in content["rounds"]
        )
        if not angles.shape == curvatures.shape == (len(circuit.gates) + len(pairs),):
            raise ValueError("it needs an angle and a curvature for each gate and each pair of orbitals")
        if not (np.isfinite([angles, curvatures]).all() and (curvatures > 0).all()):
            raise ValueError("angles must be finite, and curvatures positive")
        if not rounds or rounds[-1].num_gates != len(circuit.gates) or not np.isfinite(rounds).all():
            raise ValueError("its rounds do not lead to its circuit")
        if not all(0 <= p < q < circuit.num_modes // 2 for p, q in pairs):
            raise ValueError("a pair of orbitals is out of range")
        if any(fault_as_candidate(gate, circuit.num_modes) for gate in circuit.gates):
            raise ValueError("it has a gate that no pool may hold")
        reference, truncation = tuple(map(int, content["reference"])), Truncation(**content["truncation"])
        gates: list[Any] = list(circuit.gates)
        return cls(
            circuit.num_modes, reference, sums, gates, pairs, angles, curvatures, truncation, rounds, content["reason"]
        )


def fingerprint(hamiltonian: MajoranaOperator) -> np.ndarray:
    """Eight signed sums of the coefficients. Unlike a digest, they survive rounding and a new order of the terms."""
    with np.errstate(over="ignore"):
        mixed = np.zeros(len(hamiltonian), np.uint64)
        for word in hamiltonian.rows.T:
            mixed = (mixed ^ word ^ (word >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    signs = [1.0 - 2.0 * (mixed >> np.uint64(bit) & np.uint64(1)) for bit in range(56, 64)]
    return np.array([each @ hamiltonian.coefficients for each in signs])


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
