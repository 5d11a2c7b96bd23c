"""Enters the kernels from compiled JAX code, with no Python in between.

The handler is a Numba function that reads XLA's call frame by word offsets into the structs of
`xla/ffi/api/c_api.h`, version 0.3. The layout is checked at first use; if it is another, JAX calls back into Python.
"""

import re
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numba
import numpy as np

from majax.native.jit import c_function, inline
from majax.native.memory import call, pointer, record, stack_words
from majax.native.numbers import Algebra
from majax.runtime.engine import Engine, NativeEngine, output_size
from majax.runtime.kernels.launch import launch, new_job
from majax.runtime.kernels.records import JOB_WORDS, OK, PLAN
from majax.runtime.workspace import Output
from majax.support.errors import MajaxWarning

_TARGET = "majax_tape"
_API_VERSION = (0, 3)
_STRUCT_SIZE, _EXTENSION = 0, 1
_FRAME_API, _FRAME_ARGUMENTS, _FRAME_RESULTS = 2, 5, 10
_LIST_BYTES, _LIST_LENGTH, _LIST_ITEMS = 40, 2, 4
_BUFFER_BYTES, _BUFFER_DATA, _BUFFER_RANK, _BUFFER_SHAPE = 48, 3, 4, 5
_EXTENSION_TYPE, _EXTENSION_METADATA, _METADATA_QUERY = 1, 3, 1
_METADATA_MAJOR, _METADATA_MINOR, _METADATA_TRAITS = 6, 7, 8  # in 32-bit words
_API_CREATE_ERROR, _RESOURCE_EXHAUSTED = 6, 8
_PROBE_ANSWER = 0.75
_NO_MEMORY = np.frombuffer(b"majax: no memory for the surrogate's workspace\0", np.uint8)


@inline
def _word(address: int, index: int) -> int:
    return pointer(address, np.int64)[index]


@inline
def _buffer(frame: int, which: int, index: int) -> int:
    return _word(_word(frame, which + _LIST_ITEMS), index)


def _handler(frame: int) -> int:
    """Arguments: (the PLAN's address, whether terms are wanted, a message's address), theta, inputs.

    Results: the two of an engine. A plan at address 0 is the probe. Returns an XLA error, or 0.
    """
    extension = _word(frame, _EXTENSION)
    if extension and _word(extension, _EXTENSION_TYPE) & 0xFFFFFFFF == _METADATA_QUERY:
        metadata = pointer(_word(extension, _EXTENSION_METADATA), np.int32)
        metadata[_METADATA_MAJOR], metadata[_METADATA_MINOR], metadata[_METADATA_TRAITS] = *_API_VERSION, 0
        return 0
    if _word(frame, _STRUCT_SIZE) < 8 * _FRAME_RESULTS + _LIST_BYTES:
        return 0
    for which, length in ((_FRAME_ARGUMENTS, 3), (_FRAME_RESULTS, 2)):
        if _word(frame, which + _STRUCT_SIZE) != _LIST_BYTES or _word(frame, which + _LIST_LENGTH) != length:
            return 0
    request, theta, inputs = (
        _buffer(frame, _FRAME_ARGUMENTS, 0),
        _buffer(frame, _FRAME_ARGUMENTS, 1),
        _buffer(frame, _FRAME_ARGUMENTS, 2),
    )
    if _word(request, _STRUCT_SIZE) != _BUFFER_BYTES:
        return 0
    request, groups = _word(request, _BUFFER_DATA), _word(_word(theta, _BUFFER_SHAPE), 0)
    values = _word(_buffer(frame, _FRAME_RESULTS, 0), _BUFFER_DATA)
    details = _word(_buffer(frame, _FRAME_RESULTS, 1), _BUFFER_DATA)
    if not _word(request, 0):
        pointer(values, np.float64)[0] = _PROBE_ANSWER * groups * pointer(_word(inputs, _BUFFER_DATA), np.float64)[0]
        return 0

    job = new_job(
        stack_words(JOB_WORDS), _word(request, 0), groups, _word(theta, _BUFFER_DATA), _word(inputs, _BUFFER_DATA)
    )
    plan = record(job.plan, PLAN)
    job.inputs_stride = plan.num_inputs if _word(inputs, _BUFFER_RANK) == 2 else 0
    job.values, job.terms = (0, details) if _word(request, 1) else (values, 0)
    job.gradients = details if plan.with_gradient else 0
    if launch(job) == OK:
        return 0
    error = stack_words(4)
    fields = pointer(error, np.int64)
    fields[0], fields[1], fields[2], fields[3] = 32, 0, _word(request, 2), _RESOURCE_EXHAUSTED
    return call(_word(_word(frame, _FRAME_API), _API_CREATE_ERROR), error)


def _declared_version() -> tuple[int, ...]:
    """The version in jaxlib's own header, where it ships one."""
    header = Path(jaxlib.__file__).parent / "include/xla/ffi/api/c_api.h"
    if not header.exists():
        return _API_VERSION
    return tuple(map(int, re.findall(r"#define XLA_FFI_API_M(?:AJ|IN)OR (\d+)", header.read_text())))


def _register_and_probe() -> None:
    if _declared_version() != _API_VERSION:
        raise RuntimeError(f"its FFI has version {_declared_version()}, not {_API_VERSION}")
    jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(c_function(_handler, numba.int64).ctypes), platform="cpu")
    shapes = (jax.ShapeDtypeStruct((1,), np.float64),) * 2
    arguments = np.zeros(3, np.int64), np.zeros((5, 1)), np.array([7.0])
    with jax.default_device(jax.devices("cpu")[0]):
        answer, _ = jax.jit(jax.ffi.ffi_call(_TARGET, shapes)).lower(*arguments).compile()(*arguments)
    if np.asarray(answer)[0] != _PROBE_ANSWER * 35:
        raise RuntimeError("a trial call gave a wrong answer")


@cache
def ffi_works() -> bool:
    try:
        _register_and_probe()
    except Exception as error:
        message = (
            f"majax cannot enter jaxlib {jaxlib.__version__} directly ({error}), and uses a slower Python callback"
        )
        warnings.warn(message, MajaxWarning, stacklevel=1)
        return False
    return True


def run_in_jax(engine: Engine, algebra: Algebra, output: Output, theta: Any, inputs: Any) -> tuple[Any, Any]:
    """A call of the engine as a JAX operation. The caller must keep the engine alive as long as the compiled code."""
    shapes = (
        jax.ShapeDtypeStruct((len(theta), algebra.width), np.float64),
        jax.ShapeDtypeStruct((len(theta), output_size(engine, output), algebra.width), np.float64),
    )
    if isinstance(engine, NativeEngine) and ffi_works():
        request = np.array([engine.plan(algebra, output).ctypes.data, output == Output.TERMS, _NO_MEMORY.ctypes.data])
        values, details = jax.ffi.ffi_call(_TARGET, shapes)(request, theta, inputs)
        return values, details
    return jax.pure_callback(lambda *arrays: engine(algebra, output, *map(np.asarray, arrays)), shapes, theta, inputs)
