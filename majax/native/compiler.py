"""Numba's compiler, without the work that a kernel does not need.

Numba optimises every function together with all that it calls, and makes machine code of that. So a loop five calls
deep is compiled six times. Here a *part*, which only kernels call, stays LLVM code until its kernel is compiled.
"""

import gc
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from llvmlite import binding
from numba.core import typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

_PYTHON_WRAPPER = "_ZN7cpython"  # starts the mangled name of the function that unpacks Python's arguments

# All that a function needs if it allocates nothing and has no closures. Above all, no variable is ever released.
_ESSENTIAL_PASSES = {
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
}


class _Library(JITCodeLibrary):
    counts_references = True
    _linking_libraries: list[Any]

    def add_ir_module(self, module: Any) -> None:
        """Add a module, with its Python wrappers unoptimised: they are long, and spend their time in Python's C API
        anyway.
        """
        for function in module.functions:
            if function.name.startswith(_PYTHON_WRAPPER):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def add_linking_library(self, library: Any) -> None:
        """Link a library, and with a part also those that it calls, which it does not take in itself."""
        if self.counts_references or library is not rtsys.library:
            super().add_linking_library(library)
        if isinstance(library, _PartLibrary):
            self._linking_libraries = list(dict.fromkeys(self._linking_libraries + library._linking_libraries))

    def _optimize_functions(self: Any, module: Any) -> None:
        """Skip the passes on single functions, since the kernel's own passes do all of that again."""
        module.data_layout = self._codegen._data_layout


class _KernelLibrary(_Library):
    def _optimize_final_module(self: Any) -> None:
        """Make the parts internal before optimising, so that LLVM may drop their unused arguments, and themselves once
        inlined.
        """
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        if self.counts_references:
            super()._optimize_final_module()  # it starts with a pass that removes needless counting
        else:
            builder = self._codegen._pass_builder()
            builder.getModulePassManager().run(self._final_module, builder)


class _PartLibrary(_Library):
    """The code of a part.

    It has no machine code and no addresses, so it stands in for its code generator, which would ask for one.
    """

    @property
    def codegen(self) -> Any:
        return self if self._finalized else self._codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def finalize(self: Any) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _RememberingContext:
    """Stands in for a typing context, which tries every rule for each `+` of a function, and does so several times."""

    _signatures: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, arguments, keywords)
        key = function, *arguments
        if key not in self._signatures:
            self._signatures[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self._signatures[key]


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector.

    Compiling makes millions of objects, and searching them for cycles took a tenth of its time.
    """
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
        state.library.counts_references = state.flags.nrt
        state.library.enable_object_caching()
        if not state.flags.nrt:
            state.typingctx = _RememberingContext(state.typingctx)
        with _without_garbage_collection():
            return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        """Return Numba's pipelines, without the passes that have nothing to do."""
        state: Any = self.state
        pipelines = super().define_pipelines()
        has_closures = any(map(inspect.iscode, state.func_id.code.co_consts))
        if has_closures:
            return pipelines
        for pipeline in pipelines:
            pipeline.passes = [(kind, text) for kind, text in pipeline.passes if self._needs(kind)]
        return pipelines

    def _needs(self: Any, kind: type) -> bool:
        return kind is not untyped_passes.InlineClosureLikes if self.state.flags.nrt else kind in _ESSENTIAL_PASSES


class PartCompiler(KernelCompiler):
    _library_class = _PartLibrary
