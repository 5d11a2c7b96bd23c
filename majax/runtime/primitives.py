"""The native tape as JAX primitives, closed under batching and under two orders of differentiation.

| Primitive | Arguments | Result |
|---|---|---|
| `value` | theta, inputs | E |
| `gradient` | theta, inputs | E and ∇E |
| `curvature` | theta, inputs, direction | the Hessian of E times the direction |
| `terms` | theta, and up to two directions | ∂E/∂inputs, differentiated along the directions |

The tape is a static parameter and reaches the kernel by address, so compiling never copies it.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from majax.runtime.engine import Engine, output_size
from majax.runtime.ffi import ffi_works
from majax.runtime.forms import evaluate
from majax.runtime.workspace import Output
from majax.support.errors import InputError

_VALUES, _DETAILS = 0, 1  # the results of `evaluate`


def _define(name: str, output: Output, results: Sequence[int]) -> Primitive:
    primitive = Primitive(f"majax_{name}")
    primitive.multiple_results = True
    has_inputs = output != Output.TERMS

    def compute(engine: Engine, theta: Any, *rest: Any, traced: bool = False) -> list[Any]:
        inputs, directions = (rest[0], rest[1:]) if has_inputs else (np.zeros(1), rest)
        both = evaluate(engine, output, theta, inputs, directions, traced=traced)
        return [both[k] for k in results]

    def eagerly(*arrays: Any, engine: Engine) -> list[Any]:
        return jax.device_put(compute(engine, *map(np.asarray, arrays)))

    def shapes(theta: Any, *rest: Any, engine: Engine) -> list[Any]:
        both = theta.shape[:-1], (*theta.shape[:-1], output_size(engine, output))
        return [jax.core.ShapedArray(both[k], np.float64) for k in results]

    def lower(context: Any, *operands: Any, engine: Engine) -> Any:
        if ffi_works():
            # XLA holds host callbacks until the last run of the code has finished. This one only holds the tape.
            context.module_context.add_host_callback(lambda: engine)
        traced = partial(compute, engine, traced=True)
        return mlir.lower_fun(traced, multiple_results=True)(context, *operands)

    def batch(arrays: Sequence[Any], axes: Sequence[int | None], *, engine: Engine) -> tuple[Any, list[int]]:
        moved = [
            array[None] if axis is None else jnp.moveaxis(array, axis, 0)
            for array, axis in zip(arrays, axes, strict=True)
        ]
        rows = (
            next(len(array) for array, axis in zip(moved, axes, strict=True) if axis is not None),
            *moved[0].shape[1:-1],
        )
        full = []
        for position, array in enumerate(moved):
            if has_inputs and position == 1 and axes[1] is None and array.ndim == 2:
                full.append(arrays[1])  # inputs that all rows share stay shared
            else:
                aligned = array.reshape(len(array), *[1] * (len(rows) + 1 - array.ndim), *array.shape[1:])
                full.append(jnp.broadcast_to(aligned, (*rows, array.shape[-1])))
        return primitive.bind(*full, engine=engine), [0] * len(results)

    primitive.def_impl(eagerly)
    primitive.def_abstract_eval(shapes)
    mlir.register_lowering(primitive, lower, platform="cpu", cacheable=False)
    batching.primitive_batchers[primitive] = batch
    return primitive


def _moves(tangent: Any) -> bool:
    return type(tangent) is not ad.Zero


def _total(parts: list[Any], like: Any) -> Any:
    return reduce(jnp.add, parts) if parts else jnp.zeros_like(like)


def _refuse_third_order() -> None:
    raise InputError(
        "the native kernel gives two orders of derivatives by the angles; for more, use energy.lower('xla')"
    )


def _value_jvp(primals: Sequence[Any], tangents: Sequence[Any], *, engine: Engine) -> Any:
    (theta, inputs), (d_theta, d_inputs), parts = primals, tangents, []
    if _moves(d_theta):
        result, slope = gradient_p.bind(theta, inputs, engine=engine)
        parts.append((slope * d_theta).sum(-1))
    else:
        result = value(engine, theta, inputs)
    if _moves(d_inputs):
        parts.append((terms(engine, theta) * d_inputs).sum(-1))
    return [result], [_total(parts, result)]


def _gradient_jvp(primals: Sequence[Any], tangents: Sequence[Any], *, engine: Engine) -> Any:
    (theta, inputs), (d_theta, d_inputs), parts = primals, tangents, []
    results = gradient_p.bind(theta, inputs, engine=engine)
    if _moves(d_theta):
        parts.append([(results[1] * d_theta).sum(-1), _curvature(engine, theta, inputs, d_theta)])
    if _moves(d_inputs):
        parts.append(gradient_p.bind(theta, d_inputs, engine=engine))
    return results, [_total([part[k] for part in parts], result) for k, result in enumerate(results)]


def _multilinear_jvp(primitive: Primitive, primals: Sequence[Any], tangents: Sequence[Any], engine: Engine) -> Any:
    """Each argument after theta enters linearly; theta's tangent becomes one more direction."""
    (result,) = primitive.bind(*primals, engine=engine)
    calls = [[*primals[:k], tangents[k], *primals[k + 1 :]] for k in range(1, len(primals)) if _moves(tangents[k])]
    if _moves(tangents[0]):
        if len(primals) == 3:
            _refuse_third_order()
        calls.append([*primals, tangents[0]])
    return [result], [_total([primitive.bind(*arguments, engine=engine)[0] for arguments in calls], result)]


def _as_inputs(cotangent: Any, inputs: Any) -> Any:
    """Rows that shared their inputs add up."""
    return cotangent.sum(tuple(range(cotangent.ndim - inputs.aval.ndim)))


def _gradient_transpose(cotangents: Sequence[Any], theta: Any, inputs: Any, *, engine: Engine) -> list[Any]:
    by_value, by_gradient = cotangents
    parts = [terms(engine, theta) * by_value[..., None]] if _moves(by_value) else []
    parts += [terms(engine, theta, by_gradient)] if _moves(by_gradient) else []
    return [None, _as_inputs(reduce(jnp.add, parts), inputs) if parts else None]


def _curvature_transpose(
    cotangents: Sequence[Any], theta: Any, inputs: Any, direction: Any, *, engine: Engine
) -> list[Any]:
    cotangent = ad.instantiate_zeros(cotangents[0])
    if ad.is_undefined_primal(inputs):
        return [None, _as_inputs(terms(engine, theta, direction, cotangent), inputs), None]
    return [None, None, _curvature(engine, theta, inputs, cotangent)]


def _terms_transpose(cotangents: Sequence[Any], theta: Any, *directions: Any, engine: Engine) -> list[Any]:
    inputs = ad.instantiate_zeros(cotangents[0])
    known = [direction for direction in directions if not ad.is_undefined_primal(direction)]
    result = _curvature(engine, theta, inputs, known[0]) if known else gradient_p.bind(theta, inputs, engine=engine)[1]
    return [None, *(result if ad.is_undefined_primal(direction) else None for direction in directions)]


value_p = _define("value", Output.VALUE, [_VALUES])
gradient_p = _define("gradient", Output.GRADIENT, [_VALUES, _DETAILS])
curvature_p = _define("curvature", Output.GRADIENT, [_DETAILS])
terms_p = _define("terms", Output.TERMS, [_DETAILS])
ad.primitive_jvps[value_p] = _value_jvp
ad.primitive_jvps[gradient_p] = _gradient_jvp
ad.primitive_jvps[curvature_p] = partial(_multilinear_jvp, curvature_p)
ad.primitive_jvps[terms_p] = partial(_multilinear_jvp, terms_p)
ad.primitive_transposes[gradient_p] = _gradient_transpose
ad.primitive_transposes[curvature_p] = _curvature_transpose
ad.primitive_transposes[terms_p] = _terms_transpose


def value(engine: Engine, theta: Any, inputs: Any) -> Any:
    return value_p.bind(theta, inputs, engine=engine)[0]


def terms(engine: Engine, theta: Any, *directions: Any) -> Any:
    return terms_p.bind(theta, *directions, engine=engine)[0]


def _curvature(engine: Engine, theta: Any, inputs: Any, direction: Any) -> Any:
    return curvature_p.bind(theta, inputs, direction, engine=engine)[0]
