"""`adapt`: its arguments, its checkpoint and its warnings."""

import math
import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from majax.adaptive import cutoffs
from majax.adaptive.checkpoint import Checkpoint, fingerprint
from majax.adaptive.orbitals import mixing_pairs, orbital_curvatures
from majax.adaptive.pools import as_pool
from majax.adaptive.result import AdaptResult, Round
from majax.adaptive.search import Search, Settings
from majax.algebra.gates import Gate
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import FockState, as_state
from majax.support.checks import positive_number, real_number, whole_number
from majax.support.errors import InputError, MajaxWarning
from majax.support.files import StrPath
from majax.support.memory import Size, parse_size
from majax.support.progress import progress
from majax.surrogate.problem import checked_truncation
from majax.surrogate.truncation import Truncation


def adapt(
    hamiltonian: MajoranaOperator,
    reference: Iterable[int],
    *,
    pool: str | Iterable[Gate] = "excitations",
    max_gates: int | None = None,
    min_gain: float = 1e-5,
    target_energy: float | None = None,
    time_limit: float | None = None,
    gates_per_round: int | None = None,
    optimize_orbitals: bool = False,
    truncation: Truncation | None = None,
    tolerance: float = 1.6e-3,
    checkpoint: StrPath | None = None,
    resume: bool = False,
    callback: Callable[[AdaptResult], object] | None = None,
    max_memory: Size | None = None,
) -> AdaptResult:
    """Grow a circuit `U(θ)`, a few gates a round, that lowers `⟨reference| U(θ)† hamiltonian U(θ) |reference⟩`.

    Args:
        reference: the occupied modes of the Fock state that the circuit starts from.
        pool: "excitations", which keep the number of electrons of each spin; "majorana", single rotations, which are
            cheaper and keep only the parity; or a list of gates that each have one parameter.
        max_gates: stop at this many gates from the pool.
        min_gain: stop when no gate would gain this much energy.
        target_energy: stop once the checked energy is this low.
        time_limit: in seconds. No round starts that is expected to end later.
        gates_per_round: by default up to 30% more gates, of those that gain at least a tenth as much as the best.
        optimize_orbitals: end the circuit with orbital rotations, optimised together with the other angles.
        truncation: for the optimiser. By default it starts at length 6, and tightens as needed and affordable.
        tolerance: on the uncertainty of the checked energy, and on its distance from the optimiser's. Past it, a
            `MajaxWarning` is given.
        checkpoint: a file that is replaced after each round.
        resume: go on from `checkpoint`. The pool and the limits may differ from those of the first run.
        callback: is given the result so far after each round.
        max_memory: as for `build`. A round that would pass it ends the search.

    >>> import majax
    >>> hopping = majax.MajoranaOperator.from_integrals([[0.0, -1.0], [-1.0, 0.0]], np.zeros((2, 2, 2, 2)))
    >>> result = adapt(hopping, [0, 2])
    >>> print(result.num_gates, f"{result.energy:.6f}", result.trusted)
    2 -2.000000 True
    """
    if not isinstance(hamiltonian, MajoranaOperator):
        raise InputError(f"the Hamiltonian must be a majax.MajoranaOperator, not {type(hamiltonian).__name__}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the result so far, not {callback!r}")
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint must be the name of a file, not {checkpoint!r}")
    settings = Settings(
        as_pool(pool, hamiltonian.num_modes),
        math.inf if max_gates is None else whole_number(max_gates, "max_gates"),
        positive_number(min_gain, "min_gain"),
        -math.inf if target_energy is None else real_number(target_energy, "target_energy"),
        math.inf if time_limit is None else positive_number(time_limit, "time_limit"),
        positive_number(tolerance, "tolerance"),
        None if gates_per_round is None else whole_number(gates_per_round, "gates_per_round", 1),
        truncation is None,
        None if max_memory is None else parse_size(max_memory),
    )
    first = cutoffs.FIRST if truncation is None else checked_truncation(truncation)
    state = _first_state(hamiltonian, reference, first, optimize_orbitals)
    saved = None
    if resume:
        saved = _saved_search(checkpoint, state)
        state = _with_orbitals_of(state, saved)
    elif checkpoint is not None:
        _claim(checkpoint, state)

    search = Search(hamiltonian, state, settings)
    # New orbital angles, or another truncation than the checkpoint's, call for a round that adds no gate.
    has_new_orbitals = state.orbital_pairs and (state is not saved or len(state.rounds) == 1)
    wanted = truncation or state.truncation
    first_truncation = wanted if has_new_orbitals or wanted != state.truncation else None
    with progress("searching", max_gates, "gate") as advance:
        shown = 0
        for _ in search.rounds(first_truncation):
            if checkpoint is not None:
                search.state.save(checkpoint)
            result = search.result()
            advance(result.num_gates - shown, f"energy {result.energy:.6f}")
            shown = result.num_gates
            if callback is not None and result.reason is None:
                callback(result)
    _warn_of_doubts(result, settings.tolerance)
    return result


def _first_state(
    hamiltonian: MajoranaOperator, reference: Any, truncation: Truncation, with_orbitals: bool
) -> Checkpoint:
    state = as_state(reference, hamiltonian.num_modes)
    if not isinstance(state, FockState):
        raise InputError(f"the reference must be a Fock state, given by its occupied modes, not {state!r}")
    energy = float(hamiltonian.expectation(state))
    pairs = mixing_pairs(hamiltonian) if with_orbitals else []
    return Checkpoint(
        hamiltonian.num_modes,
        state.occupied,
        fingerprint(hamiltonian),
        [],
        pairs,
        np.zeros(len(pairs)),
        orbital_curvatures(hamiltonian, pairs, state.occupied),
        truncation,
        (Round(0, energy, 0.0, energy, 0.0),),
    )


def _saved_search(path: StrPath | None, first: Checkpoint) -> Checkpoint:
    if path is None:
        raise InputError("resume needs the checkpoint to go on from")
    saved, name = Checkpoint.load(path), os.fspath(path)
    is_alike = saved.num_modes == first.num_modes and saved.fingerprint.shape == first.fingerprint.shape
    if not (is_alike and np.allclose(saved.fingerprint, first.fingerprint, rtol=1e-11, atol=1e-8)):
        raise InputError(f"{name} belongs to a search on another Hamiltonian")
    if saved.reference != first.reference:
        raise InputError(f"{name} belongs to a search from another reference: {list(saved.reference)}")
    return saved


def _with_orbitals_of(first: Checkpoint, saved: Checkpoint) -> Checkpoint:
    if saved.orbital_pairs or not first.orbital_pairs:
        return saved
    angles, curvatures = np.append(saved.angles, first.angles), np.append(saved.curvatures, first.curvatures)
    return replace(saved, orbital_pairs=first.orbital_pairs, angles=angles, curvatures=curvatures)


def _claim(path: StrPath, first: Checkpoint) -> None:
    """Find out now whether the file can be written, and never replace unfinished work or another kind of file."""
    if os.path.isfile(path) and os.path.getsize(path):
        saved = Checkpoint.load(path)
        if len(saved.rounds) > 1 and saved.reason is None:
            raise InputError(f"{os.fspath(path)} holds an unfinished search: resume it, or delete it to start anew")
    first.save(path)


def _warn_of_doubts(result: AdaptResult, tolerance: float) -> None:
    doubts = []
    if result.reason == "memory":
        doubts.append(f"the search stopped at {result.num_gates:,} gates, because the next round needs too much memory")
    if result.reason == "truncation":
        doubts.append(
            f"the search stopped at {result.num_gates:,} gates, because {result.truncation} cannot be trusted past "
            "them: the next round lowered the optimiser's energy, but raised the true one"
        )
    if not result.trusted:
        doubts.append(
            f"the energy {result.energy:.6f} cannot be trusted: its check had not settled, and last moved by "
            f"{result.uncertainty:.1e}; the optimiser saw {result.search_energy:.6f}"
        )
    elif abs(result.energy - result.search_energy) > tolerance:
        doubts.append(
            f"truncation misled the optimiser: it saw {result.search_energy:.6f}, but the circuit's energy is "
            f"{result.energy:.6f} ± {result.uncertainty:.1e}. A tighter truncation than {result.truncation} may find "
            "better angles"
        )
    for doubt in doubts:
        warnings.warn(doubt, MajaxWarning, stacklevel=3)
