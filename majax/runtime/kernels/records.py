"""The structs through which Python tells the kernels where everything is. Every field is one 64-bit word."""

import numpy as np


def _words(names: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in names.split()])


# A segment's arrays by address, and its shape. `is_mapped`: the arrays are a file's pages, to be let go after use.
SEGMENT = _words(
    "pairs pending runs blocks factors flush exits"
    " num_inputs num_slots num_outputs num_rotations num_blocks num_flushes is_mapped"
)

# An arm's segments, and where its buffers start in the workspace, counted in numbers.
ARM = _words("segments num_segments table sums slopes shares slots adjoints boundary carry checkpoints saved")

# One way to run one tape: an algebra, with or without the gradient.
PLAN = _words(
    "task with_gradient work thread_count mailboxes pool workspace_bytes arms"
    " num_parameters num_free num_fixed parameters scales offsets fixed"
    " num_inputs num_weights num_boundary weights"
    " phases cos sin tan parameter_numbers"
)

# Groups `first` to `stop` of one call; a group is one number's worth of rows. Outputs at address 0 are not wanted.
# The first two words are those that `majax.native.helpers` expects. `arm_mailbox`, unless 0, takes the state arm.
# With `cotangents`, `inputs` holds numbers, not floats, and the cotangents are numbers that stand in for the weights.
JOB = _words(
    "task done plan stage first stop mailbox arm_mailbox block workspace"
    " theta inputs inputs_stride cotangents values gradients terms boundaries"
)
JOB_WORDS = JOB.itemsize // 8

ALL_GROUPS, STATE_ARM_OUT, STATE_ARM_BACK = range(3)  # a job's stage
OK, OUT_OF_MEMORY = range(2)
