"""Inputs with reference results that are kept beside the repository, not in it."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def shared_path(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference data ../shared/{name} is not here")
    return path


def shared_ansatz(name):
    from benchmarks import ansatze

    return ansatze.load(name, shared_path(f"ansatze/{name}.npz").parent)
