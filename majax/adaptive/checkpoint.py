"""The file that holds a search's state. docs/file-format.md describes the format."""

import hashlib
import json
import os
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np

from majax.adaptive.orbitals import OrbitalLayer, is_layer_gate
from majax.adaptive.pools import fault_as_candidate
from majax.adaptive.result import Round
from majax.adaptive.state import GIVEN, SearchState
from majax.algebra.circuit import Circuit
from majax.algebra.energy_scale import energy_unit
from majax.algebra.gates import UnitaryGate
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
_VERSION = 3
_READ_VERSIONS = (1, 2, 3)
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
            "circuit": state.circuit.to_dict(),
            "reference": state.reference,
            "fingerprint": self._fingerprint.tolist(),
            "orbital_circuit": Circuit(state.num_modes, state.layer.gates).to_dict(),
            "orbital_angles": state.layer.angles.tolist(),
            "orbital_choice": state.orbital_choice,
            "optimize_orbitals": state.optimises_orbitals,
            "spin": state.spin,
            "penalties": state.penalties,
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
        if document["version"] < _VERSION:
            content = _migrated(content)
        state = _parse_state(content)
        _validate(state)
        return state, np.array(content["fingerprint"], float)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise FileFormatError(f"{path} is not a valid checkpoint of version {document['version']}: {error}") from error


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


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Rewrite the content of version 1 or 2, whose orbital rotations are pairs with their angles after the gates'."""
    circuit = Circuit.from_dict(content["circuit"])
    num_gates = len(circuit.gates)
    pairs = [(int(p), int(q)) for p, q in content["orbital_pairs"]]
    if not all(0 <= p < q < circuit.num_modes // 2 for p, q in pairs):
        raise ValueError("a pair of orbitals is out of range")
    if not len(content["angles"]) == len(content["curvatures"]) == num_gates + len(pairs):
        raise ValueError("it needs an angle and a curvature for each gate and each pair of orbitals")
    spins = np.array_split(np.arange(circuit.num_modes), 2)
    layer = OrbitalLayer.between(pairs, content["angles"][num_gates:], spins)
    return content | {
        "angles": content["angles"][:num_gates],
        "curvatures": content["curvatures"][:num_gates],
        "orbital_circuit": Circuit(circuit.num_modes, layer.gates).to_dict(),
        "orbital_angles": layer.angles,
        "orbital_choice": GIVEN,
        "optimize_orbitals": bool(pairs),
        "spin": None,
        "penalties": [0.0] * len(content["rounds"]),
    }


def _parse_state(content: dict[str, Any]) -> SearchState:
    circuit = Circuit.from_dict(content["circuit"])
    rotations = Circuit.from_dict(content["orbital_circuit"])
    layer = OrbitalLayer(cast(tuple[UnitaryGate, ...], rotations.gates), np.array(content["orbital_angles"], float))
    if rotations.num_modes != circuit.num_modes or layer.angles.shape != (rotations.num_parameters,):
        raise ValueError("its orbital rotations do not fit its circuit or their angles")
    return SearchState(
        num_modes=circuit.num_modes,
        reference=tuple(map(int, content["reference"])),
        truncation=Truncation(**content["truncation"]),
        gates=[replace(cast(UnitaryGate, gate), parameter=0) for gate in circuit.gates],  # `_validate` refuses others
        angles=np.array(content["angles"], float),
        curvatures=np.array(content["curvatures"], float),
        layer=layer,
        orbital_choice=str(content["orbital_choice"]),
        optimises_orbitals=bool(content["optimize_orbitals"]),
        spin=None if content["spin"] is None else float(content["spin"]),
        rounds=tuple(map(_parse_round, content["rounds"])),
        penalties=tuple(map(float, content["penalties"])),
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
    if not state.angles.shape == state.curvatures.shape == (len(state.gates),):
        raise ValueError("it needs an angle and a curvature for each gate")
    if not (np.isfinite([state.angles, state.curvatures]).all() and (state.curvatures > 0).all()):
        raise ValueError("angles must be finite, and curvatures positive")
    if not state.rounds or state.rounds[-1].num_gates != len(state.gates) or not np.isfinite(state.rounds).all():
        raise ValueError("its rounds do not lead to its circuit")
    if len(state.penalties) != len(state.rounds) or not np.isfinite([*state.penalties, *state.layer.angles]).all():
        raise ValueError("it needs a finite penalty for each round, and finite orbital angles")
    if not all(is_layer_gate(gate) and isinstance(gate.parameter, int) for gate in state.layer.gates):
        raise ValueError("its orbital rotations hold another kind of gate")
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
