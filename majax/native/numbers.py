"""Numbers that fill a SIMD register, so that one kernel gives values, batches and derivatives.

| Algebra | Lanes |
|---|---|
| `REAL` | one float |
| `BATCH` | eight floats that have nothing to do with each other |
| `DUAL` | a value and one directional derivative |
| `JET` | a value and three directional derivatives |
| `HYPERDUAL` | a value, its derivatives along `u` and along `v`, and the mixed second derivative |

In a kernel they add, subtract and multiply, with each other and with floats. In memory they must be aligned to
their size.
"""

import operator
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from majax.native.jit import intrinsic

_DOUBLE = ir.DoubleType()
_FUSE = ("contract",)
_ = -1  # in place of a lane's index: zero


class Algebra(NamedTuple):
    """A kind of number. `terms` are pairs `(left, right)` that define its product.

    Lane `k` of `a * b` is the sum of `a[left[k]] * b[right[k]]` over the terms.
    """

    name: str
    terms: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]

    @property
    def width(self) -> int:
        left, _right = self.terms[0]
        return len(left)

    @property
    def has_derivatives(self) -> bool:
        return len(self.terms) > 1

    @property
    def pointer_type(self) -> Any:
        return types.CPointer(types.float64 if self.width == 1 else Number(self))


REAL = Algebra("real", (((0,), (0,)),))
BATCH = Algebra("batch", ((tuple(range(8)), tuple(range(8))),))
DUAL = Algebra("dual", (((0, 0), (0, 1)), ((_, 1), (0, 0))))
JET = Algebra("jet", (((0, 0, 0, 0), (0, 1, 2, 3)), ((_, 1, 2, 3), (0, 0, 0, 0))))
HYPERDUAL = Algebra("hyperdual", (*JET.terms, ((_, _, _, 1), (2, 2, 2, 2)), ((_, _, _, 2), (1, 1, 1, 1))))


class Number(types.Type):
    """The Numba type of an algebra's numbers."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        super().__init__(name=f"majax_{algebra.name}")


@register_model(Number)
class _NumberModel(models.PrimitiveModel):
    def __init__(self, manager: Any, number: Number) -> None:
        super().__init__(manager, number, ir.VectorType(_DOUBLE, number.algebra.width))


def algebra_of(kind: Any) -> Algebra:
    """Return the algebra of a Numba number type, or of a pointer to one."""
    number = getattr(kind, "dtype", kind)
    return getattr(number, "algebra", REAL)


def shuffle(builder: Any, vector: Any, lanes: tuple[int, ...]) -> Any:
    """Pick `lanes` of an LLVM vector; -1 picks zero."""
    indices = [vector.type.count if lane < 0 else lane for lane in lanes]
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), indices)
    return builder.shuffle_vector(vector, ir.Constant(vector.type, None), mask)


def broadcast(builder: Any, scalar: Any, width: int) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, 1), None), scalar, ir.IntType(32)(0))
    return shuffle(builder, single, (0,) * width)


def _without_derivatives(builder: Any, number: Any, algebra: Algebra) -> Any:
    if not algebra.has_derivatives:
        return number
    return shuffle(builder, number, (0,) + (_,) * (algebra.width - 1))


def _embed(builder: Any, scalar: Any, algebra: Algebra) -> Any:
    """Return a float as a constant of the algebra."""
    if algebra.width == 1:
        return scalar
    return _without_derivatives(builder, broadcast(builder, scalar, algebra.width), algebra)


def _type_arithmetic(context: Any) -> Any:
    """Type a number combined with one of its own kind, or with a float."""

    def typer(left: Any, right: Any) -> Any:
        return left if isinstance(left, Number) and right in (left, types.float64) else None

    return typer


def _multiply(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    algebra = signature.return_type.algebra
    if signature.args[1] == types.float64:
        return builder.fmul(args[0], broadcast(builder, args[1], algebra.width), flags=_FUSE)
    total = None
    for left, right in algebra.terms:
        term = builder.fmul(shuffle(builder, args[0], left), shuffle(builder, args[1], right), flags=_FUSE)
        total = term if total is None else builder.fadd(total, term, flags=_FUSE)
    return total


def _lanewise(instruction: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_float = signature.args[1] == types.float64
        right = _embed(builder, args[1], signature.return_type.algebra) if is_float else args[1]
        return getattr(builder, instruction)(args[0], right, flags=_FUSE)

    return emit


def _register(emit: Any, *operations: Any) -> None:
    for operation in operations:
        type_callable(operation)(_type_arithmetic)
        lower_builtin(operation, Number, Number)(emit)
        lower_builtin(operation, Number, types.float64)(emit)


_register(_lanewise("fadd"), operator.add, operator.iadd)
_register(_lanewise("fsub"), operator.sub, operator.isub)
_register(_multiply, operator.mul, operator.imul)


@intrinsic
def constant(typing: Any, value: Any, like: Any) -> Any:
    """Return a float as a number of the kind that `like` points to."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _embed(builder, args[0], algebra_of(like))

    return like.dtype(types.float64, like), emit


@intrinsic
def width(typing: Any, like: Any) -> Any:
    """Return the floats in each number that `like` points to."""
    return types.int64(like), lambda context, builder, signature, args: ir.IntType(64)(algebra_of(like).width)


@intrinsic
def has_derivatives(typing: Any, like: Any) -> Any:
    """Say whether the numbers that `like` points to carry derivatives."""
    return types.boolean(like), lambda context, *rest: ir.IntType(1)(algebra_of(like).has_derivatives)


@intrinsic
def value_part(typing: Any, number: Any) -> Any:
    """Return a number with its derivatives set to zero."""
    algebra = algebra_of(number)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _without_derivatives(builder, args[0], algebra)

    return number(number), emit
