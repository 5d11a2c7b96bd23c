"""Enters the kernels from compiled JAX code, with no Python in between.

The handler is a Numba function that reads XLA's call frame by word offsets into the structs of
`xla/ffi/api/c_api.h`, which are the same from version 0.3 to 0.5. XLA moves fields only in a new major version. The
layout is checked at first use; if it is another, JAX calls back into Python.
"""

import re
from functools import cache
from pathlib import Path

import jax
import jaxlib
import numba
import numpy as np

from majax.native.bits import WORD_BYTES
from majax.native.jit import c_function, inline
from majax.native.memory import call, pointer, record, stack_words
from majax.native.numbers import Algebra
from majax.runtime.engine import Engine, NativeEngine, output_size
from majax.runtime.kernels.launch import launch, new_job
from majax.runtime.kernels.records import JOB_WORDS, OK, PLAN
from majax.runtime.workspace import Output
from majax.support.errors import warn

_TARGET = "majax_tape"
_API_VERSION = (0, 3)  # the oldest that the handler knows, and the one that it reports

# XLA's structs: sizes in bytes, and fields by their offset in 64-bit words.
_STRUCT_SIZE = 0  # every struct starts with these two
_EXTENSION = 1
_FRAME_API = 2
_FRAME_ARGUMENTS = 5
_FRAME_RESULTS = 10
_LIST_BYTES = 40
_LIST_LENGTH = 2
_LIST_ITEMS = 4
_BUFFER_BYTES = 48
_BUFFER_DATA = 3
_BUFFER_RANK = 4
_BUFFER_SHAPE = 5
_EXTENSION_TYPE = 1
_EXTENSION_METADATA = 3
_METADATA_MAJOR, _METADATA_MINOR, _METADATA_TRAITS = range(6, 9)  # in 32-bit words
_API_CREATE_ERROR = 6
_ERROR_WORDS = 4
_ERROR_MESSAGE = 2
_ERROR_CODE = 3

# XLA's enums, which fill the low half of a word.
_ENUM_MASK = 0xFFFFFFFF
_METADATA_QUERY = 1
_RESOURCE_EXHAUSTED = 8

# The call's arguments, its results, and the words of its request.
_NUM_ARGUMENTS = 3
_REQUEST, _THETA, _INPUTS = range(_NUM_ARGUMENTS)
_NUM_RESULTS = 2
_VALUES, _DETAILS = range(_NUM_RESULTS)
_REQUEST_WORDS = 3
_PLAN_ADDRESS, _WANTS_TERMS, _MESSAGE_ADDRESS = range(_REQUEST_WORDS)

# A request with no plan is the probe. Its answer is the product of this factor, the groups and the first input.
_PROBE_FACTOR = 0.75
_PROBE_GROUPS = 5
_PROBE_INPUT = 7.0

_NO_ERROR = 0
_NO_MEMORY = np.frombuffer(b"majax: no memory for the surrogate's workspace\0", np.uint8)


def _handler(frame: int) -> int:
    """Run the JOB that a call frame describes. Returns an XLA error, or none; the results are an engine's."""
    if _answer_metadata_query(frame) or not _has_known_layout(frame):
        return _NO_ERROR
    request = _word(_buffer(frame, _FRAME_ARGUMENTS, _REQUEST), _BUFFER_DATA)
    theta = _buffer(frame, _FRAME_ARGUMENTS, _THETA)
    inputs = _buffer(frame, _FRAME_ARGUMENTS, _INPUTS)
    values = _word(_buffer(frame, _FRAME_RESULTS, _VALUES), _BUFFER_DATA)
    details = _word(_buffer(frame, _FRAME_RESULTS, _DETAILS), _BUFFER_DATA)
    groups = _word(_word(theta, _BUFFER_SHAPE), 0)
    plan_address = _word(request, _PLAN_ADDRESS)
    if not plan_address:
        first_input = pointer(_word(inputs, _BUFFER_DATA), np.float64)[0]
        pointer(values, np.float64)[0] = _PROBE_FACTOR * groups * first_input
        return _NO_ERROR

    plan = record(plan_address, PLAN)
    job = new_job(stack_words(JOB_WORDS), plan_address, groups, _word(theta, _BUFFER_DATA), _word(inputs, _BUFFER_DATA))
    job.inputs_stride = plan.num_inputs if _word(inputs, _BUFFER_RANK) > 1 else 0
    if _word(request, _WANTS_TERMS):
        job.terms = details
    else:
        job.values = values
    if plan.with_gradient:
        job.gradients = details
    if launch(job) == OK:
        return _NO_ERROR
    return _memory_error(frame, _word(request, _MESSAGE_ADDRESS))


@inline
def _answer_metadata_query(frame: int) -> bool:
    """Answer XLA's first call, which only asks for the handler's version, and say whether this call is that one."""
    extension = _word(frame, _EXTENSION)
    if not extension or _word(extension, _EXTENSION_TYPE) & _ENUM_MASK != _METADATA_QUERY:
        return False
    metadata = pointer(_word(extension, _EXTENSION_METADATA), np.int32)
    metadata[_METADATA_MAJOR], metadata[_METADATA_MINOR] = _API_VERSION
    metadata[_METADATA_TRAITS] = 0
    return True


@inline
def _has_known_layout(frame: int) -> bool:
    """Say whether the call frame is laid out as expected.

    Each test makes the next one safe to read. With another layout nothing is written, so the probe fails.
    """
    if _word(frame, _STRUCT_SIZE) < WORD_BYTES * _FRAME_RESULTS + _LIST_BYTES:
        return False
    for which, length in ((_FRAME_ARGUMENTS, _NUM_ARGUMENTS), (_FRAME_RESULTS, _NUM_RESULTS)):
        if _word(frame, which + _STRUCT_SIZE) != _LIST_BYTES or _word(frame, which + _LIST_LENGTH) != length:
            return False
    return _word(_buffer(frame, _FRAME_ARGUMENTS, _REQUEST), _STRUCT_SIZE) == _BUFFER_BYTES


@inline
def _memory_error(frame: int, message: int) -> int:
    arguments = stack_words(_ERROR_WORDS)
    fields = pointer(arguments, np.int64)
    fields[_STRUCT_SIZE] = WORD_BYTES * _ERROR_WORDS
    fields[_EXTENSION] = 0
    fields[_ERROR_MESSAGE] = message
    fields[_ERROR_CODE] = _RESOURCE_EXHAUSTED
    return call(_word(_word(frame, _FRAME_API), _API_CREATE_ERROR), arguments)


@inline
def _word(address: int, index: int) -> int:
    return pointer(address, np.int64)[index]


@inline
def _buffer(frame: int, which: int, index: int) -> int:
    """Return an item of the frame's list of arguments or of results."""
    return _word(_word(frame, which + _LIST_ITEMS), index)


def _declared_version() -> tuple[int, ...]:
    """Return the version in jaxlib's own header, where it ships one."""
    header = Path(jaxlib.__file__).parent / "include/xla/ffi/api/c_api.h"
    if not header.exists():
        return _API_VERSION
    return tuple(map(int, re.findall(r"#define XLA_FFI_API_M(?:AJ|IN)OR (\d+)", header.read_text())))


def _register_and_probe() -> None:
    version = _declared_version()
    if version[:1] != _API_VERSION[:1] or version < _API_VERSION:
        raise RuntimeError(f"its FFI has version {version}, which does not extend {_API_VERSION}")
    jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(c_function(_handler, numba.int64).ctypes), platform="cpu")
    shapes = (jax.ShapeDtypeStruct((1,), np.float64),) * _NUM_RESULTS
    arguments = np.zeros(_REQUEST_WORDS, np.int64), np.zeros((_PROBE_GROUPS, 1)), np.array([_PROBE_INPUT])
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        answer, _ = jax.jit(jax.ffi.ffi_call(_TARGET, shapes)).lower(*arguments).compile()(*arguments)
    if np.asarray(answer)[0] != _PROBE_FACTOR * _PROBE_GROUPS * _PROBE_INPUT:
        raise RuntimeError("a trial call gave a wrong answer")


@cache
def ffi_works() -> bool:
    try:
        _register_and_probe()
    except Exception as error:
        message = (
            f"majax cannot enter jaxlib {jaxlib.__version__} directly ({error}), and uses a slower Python callback"
        )
        warn(message)
        return False
    return True


def run_in_jax(
    engine: Engine, algebra: Algebra, output: Output, theta: jax.Array, inputs: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Call the engine as a JAX operation. The caller must keep the engine alive as long as the compiled code."""
    shapes = (
        jax.ShapeDtypeStruct((len(theta), algebra.width), np.float64),
        jax.ShapeDtypeStruct((len(theta), output_size(engine, output), algebra.width), np.float64),
    )
    if isinstance(engine, NativeEngine) and ffi_works():
        request = np.array([engine.plan(algebra, output).ctypes.data, output == Output.TERMS, _NO_MEMORY.ctypes.data])
        values, details = jax.ffi.ffi_call(_TARGET, shapes)(request, theta, inputs)
        return values, details
    return jax.pure_callback(lambda *arrays: engine(algebra, output, *map(np.asarray, arrays)), shapes, theta, inputs)
