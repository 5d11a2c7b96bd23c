"""Control over how a kernel's loops are compiled."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types

from majax.native.jit import intrinsic

# Numba compiles a subroutine anew for each width of integer.
as_int = cast(Callable[[Any], int], np.int64)


@intrinsic
def keep_scalar(_: Any) -> Any:
    """Keep the loop around this call from being vectorised or unrolled. A short one then runs and compiles faster."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), emit
