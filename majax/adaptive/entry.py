"""`adapt`: its arguments and its warnings."""

import math
import os
from collections.abc import Callable, Iterable

from majax.adaptive.checkpoint import Checkpoint
from majax.adaptive.levels import first_level, most_pair_updates, plain_twin
from majax.adaptive.pools import as_pool
from majax.adaptive.result import AdaptResult
from majax.adaptive.search import Search
from majax.adaptive.settings import Settings
from majax.adaptive.start import Start
from majax.adaptive.state import SearchState
from majax.algebra.angles import ThetaLike
from majax.algebra.circuit import Circuit
from majax.algebra.energy_scale import CHEMICAL_ACCURACY, energy_unit
from majax.algebra.gates import Excitation, Gate
from majax.algebra.operators import MajoranaOperator
from majax.algebra.states import FockState, as_state
from majax.support.arguments import nonnegative_number, positive_number, real_number, whole_number
from majax.support.errors import InputError, warn
from majax.support.files import StrPath
from majax.support.memory import Size, parse_size
from majax.support.messages import (
    Argument,
    Message,
)
from majax.support.progress import progress
from majax.surrogate.problem.statement import checked_truncation
from majax.surrogate.truncation import Truncation


def adapt(
    hamiltonian: MajoranaOperator,
    reference: Iterable[int],
    *,
    pool: str | Iterable[Gate] = "excitations",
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
) -> AdaptResult:
    """Grow a circuit `U(θ)`, round by round, that lowers `⟨reference| U(θ)† hamiltonian U(θ) |reference⟩`.

    Each round adds the pool's most promising gates, optimises all angles under a truncation, and checks the energy
    with no limit on length. Energies that you give are in the Hamiltonian's units. The defaults below are in hartree,
    and follow a Hamiltonian whose couplings are far larger or smaller than a molecule's.

    Args:
        hamiltonian: the operator whose ground state is sought.
        reference: the occupied modes of the Fock state that the circuit starts from.
        pool: the gates to choose from. "excitations" out of the reference, up to triples, keep the number of electrons
            of each spin. So do "generalised" singles and doubles. "majorana" gives single rotations, which are cheaper
            and keep only the parity. Or a list of gates that each have one parameter.
        max_gates: stop at this many gates, not counting orbital rotations. By default there is no limit.
        min_gain: stop when no gate would gain this much energy. By default 10⁻⁵ hartree, or 0.3 mHa over the number
            of gates if that is less.
        target_energy: stop once the checked energy is this low. By default there is no target.
        time_limit: in seconds. No round starts that is expected to end later. By default there is no limit.
        gates_per_round: the most gates that a round adds. By default 30% of a small circuit, and all of a large one.
        optimize_orbitals: end the circuit with orbital rotations, optimised together with the other angles.
        truncation: for the optimiser; it is never changed. By default normal order at length 4, which is raised as
            needed and affordable.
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

    Returns:
        The circuit and angles of the last finished round, with the checked energy and why the search stopped.

    Raises:
        InputError: for a bad argument, a checkpoint of another problem, or one that holds an unfinished search when
            `resume` is not set.
        FileFormatError: if `checkpoint` is damaged, or is another kind of file.
        FileAccessError: if `checkpoint` cannot be read or written.
        MemoryLimitError: if not even the first round fits in `max_memory`.

    Warns:
        MajaxWarning: if `tolerance` is passed, or if the truncation or the memory ends the search.

    Example:
        Two electrons that hop between two sites:

        >>> import majax
        >>> import numpy as np
        >>> hopping = majax.MajoranaOperator.from_integrals([[0.0, -1.0], [-1.0, 0.0]], np.zeros((2, 2, 2, 2)))
        >>> result = majax.adapt(hopping, [0, 2])
        >>> print(result.num_gates, f"{result.energy:.6f}", result.trusted)
        2 -2.000000 True
    """
    if not isinstance(hamiltonian, MajoranaOperator):
        raise InputError(f"the Hamiltonian must be a majax.MajoranaOperator, not {type(hamiltonian).__name__}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the result so far, not {callback!r}")
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint must be the name of a file, not {checkpoint!r}")
    fock_state = _fock_state(reference, hamiltonian)
    unit = energy_unit(hamiltonian)
    usual_updates = most_pair_updates(hamiltonian.num_modes)
    settings = Settings(
        pool=as_pool(pool, hamiltonian, fock_state.occupied),
        unit=unit,
        max_gates=math.inf if max_gates is None else whole_number(max_gates, "max_gates"),
        min_gain=None if min_gain is None else positive_number(min_gain, "min_gain"),
        target_energy=-math.inf if target_energy is None else real_number(target_energy, "target_energy"),
        time_limit=math.inf if time_limit is None else positive_number(time_limit, "time_limit"),
        tolerance=CHEMICAL_ACCURACY * unit if tolerance is None else positive_number(tolerance, "tolerance"),
        gates_per_round=None if gates_per_round is None else whole_number(gates_per_round, "gates_per_round", 1),
        may_raise_cutoff=truncation is None,
        max_memory=None if max_memory is None else parse_size(max_memory),
        max_pair_updates=nonnegative_number(
            usual_updates if max_pair_updates is None else max_pair_updates, "max_pair_updates"
        ),
    )
    first = None if start is None else Start.checked(start, hamiltonian.num_modes)
    first_gates = first.gates if first else []
    if len(first_gates) > settings.max_gates:
        cause = f"the starting circuit has {len(first_gates):,} gates, but "
        raise InputError(Message(cause, Argument.named("max_gates"), f" is {max_gates:,}"))
    has_only_excitations = settings.pool.has_only_excitations and all(
        isinstance(gate, Excitation) for gate in first_gates
    )
    first_truncation = first_level(has_only_excitations) if truncation is None else checked_truncation(truncation)
    state = SearchState.initial(hamiltonian, fock_state, first_truncation, optimize_orbitals)
    has_new_orbitals = bool(state.orbital_pairs)
    file = None if checkpoint is None else Checkpoint(checkpoint, hamiltonian)
    if resume:
        if file is None:
            raise InputError("resume needs the checkpoint to go on from")
        saved = file.resume(state.reference)
        state = saved.with_orbitals_of(state)
        were_optimised = bool(saved.orbital_pairs) and saved.has_begun
        has_new_orbitals = bool(state.orbital_pairs) and not were_optimised
    elif file is not None:
        file.claim(state)

    if state.has_begun or not first_gates:
        first = None

    # A starting circuit, new orbital angles, or another truncation than the checkpoint's need a round with no new gate.
    wanted = truncation or (state.truncation if has_only_excitations else plain_twin(state.truncation))
    reoptimise_under = wanted if first or has_new_orbitals or wanted != state.truncation else None
    search = Search(hamiltonian, state, settings)
    with progress("searching", max_gates, "gate") as advance:
        gates_shown = 0
        for state in search.rounds(first, reoptimise_under):
            if file is not None:
                file.save(state)
            result = state.result(settings.tolerance)
            advance(result.num_gates - gates_shown, f"energy {result.energy:.9g}")
            gates_shown = result.num_gates
            if callback is not None and result.reason is None:
                callback(result)
    _warn_of_faults(result, settings.tolerance)
    return result


def _fock_state(reference: Iterable[int], hamiltonian: MajoranaOperator) -> FockState:
    state = as_state(reference, hamiltonian.num_modes)
    if not isinstance(state, FockState):
        raise InputError(f"the reference must be a Fock state, given by its occupied modes, not {state!r}")
    return state


def _warn_of_faults(result: AdaptResult, tolerance: float) -> None:
    stop = f"the search stopped at {result.num_gates:,} gates, because "
    if result.reason == "memory":
        warn(stop, "the next round needs too much memory")
    if result.reason == "truncation":
        warn(
            stop,
            result.truncation,
            " cannot be trusted past them: the next round lowered the optimiser's energy, but raised the true one",
        )
    if not result.trusted:
        warn(
            f"the energy {result.energy:.9g} cannot be trusted: its check had not settled, and is unsure by "
            f"{result.uncertainty:.1e}; the optimiser saw {result.search_energy:.9g}"
        )
    elif abs(result.energy - result.search_energy) > tolerance:
        warn(
            f"truncation misled the optimiser: it saw {result.search_energy:.9g}, but the circuit's energy is "
            f"{result.energy:.9g} ± {result.uncertainty:.1e}. A higher cutoff than ",
            result.truncation,
            " may find better angles",
        )
