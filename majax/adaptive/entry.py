"""`adapt`: its arguments and its warnings."""

import math
import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from majax.adaptive.beginning import Request, begin
from majax.adaptive.checkpoint import Checkpoint
from majax.adaptive.faults import warn_of_faults
from majax.adaptive.levels import EXACT, most_pair_updates
from majax.adaptive.pools import checked_pool
from majax.adaptive.result import AdaptResult
from majax.adaptive.settings import Settings
from majax.adaptive.start import Start
from majax.adaptive.target import Target
from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.energy_scale import CHEMICAL_ACCURACY
from majax.algebra.gates import Gate
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import FockState, as_state
from majax.support.arguments import nonnegative_number, positive_number, real_number, whole_number
from majax.support.errors import InputError, MemoryLimitError
from majax.support.files import StrPath
from majax.support.memory import Size, parse_size
from majax.support.progress import progress
from majax.surrogate.problem.statement import checked_truncation
from majax.surrogate.truncation import Truncation


def adapt(
    hamiltonian: MajoranaOperator,
    reference: Iterable[int],
    *,
    pool: str | Iterable[Gate] = "auto",
    max_gates: int | None = None,
    min_gain: float | None = None,
    target_energy: float | None = None,
    time_limit: float | None = None,
    gates_per_round: int | None = None,
    optimize_orbitals: bool = False,
    truncation: Truncation | None = None,
    tolerance: float | None = None,
    checkpoint: StrPath | None = None,
    resume: bool = False,
    callback: Callable[[AdaptResult], object] | None = None,
    max_memory: Size | None = None,
    start: tuple[Circuit, ThetaLike] | None = None,
    max_pair_updates: float | None = None,
    orbitals: str = "auto",
    spin: float | None = None,
    exact: bool | None = None,
) -> AdaptResult:
    """Grow a circuit `U(θ)`, round by round, that lowers `⟨reference| U(θ)† hamiltonian U(θ) |reference⟩`.

    Each round adds the pool's most promising gates, optimises all angles, and checks the energy. Small problems are
    solved on a state vector, and others under a truncation. Energies that you give are in the Hamiltonian's units. The
    defaults below are in hartree, and follow a Hamiltonian whose couplings are far larger or smaller than a molecule's.

    Args:
        hamiltonian: the operator whose ground state is sought.
        reference: the occupied modes of the Fock state that the circuit starts from.
        pool: the gates to choose from. "excitations" out of the reference, up to triples, keep the particles of each
            spin if the Hamiltonian does. So do "generalised" singles and doubles, which a state vector uses for both.
            "majorana" gives single rotations, which keep only the parity. Or a list of gates that each have one
            parameter. By default "auto": excitations, unless the Hamiltonian changes the number of particles.
        max_gates: stop at this many gates, not counting orbital rotations. By default there is no limit.
        min_gain: stop when no gate would gain this much energy. By default 10⁻⁵ hartree, or 0.3 mHa over the number
            of gates if that is less.
        target_energy: stop once the checked energy is this low. By default there is no target.
        time_limit: in seconds. No round starts that is expected to end later. By default there is no limit.
        gates_per_round: the most gates that a round adds. By default 30% of a small circuit, and all of a large one.
        optimize_orbitals: go on turning the orbitals in every round, to those that suit the circuit best.
        truncation: for the optimiser; it is never changed. By default normal order at length 4, which is raised as
            needed and affordable, or none on a state vector.
        tolerance: on the uncertainty of the checked energy, and on its distance from the optimiser's. By default
            1.6 mHa.
        checkpoint: a file that is replaced after each round. By default nothing is saved.
        resume: go on from `checkpoint`. The pool and the limits may differ from those of the first run.
        callback: is given the result so far after each round. By default nothing is called.
        max_memory: in bytes, or such as "4GB". A round that would pass it ends the search. By default most of what
            is free.
        start: a circuit and its angles in radians to go on from, as `from_pyscf_ccsd` gives them. Each gate gets its
            own parameter. A resumed search has them already. By default the circuit starts empty.
        max_pair_updates: the cutoff is raised only if its surrogate is expected to be no larger. By default 150 n⁴ on
            n modes, but from 3·10⁷ to 1.5·10⁸.
        orbitals: those to search in: the "given" ones, or those of the lowest "restricted" or "unrestricted" mean
            field, in which case the circuit ends with the rotation to them. By default "auto", which keeps the given
            ones unless a short trial shows that others pay, and always with `start` or a list of gates.
        spin: hold the total spin at this `S` by a penalty. It must be the reference's `|Sz|`. By default it is free.
        exact: whether to work on the state vector of the reference's sector. By default that is done where it is
            cheaper than a surrogate that is accurate enough, unless a `truncation` is given.

    Returns:
        The circuit and angles of the last finished round, with the checked energy and why the search stopped.

    Raises:
        InputError: for a bad argument, a checkpoint of another problem, or one that holds an unfinished search when
            `resume` is not set.
        FileFormatError: if `checkpoint` is damaged, or is another kind of file.
        FileAccessError: if `checkpoint` cannot be read or written.
        MemoryLimitError: if not even the first round fits in `max_memory`.

    Warns:
        MajaxWarning: if `tolerance` is passed, if the truncation, the memory or the pool ends the search, or if the
            state is no pure one of the lowest spin.

    Example:
        Two electrons that hop between two sites:

        >>> import majax
        >>> import numpy as np
        >>> hopping = majax.MajoranaOperator.from_integrals([[0.0, -1.0], [-1.0, 0.0]], np.zeros((2, 2, 2, 2)))
        >>> result = majax.adapt(hopping, [0, 2])
        >>> print(f"{result.energy:.6f}", result.trusted)
        -2.000000 True
    """
    if not isinstance(hamiltonian, MajoranaOperator):
        raise InputError(f"the Hamiltonian must be a majax.MajoranaOperator, not {type(hamiltonian).__name__}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the result so far, not {callback!r}")
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint must be the name of a file, not {checkpoint!r}")
    if exact is not None and not isinstance(exact, bool):
        raise InputError(f"exact must be True, False or None, not {exact!r}")
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint to go on from")
    started = time.monotonic()
    occupied = _fock_state(reference, hamiltonian).occupied
    truncation = None if truncation is None else checked_truncation(truncation)
    target = Target(hamiltonian, occupied, spin, None if max_memory is None else parse_size(max_memory))
    usual_updates = most_pair_updates(hamiltonian.num_modes)
    settings = Settings(
        pool=checked_pool(pool, hamiltonian.num_modes),
        unit=target.unit,
        max_gates=math.inf if max_gates is None else whole_number(max_gates, "max_gates"),
        min_gain=None if min_gain is None else positive_number(min_gain, "min_gain"),
        target_energy=-math.inf if target_energy is None else real_number(target_energy, "target_energy"),
        start_time=started,
        deadline=math.inf if time_limit is None else started + positive_number(time_limit, "time_limit"),
        tolerance=CHEMICAL_ACCURACY * target.unit if tolerance is None else positive_number(tolerance, "tolerance"),
        gates_per_round=None if gates_per_round is None else whole_number(gates_per_round, "gates_per_round", 1),
        may_raise_cutoff=truncation is None,
        max_memory=target.max_memory,
        max_pair_updates=nonnegative_number(
            usual_updates if max_pair_updates is None else max_pair_updates, "max_pair_updates"
        ),
        exact=exact if exact is not None or truncation in (None, EXACT) else False,
    )
    file = None if checkpoint is None else Checkpoint(checkpoint, hamiltonian)
    first = None if start is None else Start.checked(start, hamiltonian.num_modes)
    request = Request(first, truncation, orbitals, bool(optimize_orbitals))
    search, reoptimise_under = begin(target, settings, request, file, resume)

    with progress("searching", max_gates, "gate") as advance:
        gates_shown = 0
        for state in search.rounds(reoptimise_under):
            if file is not None:
                file.save(state)
            result = state.result(settings.tolerance, target.spins)
            advance(result.num_gates - gates_shown, f"energy {result.energy:.9g}")
            gates_shown = result.num_gates
            if callback is not None and result.reason is None:
                callback(result)
    with suppress(MemoryLimitError):
        spin_squared = search.check.spin_squared(state)
        result = replace(result, spin_squared=None if spin_squared is None else spin_squared.value)
    warn_of_faults(result, search, target, settings.tolerance)
    return result


def _fock_state(reference: Iterable[int], hamiltonian: MajoranaOperator) -> FockState:
    state = as_state(reference, hamiltonian.num_modes)
    if not isinstance(state, FockState):
        raise InputError(f"the reference must be a Fock state, given by its occupied modes, not {state!r}")
    return state
