"""`build_cumulant`, and the same for a UCJ ansatz and for a file."""

import numpy as np

from majax.algebra.circuit import Circuit
from majax.algebra.states import FockState, SlaterDeterminant, State, StateLike
from majax.compile.storage.cumulant_file import read_cumulant
from majax.compile.storage.surrogate_file import reporting_damage
from majax.cumulants.evaluation import Plan
from majax.cumulants.gate_reading import Hop, hops_and_phases
from majax.cumulants.gate_schedule import GateSchedule
from majax.cumulants.measurement import Measurement, require_two_body
from majax.cumulants.propagation import gradient_memory
from majax.cumulants.species import Species
from majax.cumulants.surrogate import CumulantSurrogate, checked_order
from majax.cumulants.ucj import UcjForm, UcjSchedule
from majax.runtime.arguments import require_x64
from majax.support.errors import InputError, MemoryLimitError
from majax.support.files import StrPath
from majax.support.memory import Size, format_size
from majax.support.messages import MAX_MEMORY, RAISE_MAX_MEMORY, Message, Remedy
from majax.surrogate.problem.budget import Budget
from majax.surrogate.problem.statement import Observables, Problem


def build_cumulant(
    observable: Observables, circuit: Circuit, state: StateLike, *, order: int = 2, max_memory: Size | None = None
) -> CumulantSurrogate:
    """`θ ↦ ⟨state| U(θ)† observable U(θ) |state⟩` for large orbital rotations and small phases, as in LUCJ circuits.

    It carries the state's one- and two-body density matrices forwards. Orbital rotations are exact. A phase also needs
    the three-body matrix, which is rebuilt from the lower cumulants. That holds while the state stays near some Slater
    determinant. Far from one the error is unbounded, so see `second_opinion`.

    Args:
        observable: a `MajoranaOperator` whose terms have four operators at most; or a list of them.
        circuit: of number-conserving quadratic gates, such as `hopping`, `orbital_rotation` and single excitations,
            and of number-number phases.
        state: the occupied modes of a Fock state, a `FockState` or a `SlaterDeterminant`.
        order: 1 takes the three-body cumulant as zero, and costs O(n³) a phase. 2 takes it to second order in the
            two-body cumulant, and costs O(n⁴).
        max_memory: for a gradient: bytes, or text such as "4GB"; by default 80% of what is free.

    Returns:
        A `CumulantSurrogate`, which is called with the parameters, and which JAX can differentiate, batch and compile.

    Raises:
        InputError: for any other gate, term or state, or if the arguments do not fit each other.
        MemoryLimitError: if a gradient would pass `max_memory`.

    Example:
        >>> import majax
        >>> gates = [majax.hopping((0, 1), 0), majax.number_number_phase((0, 2), 1), majax.hopping((0, 1), 0)]
        >>> circuit = majax.Circuit(4, gates)
        >>> occupation = majax.build_cumulant(majax.number_operator(4, [1]), circuit, [0, 2], order=1)
        >>> print(f"{occupation([0.3, 0.5]):.6f}")  # sin²2θ₀ cos²(θ₁/2)
        0.299306
    """
    return new_cumulant_surrogate(Problem.checked(observable, circuit, state, None), None, order, None, max_memory)


def load_cumulant(path: StrPath) -> CumulantSurrogate:
    require_x64()
    with reporting_damage(path):
        problem, order, ucj, angles = read_cumulant(path)
        return new_cumulant_surrogate(problem, None if ucj is None else UcjForm(**ucj), order, angles, None)


def new_cumulant_surrogate(
    problem: Problem, ucj: UcjForm | None, order: int, angles: np.ndarray | None, max_memory: Size | None
) -> CumulantSurrogate:
    """With `ucj`, the problem's circuit has the ansatz's parameters, and no gates."""
    require_x64()
    order = checked_order(order)
    circuit = problem.circuit
    for observable in problem.observables:
        require_two_body(observable)
    budget = Budget(max_memory)
    _require_memory(budget, circuit.num_modes, (2, circuit.num_modes // 2), (0, 0), order)  # the least that it can be
    one = _one_body_matrix(problem.state)

    schedule: GateSchedule | UcjSchedule
    if ucj is None:
        gates = list(hops_and_phases(circuit))
        hops = np.array([gate.modes for gate in gates if isinstance(gate, Hop)], int).reshape(-1, 2)
        species = Species.conserved(hops, one)
        schedule = GateSchedule.of(circuit, gates, species)
    else:
        fits = circuit == Circuit(ucj.num_spins * ucj.num_orbitals, [], ucj.num_parameters)
        if not fits or not isinstance(problem.state, FockState):
            raise InputError("the UCJ ansatz does not fit the modes, the parameters or the state")
        species = Species.in_order(ucj.num_spins, circuit.num_modes)
        schedule = ucj.schedule()
    _require_memory(budget, circuit.num_modes, (species.number, species.size), schedule.pairs.shape[:2], order)
    plan = Plan(species.blocks(one), schedule, Measurement.of(problem.observables, species))
    return CumulantSurrogate(problem, ucj, species, plan, order, angles)


def _one_body_matrix(state: State) -> np.ndarray:
    """Give `⟨p† q⟩`."""
    if isinstance(state, FockState):
        return np.diag(np.isin(np.arange(state.num_modes), state.occupied)).astype(complex)
    if isinstance(state, SlaterDeterminant):
        return (state.orbitals.conj() @ state.orbitals.T).astype(complex)
    cause = f"cumulants start from a Fock state or a Slater determinant, not from {state!r}"
    raise InputError(Message(cause, remedies=[Remedy("use majax.build, which takes any state")]))


def _require_memory(
    budget: Budget, num_modes: int, modes_shape: tuple[int, int], angles_shape: tuple[int, ...], order: int
) -> None:
    size, _ = gradient_memory(modes_shape, angles_shape, order)
    if not budget.allows(size):
        need = f"a gradient through the cumulants of {num_modes:,} modes needs {format_size(size)} or more, and "
        remedies = [RAISE_MAX_MEMORY, Remedy("use majax.build, whose cost follows the gates")]
        raise MemoryLimitError(Message(need, MAX_MEMORY, f" is {format_size(budget.limit)}", remedies=remedies))
