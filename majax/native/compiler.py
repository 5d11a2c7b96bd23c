"""Numba's compiler, without the work that a kernel does not need.

Numba optimises every function together with all that it calls, and makes machine code of that. So a loop five calls
deep is compiled six times. Here a *part*, which only kernels call, stays LLVM code until its kernel is compiled.
"""

import gc
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

_PYTHON_WRAPPER = "_ZN7cpython"  # starts the mangled name of the function that unpacks Python's arguments


class _Library(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """A wrapper is often longer than its kernel, and spends its time in Python's C API however it is compiled."""
        for function in module.functions:
            if function.name.startswith(_PYTHON_WRAPPER):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Numba's own sets up the passes for mere declarations too."""
        codegen: Any = self._codegen
        module.data_layout = codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith(_PYTHON_WRAPPER):
                passes, builder = codegen._function_pass_manager()
                passes.run(function, builder)


class _KernelLibrary(_Library):
    def _optimize_final_module(self: Any) -> None:
        """Parts are the kernel's alone, so LLVM may drop their unused arguments, and themselves once inlined."""
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        super()._optimize_final_module()


class _PartLibrary(_Library):
    """It has no machine code, and so no addresses. It stands in for its code generator, which would ask for one."""

    @property
    def codegen(self) -> Any:
        return self if self._finalized else self._codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and searching them for cycles took a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class KernelCompiler(Compiler):
    _library_class: type[_Library] = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        state: Any = self.state
        state.library = self._library_class(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        with _without_garbage_collection():
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        """Two slow passes are left out where they have nothing to do: one inlines closures, and one fuses arrays."""
        state: Any = self.state
        needed = {
            InlineClosureLikes: any(map(inspect.iscode, state.func_id.code.co_consts)),
            NopythonRewrites: state.flags.nrt,
        }
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [(kind, text) for kind, text in pipeline.passes if needed.get(kind, True)]
        return pipelines


class PartCompiler(KernelCompiler):
    _library_class = _PartLibrary
