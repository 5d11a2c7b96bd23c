"""The structs through which Python tells the kernels where everything is. Every field is one 64-bit word."""

from typing import cast

import numpy as np

from majax.native.bits import WORD_BYTES


def _words(names: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in names.split()])


# A segment's arrays by address, and its shape. `is_mapped`: the arrays are a file's pages, to be released after use.
SEGMENT = _words(
    "operands pending runs blocks factors flush exits layout entries"
    " num_inputs num_slots num_outputs num_operands num_blocks num_flushes is_mapped"
)
SEGMENT_BYTES = SEGMENT.itemsize

# A half's segments, and where its buffers start in the workspace, counted in numbers.
HALF = _words(
    "segments num_segments table sums derivatives shares slots adjoints boundary carry checkpoints saved tiles partials"
)
HALF_BYTES = HALF.itemsize

# One way to run one tape: an algebra, with or without the gradient.
PLAN = _words(
    "task primal adjoint matrix_runs divide with_gradient work thread_count mailboxes pool workspace_bytes halves"
    " num_parameters num_free num_fixed parameters scales offsets fixed"
    " num_inputs num_weights num_boundary weights"
    " angles cos sin tan parameter_numbers"
)

# Groups `first` to `stop` of one call; a group is one number's worth of rows. Outputs at address 0 are not wanted.
# The first two words are those that `majax.native.helpers` expects. Its `threads` have the mailboxes from `mailbox` on.
# With `cotangents`, `inputs` holds numbers, not floats, and the cotangents are numbers that stand in for the weights.
JOB = _words(
    "task done plan stage first stop mailbox threads block workspace"
    " theta inputs inputs_stride cotangents values gradients terms boundaries"
)
JOB_BYTES = JOB.itemsize
JOB_WORDS = JOB_BYTES // WORD_BYTES

# A sweep of a segment, or some pieces of one of its loops: the argument of a plan's `primal`, `adjoint` and `divide`.
# It starts like a JOB, and has threads like one. `kernel` runs the pieces of a `loop` of `count` items. `index` is the
# loop's run or block, and `start` the place of its first saved number or flush byte.
SWEEP = _words(
    "task done kernel mailbox threads plan half space segment with_gradient"
    " loop count index start steep num_pieces first_piece stop_piece"
)
SWEEP_WORDS = SWEEP.itemsize // WORD_BYTES

# Runs `first_run` to `stop_run` of a segment, which are matrix updates: the argument of a plan's `matrix_runs`.
MATRIX_RUNS = _words("plan half space segment first_run stop_run is_adjoint with_gradient steep top")
MATRIX_RUNS_WORDS = MATRIX_RUNS.itemsize // WORD_BYTES

# These are NumPy's integers, because Numba compiles a subroutine anew for each Python constant that is passed to it.
FORWARD, BACKWARD = cast(list[int], np.arange(2))  # a half's side
ALL_GROUPS, PRIMAL, ADJOINT = cast(list[int], np.arange(3))  # a job's stage: all, or a sweep of the backward half
WHOLE, PAIRS, FLUSH, CLEAR, EXITS, SHARES, DOT = cast(list[int], np.arange(7))  # a sweep, and its loops
BEGINNING = cast(int, np.int64(0))  # where an index starts

OK, OUT_OF_MEMORY = range(2)
