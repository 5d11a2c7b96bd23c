"""The file that holds a search's state. docs/file-format.md describes the format."""

import hashlib
import json
import os
from dataclasses import asdict
from typing import Any, cast

import numpy as np

from majax.adaptive.pools import fault_as_candidate
from majax.adaptive.result import Round
from majax.adaptive.state import SearchState
from majax.algebra.circuit import Circuit
from majax.algebra.energy_scale import energy_unit
from majax.algebra.gates import UnitaryGate
from majax.algebra.numbering import numbered
from majax.algebra.operators import MajoranaOperator
from majax.support.errors import FileFormatError, InputError
from majax.support.files import StrPath, atomic_write, explained
from majax.support.messages import (
    Argument,
    Message,
    Remedy,
)
from majax.surrogate.truncation import Truncation

_FORMAT = "majax-adapt"
_VERSION = 2
_READ_VERSIONS = (1, 2)  # the first has no normal order
_MAX_BYTES = 2**28

# Saved fingerprints depend on these three, so they are part of the format.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HALF_WORD = np.uint64(32)
_SIGN_BITS = range(56, 64)

_FINGERPRINT_RTOL = 1e-11
_FINGERPRINT_ATOL = 1e-8  # of the energy unit


class Checkpoint:
    """The file of a search on one Hamiltonian."""

    def __init__(self, path: StrPath, hamiltonian: MajoranaOperator) -> None:
        self._path = os.fspath(path)
        self._num_modes = hamiltonian.num_modes
        self._fingerprint = _fingerprint(hamiltonian)
        self._rounding = _FINGERPRINT_ATOL * energy_unit(hamiltonian)

    def save(self, state: SearchState) -> None:
        content = {
            "circuit": numbered(state.num_modes, state.gates).to_dict(),
            "reference": state.reference,
            "fingerprint": self._fingerprint.tolist(),
            "orbital_pairs": state.orbital_pairs,
            "angles": state.angles.tolist(),
            "curvatures": state.curvatures.tolist(),
            "truncation": asdict(state.truncation),
            "rounds": [each._asdict() for each in state.rounds],
            "reason": state.reason,
        }
        document = {"format": _FORMAT, "version": _VERSION, "sha256": _digest(content), "content": content}
        with atomic_write(self._path) as file:
            file.write(json.dumps(document).encode() + b"\n")

    def claim(self, initial: SearchState) -> None:
        """Find out now whether the file can be written, and never replace unfinished work or another kind of file."""
        if os.path.isfile(self._path) and os.path.getsize(self._path):
            saved, _ = _load(self._path)
            if saved.has_begun and saved.reason is None:
                resume = Remedy("resume it with ", Argument("resume=True", ("--resume",)))
                remedies = [resume, Remedy("delete it to start anew")]
                raise InputError(Message(f"{self._path} holds an unfinished search", remedies=remedies))
        self.save(initial)

    def resume(self, reference: tuple[int, ...]) -> SearchState:
        """The saved state, which must be of this Hamiltonian and this reference."""
        saved, fingerprint = _load(self._path)
        is_same_hamiltonian = (
            saved.num_modes == self._num_modes
            and fingerprint.shape == self._fingerprint.shape
            and np.allclose(fingerprint, self._fingerprint, rtol=_FINGERPRINT_RTOL, atol=self._rounding)
        )
        if not is_same_hamiltonian:
            raise InputError(f"{self._path} belongs to a search on another Hamiltonian")
        if saved.reference != reference:
            raise InputError(f"{self._path} belongs to a search from another reference: {list(saved.reference)}")
        return saved


def _load(path: str) -> tuple[SearchState, np.ndarray]:
    """Read the state, and the fingerprint of its Hamiltonian."""
    document = _read_document(path)
    try:
        content = document["content"]
        state = _parse_state(content)
        _validate(state)
        return state, np.array(content["fingerprint"], float)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise FileFormatError(f"{path} is not a valid checkpoint: {error}") from error


def _read_document(path: str) -> dict[str, Any]:
    """Read the file's JSON, once its format, version and checksum are right."""
    with explained("read", path), open(path, "rb") as file:
        text = file.read(_MAX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise FileFormatError(f"{path} is cut short, or is not a checkpoint of majax adapt")
    version = document.get("version")
    if version not in _READ_VERSIONS:
        raise FileFormatError(f"{path} has format version {version!r}, but this majax reads versions 1 to {_VERSION}")
    if document.get("sha256") != _digest(document.get("content")):
        raise FileFormatError(f"{path} is damaged: its checksum does not match its content")
    return document


def _parse_state(content: dict[str, Any]) -> SearchState:
    circuit = Circuit.from_dict(content["circuit"])
    return SearchState(
        num_modes=circuit.num_modes,
        reference=tuple(map(int, content["reference"])),
        gates=cast(list[UnitaryGate], list(circuit.gates)),  # `_validate` refuses any other
        orbital_pairs=[(int(p), int(q)) for p, q in content["orbital_pairs"]],
        angles=np.array(content["angles"], float),
        curvatures=np.array(content["curvatures"], float),
        truncation=Truncation(**content["truncation"]),
        rounds=tuple(map(_parse_round, content["rounds"])),
        reason=content["reason"],
    )


def _parse_round(fields: dict[str, float]) -> Round:
    return Round(
        num_gates=int(fields["num_gates"]),
        energy=float(fields["energy"]),
        uncertainty=float(fields["uncertainty"]),
        search_energy=float(fields["search_energy"]),
        seconds=float(fields["seconds"]),
    )


def _validate(state: SearchState) -> None:
    if not state.angles.shape == state.curvatures.shape == (len(state.gates) + len(state.orbital_pairs),):
        raise ValueError("it needs an angle and a curvature for each gate and each pair of orbitals")
    if not (np.isfinite([state.angles, state.curvatures]).all() and (state.curvatures > 0).all()):
        raise ValueError("angles must be finite, and curvatures positive")
    if not state.rounds or state.rounds[-1].num_gates != len(state.gates) or not np.isfinite(state.rounds).all():
        raise ValueError("its rounds do not lead to its circuit")
    if not all(0 <= p < q < state.num_modes // 2 for p, q in state.orbital_pairs):
        raise ValueError("a pair of orbitals is out of range")
    if any(fault_as_candidate(gate, state.num_modes) for gate in state.gates):
        raise ValueError("it has a gate that no pool may hold")


def _fingerprint(hamiltonian: MajoranaOperator) -> np.ndarray:
    """Give eight signed sums of the coefficients, which survive rounding and a new order of the terms."""
    hashes = np.zeros(len(hamiltonian), np.uint64)
    with np.errstate(over="ignore"):
        for word in hamiltonian.rows.T:
            hashes = (hashes ^ word ^ (word >> _HALF_WORD)) * _HASH_MULTIPLIER
    sums = []
    for bit in _SIGN_BITS:
        signs = np.where(hashes & np.uint64(1 << bit), -1.0, 1.0)
        sums.append(signs @ hamiltonian.coefficients)
    return np.array(sums)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
