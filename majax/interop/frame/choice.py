"""Which quarter turns of a qubit circuit belong to the frame.

`rz(θ + π/2)` may be a true rotation, or a rotation by θ that was fused with an S gate. Either reading is exact, but
the wrong one makes later rotations long. So the reading is chosen that gives the shortest monomials.
"""

from collections.abc import Iterator, Sequence
from copy import deepcopy

import numpy as np

from majax.algebra.angles import Angle
from majax.algebra.monomials import anticommutes, lengths, patterns
from majax.algebra.steps import NO_PARAMETER
from majax.interop.frame.clifford_frame import MAX_DENSE_QUBITS, Framed, conjugate, framed, split
from majax.interop.pauli_rotations import QUARTER_TURN, PauliRotation, is_clifford
from majax.support.progress import progress

# The length of a two-body term. Longer rotations are long.
SHORT = 4
# A fixed rotation by less than this is a Clifford angle's missing digits. It stays, but its length does not matter.
_SLIGHT = 1e-6
# So many later rotations judge a quarter turn.
_WINDOW = 2048
# In a near-sighted sweep, each rotation that a quarter turn changes counts this much of the one before.
_DISCOUNTS = (0.8, 0.4)
_MAX_SWEEPS = 4
# A sweep gives up once it has left so many rotations long, if that is most of those that were. It trades time on
# circuits that no frame shortens for the chance that a later sweep mends a bad start.
_PATIENCE = 64
# About so many rotations tell whether a frame is worth turning into gates.
_SAMPLE = 256
# Length decides. An unpaired mode only breaks ties.
_UNPAIRED_COST = 0.125
# Keeps rounding errors from passing for gains.
_MIN_GAIN = 1e-9


def readings(num_qubits: int, rotations: Sequence[PauliRotation]) -> list[Framed]:
    """Return one reading that is as short as a fermionic circuit; or else all that were tried, shortest first."""
    tried = []
    for reading in _guesses(num_qubits, rotations):
        if is_fermionic(reading):
            return [reading]
        tried.append(reading)
    return sorted(tried, key=_total_cost)


def unframed(num_qubits: int, rotations: Sequence[PauliRotation]) -> Framed:
    """Read the circuit with only Pauli gates in the frame, so that every rotation keeps its string."""
    reading = framed(num_qubits, split(num_qubits, rotations, _half_turns))
    assert reading is not None
    return reading


def least_mean_excess(circuit: Framed) -> float:
    """Estimate by how much a rotation is too long on average, if each is on its better side of the frame."""
    rotations, images = np.split(circuit.rows, [circuit.count])
    sample = rotations[_matters(circuit)][:: 1 + circuit.count // _SAMPLE]
    shorter = lengths(sample)
    if len(images):
        # An even monomial anticommutes with its own operators, and an odd one with all the others.
        counts = np.array([anticommutes(images, row).sum() for row in sample], np.int64)
        shorter = np.minimum(shorter, np.where(counts % 2, len(images) - counts, counts))
    return float(np.maximum(shorter - SHORT, 0).sum()) / max(len(sample), 1)


def is_slight(angle: Angle) -> bool:
    return angle.parameter is None and abs(angle.offset) <= _SLIGHT


def rotation_lengths(circuit: Framed) -> np.ndarray:
    """Return the length of each rotation, and 0 for the slight ones."""
    return lengths(circuit.rows[: circuit.count]) * _matters(circuit)


def _half_turns(angle: float) -> int:
    return 2 * round(angle / (2 * QUARTER_TURN))


def nearest_turns(angle: float) -> int:
    return round(angle / QUARTER_TURN)


def evident_turns(angle: float) -> int:
    return nearest_turns(angle) if is_clifford(angle) else _half_turns(angle)


def _guesses(num_qubits: int, rotations: Sequence[PauliRotation]) -> Iterator[Framed]:
    """Yield guesses at the frame.

    A circuit as it was written has evident Clifford gates. After a transpiler, small angles are the best guess.
    """
    starts = []
    for turns in (evident_turns, nearest_turns):
        if (start := framed(num_qubits, split(num_qubits, rotations, turns))) is not None:
            yield start
            starts.append(start)
            if (np.abs(start.offsets) < QUARTER_TURN / 2).all():  # The nearest quarter turns are the same.
                break
    if num_qubits > MAX_DENSE_QUBITS:
        return
    starts.sort(key=_total_cost)
    for discount in (1.0, *_DISCOUNTS):
        for start in starts:
            reading = deepcopy(start)
            if _sweep(reading, discount) is None:
                continue
            for _ in range(_MAX_SWEEPS):
                if is_fermionic(reading) or not _sweep(reading, 1.0):
                    break
            yield reading


def _sweep(circuit: Framed, discount: float) -> bool | None:
    """Move a quarter turn from each rotation into the frame if that shortens what follows.

    Says whether any moved, or gives None if it gave up.
    """
    count = circuit.count
    matters = _matters(circuit)
    were_long = np.cumsum(rotation_lengths(circuit) > SHORT)
    num_long = 0
    has_moved = False
    with progress("Finding Clifford gates", count, "rotation") as advance:
        for position in range(count):
            advance()
            generator = circuit.rows[position]
            num_long += bool(matters[position]) and int(np.bitwise_count(generator).sum()) > SHORT
            if num_long > max(_PATIENCE, were_long[position] / 2):
                return None
            window = slice(position + 1, min(position + 1 + _WINDOW, count))
            later = circuit.rows[window]
            later = later[anticommutes(later, generator) & matters[window]]
            weights = discount ** np.arange(len(later) + 1)
            gain = weights[:-1] @ (_costs(later) - _costs(later ^ generator))
            if window.stop == count:
                images = circuit.rows[count:]
                moved = images ^ generator * anticommutes(images, generator)[:, None]
                gain += weights[-1] * (_frame_cost(images) - _frame_cost(moved))
            if gain > _MIN_GAIN and matters[position]:
                direction = np.copysign(1.0, circuit.offsets[position])
                circuit.offsets[position] -= direction * QUARTER_TURN
                after = slice(position + 1, None)
                conjugate(circuit.rows[after], circuit.signs[after], generator, direction * circuit.signs[position])
                has_moved = True
    return has_moved


def _matters(circuit: Framed) -> np.ndarray:
    return (circuit.parameters != NO_PARAMETER) | (np.abs(circuit.offsets) > _SLIGHT)


def _costs(rows: np.ndarray) -> np.ndarray:
    return lengths(rows) + _UNPAIRED_COST * lengths(patterns(rows))


def _frame_cost(images: np.ndarray) -> float:
    """Return the costs of what the frame makes of each Majorana operator and of each mode's pair."""
    return float(_costs(images).sum() + _costs(images[0::2] ^ images[1::2]).sum())


def _total_cost(circuit: Framed) -> float:
    rotations, images = np.split(circuit.rows, [circuit.count])
    return float(_costs(rotations) @ _matters(circuit)) + _frame_cost(images)


def is_fermionic(circuit: Framed) -> bool:
    """Say whether all rotations are short, and the frame takes modes to modes."""
    images = circuit.rows[circuit.count :]
    keeps_modes = (lengths(images) == 1).all() and not patterns(images[0::2] ^ images[1::2]).any()
    return bool(keeps_modes and (rotation_lengths(circuit) <= SHORT).all())
