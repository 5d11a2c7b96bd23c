"""The shortest way from one NumPy vector of angles to the kernel. A small tape takes less time than checks would."""

from collections.abc import Callable
from typing import Any, cast

import jax
import numpy as np

from majax.native.numbers import REAL
from majax.runtime.engine import NativeEngine
from majax.runtime.forms import prefers_jets
from majax.runtime.kernels.launch import entry_points
from majax.runtime.program import Program
from majax.runtime.workspace import Output


def direct_call(program: Program, used: np.ndarray | None, output: Output) -> Callable[[Any], Any]:
    """A function that gives the value, or the value and gradient; or None, for anything out of the ordinary."""
    engine = program.engine
    is_plain = isinstance(engine, NativeEngine) and used is not None and not program.problem.is_vector
    if not is_plain or (output == Output.GRADIENT and prefers_jets(engine)):
        return lambda theta: None
    assert isinstance(engine, NativeEngine)
    inputs, run, config = program.inputs(used), entry_points().run_one, cast(Any, jax.config)
    plan, address = engine.plan(REAL, output).ctypes.data, inputs.ctypes.data
    shape, array, number, dtype = (engine.num_parameters,), np.ndarray, np.float64, np.dtype(np.float64)
    with_gradient = output == Output.GRADIENT

    def call(theta: Any, owners: object = (engine, inputs)) -> Any:
        if (
            type(theta) is array
            and theta.dtype is dtype
            and theta.shape == shape
            and theta.strides == (8,)
            and config.jax_enable_x64
        ):
            gradient = np.empty(shape) if with_gradient else theta
            value = run(plan, address, theta, gradient)
            if value == value:
                return (number(value), gradient) if with_gradient else number(value)
        return None

    return call
