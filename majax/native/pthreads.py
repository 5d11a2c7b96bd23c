"""Starts a thread from a kernel."""

import numpy as np
from numba import types

from majax.native.bits import WORD_BITS, WORD_BYTES, bit, word_of
from majax.native.c_library import library_function
from majax.native.jit import inline
from majax.native.machine import SYSTEM
from majax.native.memory import pointer, stack_words

_HAS_THREADS = SYSTEM.has_threads
_CAN_PLACE_THREADS = SYSTEM.can_place_threads
_ATTRIBUTE_WORDS = 16  # more than a `pthread_attr_t` has
_CORE_WORDS = 16  # of a `cpu_set_t`
_CORE_BYTES = WORD_BYTES * _CORE_WORDS
_THIS_THREAD = 0
_DEFAULT_ATTRIBUTES = 0

_create = library_function("pthread_create", types.int32, types.int64, types.int64, types.int64, types.int64)
_detach = library_function("pthread_detach", types.int32, types.int64)
_init_attributes = library_function("pthread_attr_init", types.int32, types.int64)
_destroy_attributes = library_function("pthread_attr_destroy", types.int32, types.int64)
_set_cores = library_function("pthread_attr_setaffinity_np", types.int32, types.int64, types.int64, types.int64)
_get_cores = library_function("sched_getaffinity", types.int32, types.int32, types.int64, types.int64)
_current_core = library_function("sched_getcpu", types.int32)


@inline
def start_thread(function: int, argument: int) -> bool:
    """Have a detached thread call a C function, and say whether one could be started.

    It is kept off this thread's core if there is another. A system may otherwise queue it there for milliseconds.
    """
    if not _HAS_THREADS:
        return False
    thread = stack_words(1)
    failed = True
    if _CAN_PLACE_THREADS:
        cores = stack_words(_CORE_WORDS)
        core = _current_core()
        if 0 <= core < WORD_BITS * _CORE_WORDS and not _get_cores(_THIS_THREAD, _CORE_BYTES, cores):
            pointer(cores, np.uint64)[word_of(core)] &= ~bit(core)
            attributes = stack_words(_ATTRIBUTE_WORDS)
            _init_attributes(attributes)
            _set_cores(attributes, _CORE_BYTES, cores)
            failed = _create(thread, attributes, function, argument) != 0
            _destroy_attributes(attributes)
    if failed and _create(thread, _DEFAULT_ATTRIBUTES, function, argument):
        return False
    _detach(pointer(thread, np.int64)[0])
    return True
