"""The native tape as JAX primitives, closed under batching and under two orders of differentiation.

| Primitive | Arguments | Result |
|---|---|---|
| `value` | theta, inputs | E |
| `gradient` | theta, inputs | E and ∇E |
| `curvature` | theta, inputs, direction | the Hessian of E times the direction |
| `terms` | theta, and up to two directions | ∂E/∂inputs, differentiated along the directions |

The tape is a static parameter and reaches the kernel by address, so compiling never copies it.
On a mesh, all of a primitive's arguments and results have their rows on the same devices.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple, Protocol, TypeGuard, cast, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

from majax.compile.xla.sharding import batch_spec, varying_alike
from majax.runtime.arrays import Array, is_traced
from majax.runtime.engine import Engine, output_size
from majax.runtime.ffi import ffi_works, run_in_jax
from majax.runtime.forms import UNREAD_INPUTS, ArrayT, Run, evaluate
from majax.runtime.workspace import Output
from majax.support.errors import InputError
from majax.support.forks import require_usable_jax

_VALUES, _DETAILS = range(2)  # the results of `evaluate`
_INPUTS = 1  # their position among a primitive's arguments
_MOST_ARGUMENTS = 3  # one more direction would be a third derivative by the angles

_Tangent = jax.Array | ad.Zero  # or a cotangent
_Linear = jax.Array | ad.UndefinedPrimal  # an argument that a rule may be asked to transpose
_Traced = Callable[..., list[jax.Array]]
_Jvp = tuple[list[jax.Array], list[jax.Array]]  # the results, and their tangents


def value(engine: Engine, theta: jax.Array, inputs: Array) -> jax.Array:
    return _bind(_value_p, engine, theta, inputs)[0]


def value_and_gradient(engine: Engine, theta: jax.Array, inputs: Array) -> tuple[jax.Array, jax.Array]:
    result, gradient = _bind(_gradient_p, engine, theta, inputs)
    return result, gradient


def terms(engine: Engine, theta: jax.Array, *directions: jax.Array) -> jax.Array:
    return _bind(_terms_p, engine, theta, *directions)[0]


def _curvature(engine: Engine, theta: jax.Array, inputs: jax.Array, direction: jax.Array) -> jax.Array:
    return _bind(_curvature_p, engine, theta, inputs, direction)[0]


@runtime_checkable
class _RemoteEngine(Protocol):
    def require_tape(self) -> None:
        """Raise if the tape is out of reach."""


def _bind(primitive: Primitive, engine: Engine, *arrays: Array) -> list[jax.Array]:
    require_usable_jax()
    return primitive.bind(*_split_alike(varying_alike(arrays)), engine=engine)


def _split_alike(arrays: Sequence[Array]) -> Sequence[Array]:
    """Split the batch over explicit mesh axes as in the first array that splits it, and split no row."""
    shardings = [jax.typeof(array).sharding for array in arrays]
    split = [sharding for sharding in shardings if any(sharding.spec)]
    if not split or not any(map(is_traced, arrays)):
        return arrays
    batch = next((sharding.spec[:-1] for sharding in split if any(sharding.spec[:-1])), ())
    alike = []
    for array, sharding in zip(arrays, shardings, strict=True):
        spec = batch if array.ndim > 1 else ()
        is_in_place = not any(spec) and not any(sharding.spec)
        wanted = NamedSharding(split[0].mesh, PartitionSpec(*spec))
        alike.append(array if is_in_place else jax.sharding.reshard(array, wanted))
    return alike


class _Form(NamedTuple):
    """What a primitive asks of `evaluate`, and which of the two results it keeps."""

    output: Output
    results: tuple[int, ...]

    @property
    def has_inputs(self) -> bool:
        return self.output != Output.TERMS

    def compute(self, engine: Engine, run: Run[ArrayT], theta: ArrayT, *rest: ArrayT) -> list[ArrayT]:
        if self.has_inputs:
            inputs, *directions = rest
        else:
            inputs = cast(ArrayT, UNREAD_INPUTS)
            directions = list(rest)
        both = evaluate(engine, run, self.output, theta, inputs, directions)
        return [both[k] for k in self.results]

    def run_eagerly(self, *arrays: Array, engine: Engine) -> list[jax.Array]:
        results = self.compute(engine, engine, *map(np.asarray, arrays))
        theta = arrays[0]
        if isinstance(theta, jax.Array) and isinstance(theta.sharding, NamedSharding):
            return jax.device_put(results, theta.sharding.update(spec=batch_spec(jax.typeof(theta))))
        return jax.device_put(results)

    def shapes(
        self, theta: jax.core.ShapedArray, *rest: jax.core.ShapedArray, engine: Engine
    ) -> list[jax.core.ShapedArray]:
        batch_shape = theta.shape[:-1]
        both = (batch_shape, (*batch_shape, output_size(engine, self.output)))
        sharding = theta.sharding.update(spec=batch_spec(theta))
        return [theta.update(shape=both[k], weak_type=False, sharding=sharding) for k in self.results]

    def lower(
        self, context: mlir.LoweringRuleContext, *operands: mlir.ir.Value, engine: Engine
    ) -> Sequence[mlir.ir.Value]:
        if isinstance(engine, _RemoteEngine):
            engine.require_tape()  # once the code runs, JAX turns every error into one of its own
        if ffi_works():
            # XLA holds host callbacks until the last run of the code has finished. This one only holds the tape.
            context.module_context.add_host_callback(lambda: engine)
        traced: _Traced = partial(self.compute, engine, partial(run_in_jax, engine))
        theta = cast(jax.core.ShapedArray, context.avals_in[0])
        if any(theta.sharding.spec):
            traced = _on_each_device(traced, cast(Sequence[jax.core.ShapedArray], context.avals_in))
        return mlir.lower_fun(traced, multiple_results=True)(context, *operands)


def _on_each_device(function: _Traced, arguments: Sequence[jax.core.ShapedArray]) -> _Traced:
    """Have each device run its own rows."""
    theta = arguments[0]
    mesh = theta.sharding.mesh
    return jax.shard_map(
        function,
        mesh=mesh,
        in_specs=tuple(argument.sharding.spec for argument in arguments),
        out_specs=batch_spec(theta),
        axis_names=set(mesh.axis_names) - set(mesh.manual_axes),
        check_vma=False,
    )


def _batch(
    primitive: Primitive, form: _Form, arrays: Sequence[jax.Array], axes: Sequence[int | None], *, engine: Engine
) -> tuple[list[jax.Array], list[int]]:
    """Make the mapped axis the first axis of the batch, and broadcast every argument to the whole batch."""
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    mapped_first = [
        array[None] if axis is None else jnp.moveaxis(array, axis, 0) for array, axis in zip(arrays, axes, strict=True)
    ]
    batch_shape = (size, *mapped_first[0].shape[1:-1])
    arguments = []
    for position, array in enumerate(mapped_first):
        if form.has_inputs and position == _INPUTS and axes[position] is None and arrays[position].ndim == 1:
            arguments.append(arrays[position])  # inputs that all rows share stay shared
        else:
            arguments.append(_broadcast_rows(array, batch_shape))
    return _bind(primitive, engine, *arguments), [0] * len(form.results)


def _broadcast_rows(array: jax.Array, batch_shape: tuple[int, ...]) -> jax.Array:
    """Broadcast `array` to the batch. The axes that it lacks come after its first one."""
    missing = (1,) * (len(batch_shape) + 1 - array.ndim)
    aligned = array.reshape(len(array), *missing, *array.shape[1:])
    return jnp.broadcast_to(aligned, (*batch_shape, array.shape[-1]))


def _is_nonzero(tangent: _Tangent) -> TypeGuard[jax.Array]:
    return type(tangent) is not ad.Zero


def _total(parts: list[jax.Array], like: jax.Array) -> jax.Array:
    return reduce(jnp.add, parts) if parts else jnp.zeros_like(like)


def _value_jvp(primals: Sequence[jax.Array], tangents: Sequence[_Tangent], *, engine: Engine) -> _Jvp:
    theta, inputs = primals
    d_theta, d_inputs = tangents
    parts = []
    if _is_nonzero(d_theta):
        result, gradient = value_and_gradient(engine, theta, inputs)
        parts.append((gradient * d_theta).sum(-1))
    else:
        result = value(engine, theta, inputs)
    if _is_nonzero(d_inputs):
        parts.append((terms(engine, theta) * d_inputs).sum(-1))
    return [result], [_total(parts, result)]


def _gradient_jvp(primals: Sequence[jax.Array], tangents: Sequence[_Tangent], *, engine: Engine) -> _Jvp:
    theta, inputs = primals
    d_theta, d_inputs = tangents
    result, gradient = value_and_gradient(engine, theta, inputs)
    result_parts = []
    gradient_parts = []
    if _is_nonzero(d_theta):
        result_parts.append((gradient * d_theta).sum(-1))
        gradient_parts.append(_curvature(engine, theta, inputs, d_theta))
    if _is_nonzero(d_inputs):
        d_result, d_gradient = value_and_gradient(engine, theta, d_inputs)
        result_parts.append(d_result)
        gradient_parts.append(d_gradient)
    return [result, gradient], [_total(result_parts, result), _total(gradient_parts, gradient)]


def _multilinear_jvp(
    primitive: Primitive, primals: Sequence[jax.Array], tangents: Sequence[_Tangent], *, engine: Engine
) -> _Jvp:
    """Differentiate a primitive.

    Each argument after theta enters linearly; theta's tangent becomes one more direction.
    """
    (result,) = _bind(primitive, engine, *primals)
    calls = [
        [*primals[:k], tangent, *primals[k + 1 :]] for k, tangent in enumerate(tangents) if k and _is_nonzero(tangent)
    ]
    d_theta = tangents[0]
    if _is_nonzero(d_theta):
        if len(primals) == _MOST_ARGUMENTS:
            raise InputError(
                "the native kernel gives two orders of derivatives by the angles; for more, use energy.lower('xla')"
            )
        calls.append([*primals, d_theta])
    parts = [_bind(primitive, engine, *arguments)[0] for arguments in calls]
    return [result], [_total(parts, result)]


def _sum_shared_rows(cotangent: jax.Array, inputs: ad.UndefinedPrimal) -> jax.Array:
    """Return the cotangent of `inputs`: rows that shared them add up."""
    return cotangent.sum(tuple(range(cotangent.ndim - inputs.aval.ndim)))


def _gradient_transpose(
    cotangents: Sequence[_Tangent], theta: jax.Array, inputs: ad.UndefinedPrimal, *, engine: Engine
) -> list[jax.Array | None]:
    of_value, of_gradient = cotangents
    parts = []
    if _is_nonzero(of_value):
        parts.append(terms(engine, theta) * of_value[..., None])
    if _is_nonzero(of_gradient):
        parts.append(terms(engine, theta, of_gradient))
    return [None, _sum_shared_rows(reduce(jnp.add, parts), inputs) if parts else None]


def _curvature_transpose(
    cotangents: Sequence[_Tangent], theta: jax.Array, inputs: _Linear, direction: _Linear, *, engine: Engine
) -> list[jax.Array | None]:
    """Transpose a second derivative. Either the inputs or the direction is transposed, and the other one is known."""
    cotangent = ad.instantiate_zeros(cotangents[0])
    if isinstance(inputs, ad.UndefinedPrimal):
        by_row = terms(engine, theta, cast(jax.Array, direction), cotangent)
        return [None, _sum_shared_rows(by_row, inputs), None]
    return [None, None, _curvature(engine, theta, inputs, cotangent)]


def _terms_transpose(
    cotangents: Sequence[_Tangent], theta: jax.Array, *directions: _Linear, engine: Engine
) -> list[jax.Array | None]:
    """Transpose the term expectations. The cotangent of the term expectations takes the place of the inputs."""
    inputs = ad.instantiate_zeros(cotangents[0])
    known = [direction for direction in directions if not isinstance(direction, ad.UndefinedPrimal)]
    if known:
        result = _curvature(engine, theta, inputs, known[0])
    else:
        _, result = value_and_gradient(engine, theta, inputs)
    return [None, *(result if isinstance(direction, ad.UndefinedPrimal) else None for direction in directions)]


def _define(name: str, form: _Form) -> Primitive:
    primitive = Primitive(f"majax_{name}")
    primitive.multiple_results = True
    primitive.def_impl(form.run_eagerly)
    primitive.def_abstract_eval(form.shapes)
    mlir.register_lowering(primitive, form.lower, platform="cpu", cacheable=False)
    batching.primitive_batchers[primitive] = partial(_batch, primitive, form)
    return primitive


_value_p = _define("value", _Form(Output.VALUE, (_VALUES,)))
_gradient_p = _define("gradient", _Form(Output.GRADIENT, (_VALUES, _DETAILS)))
_curvature_p = _define("curvature", _Form(Output.GRADIENT, (_DETAILS,)))
_terms_p = _define("terms", _Form(Output.TERMS, (_DETAILS,)))

ad.primitive_jvps[_value_p] = _value_jvp
ad.primitive_jvps[_gradient_p] = _gradient_jvp
ad.primitive_jvps[_curvature_p] = partial(_multilinear_jvp, _curvature_p)
ad.primitive_jvps[_terms_p] = partial(_multilinear_jvp, _terms_p)
ad.primitive_transposes[_gradient_p] = _gradient_transpose
ad.primitive_transposes[_curvature_p] = _curvature_transpose
ad.primitive_transposes[_terms_p] = _terms_transpose
