"""The structs through which Python tells the kernels where everything is. Every field is one 64-bit word."""

from majax.native.bits import WORD_BYTES
from majax.native.memory import struct_of

# A segment's arrays by address, and its shape. `is_mapped`: the arrays are a file's pages, to be released after use.
SEGMENT = struct_of(
    "operands pending runs blocks factors flush exits layout entries"
    " num_inputs num_slots num_outputs num_operands num_blocks num_flushes num_matrices is_mapped"
)
SEGMENT_BYTES = SEGMENT.itemsize

# A half's segments, and where its buffers start in the workspace, counted in numbers.
HALF = struct_of(
    "segments num_segments table sums derivatives shares slots adjoints boundary carry checkpoints saved tiles partials"
)
HALF_BYTES = HALF.itemsize

# One way to run one tape: an algebra, with or without the gradient.
PLAN = struct_of(
    "task primal adjoint pair_runs matrix_runs divide"
    " with_gradient work thread_count mailboxes pool workspace_bytes halves"
    " num_parameters num_free num_fixed parameters scales offsets fixed"
    " num_inputs num_weights num_boundary weights"
    " angles cos sin tan parameter_numbers"
)

# Groups `first` to `stop` of one call; a group is one number's worth of rows. Outputs at address 0 are not wanted.
# The first two words are those that `majax.native.helpers` expects. Its `threads` have the mailboxes from `mailbox` on.
# With `cotangents`, `inputs` holds numbers, not floats, and the cotangents are numbers that stand in for the weights.
JOB = struct_of(
    "task done plan stage first stop mailbox threads block workspace"
    " theta inputs inputs_stride cotangents values gradients terms boundaries"
)
JOB_BYTES = JOB.itemsize
JOB_WORDS = JOB_BYTES // WORD_BYTES

# A sweep of a segment, or a part of one: the argument of a plan's sweeps, its runs and `divide`. It starts like a JOB,
# and has threads like one. `kernel` runs the pieces of a `loop` of `count` items, in the block or the run `index`.
# Of the present block, it has the first flush byte, the count of flushed slots that steep blocks before it have saved,
# and whether it is steep.
SWEEP = struct_of(
    "task done kernel mailbox threads plan half space segment with_gradient is_adjoint"
    " loop count index num_pieces first_piece stop_piece"
    " first_byte slots_saved steep"
)
SWEEP_WORDS = SWEEP.itemsize // WORD_BYTES

FORWARD, BACKWARD = range(2)  # a half's side
ALL_GROUPS, PRIMAL, ADJOINT = range(3)  # a job's stage: all, or a sweep of the backward half
WHOLE, RUNS, OPERANDS, FLUSH, CLEAR, EXITS, SHARES, DOT = range(8)  # a sweep, a block's runs, and the loops

OK, OUT_OF_MEMORY = range(2)
