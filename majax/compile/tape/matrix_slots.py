"""Pass 4's kernel for matrix updates.

An update needs each operand with a sign, and leaves its result with the same sign. That sign is not undone but
deferred, like a cosine: `negated` marks the slots that hold minus their value, for the next pending byte to mend.
"""

import numpy as np

from majax.compile.tape.allocation import LOW, free_slots, take_free_slot
from majax.compile.tape.instructions import SIGN_BIT, UNDEFINED
from majax.compile.tape.slots import RUN_COUNT, RUN_STEP, Slots, anticommutations, as_byte
from majax.native.bits import ONE, bit
from majax.native.jit import kernel
from majax.surrogate.matrices import INDEX_SHIFT, NEGATIVE, NO_INDEX


@kernel
def schedule_matrix_runs(
    slots: Slots,
    node_rows: np.ndarray,
    node_last_uses: np.ndarray,
    node_operands: np.ndarray,
    runs: np.ndarray,
    window: int,
    by_operator: np.ndarray,
    fields: np.ndarray,
    shift: int,
    operands: np.ndarray,
    pending: np.ndarray,
    negated: np.ndarray,
) -> None:
    """As `slots.schedule_runs`. An operand without a node borrows a free slot for its step."""
    of_node, rows, deferred, last_uses, busy, marks = slots
    num_operands = 0
    for run in range(len(runs)):
        num_operands += runs[run, RUN_COUNT]
    freed = np.empty(num_operands + 1, np.uint32)
    num_freed = 0
    cursor = marks[LOW]
    for run in range(len(runs)):
        step, graph_step, first, size, _, stop = runs[run]
        earlier_steps = bit(step - window) - ONE
        later_steps = ~(earlier_steps | bit(step - window))
        run_nodes = node_operands[first : first + size]
        run_slots = operands[stop - size : stop]
        run_pending = pending[stop - size : stop]
        for operand in range(size):
            node = np.uint64(run_nodes[operand] >> INDEX_SHIFT)
            is_negative = np.uint8(run_nodes[operand] & NEGATIVE)
            if node != NO_INDEX and of_node[node]:
                slot = np.uint64(of_node[node] - 1)
                sign = np.uint64(is_negative ^ negated[slot]) << np.uint64(SIGN_BIT)
                run_pending[operand] = as_byte(deferred[slot] & earlier_steps, fields, shift) | sign
            else:
                cursor = take_free_slot(busy, cursor)
                slot = np.uint64(cursor)
                run_pending[operand] = UNDEFINED
                last_uses[slot] = graph_step
                if node != NO_INDEX:
                    of_node[node] = cursor + 1
                    last_uses[slot] = node_last_uses[node]
                    for word in range(rows.shape[1]):
                        rows[slot, word] = node_rows[node, word]
                    deferred[slot] = anticommutations(rows, slot, by_operator)
            run_slots[operand] = slot
            negated[slot] = is_negative
            deferred[slot] &= later_steps
            freed[np.uint64(num_freed)] = slot
            num_freed += last_uses[slot] == graph_step
        if run + 1 < len(runs) and runs[run + 1, RUN_STEP] == step:
            continue

        for i in range(num_freed):
            deferred[freed[i]] = 0
            negated[freed[i]] = 0
        free_slots(busy, marks, freed, num_freed, cursor)
        num_freed = 0
        cursor = marks[LOW]
