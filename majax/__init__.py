"""Compile fermionic circuits into fast, differentiable JAX functions by Majorana Propagation."""

import importlib as _importlib
import os as _os
import sys as _sys
import typing as _typing

_IS_COMMAND = _os.path.basename(_sys.argv[0] if _sys.argv else "") == "majax" or _sys.orig_argv[1:3] == ["-m", "majax"]

if _typing.TYPE_CHECKING or not _IS_COMMAND:
    from majax.public import *  # noqa: F403
    from majax.public import __all__ as __all__
else:
    # Importing JAX takes longer than all of `majax evaluate`, so the command line loads a name when it is first used.
    def __getattr__(name):  # noqa: ANN001, ANN202
        return getattr(_importlib.import_module("majax.public"), name)
