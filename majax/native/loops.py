"""Control over how LLVM compiles a loop."""

from typing import Any

from llvmlite import ir
from numba import types

from majax.native.jit import intrinsic


@intrinsic
def keep_scalar(_: Any) -> Any:
    """Keep the loop around this call from being vectorised or unrolled. A short one then runs and compiles faster."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), emit
