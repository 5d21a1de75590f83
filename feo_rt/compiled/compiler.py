"""From a kernel to an object file. The one place that sets numba's options."""

from functools import cache
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import overload

from feo_rt.compiled import entries, intrinsics
from feo_rt.compiled.cache import MachineCode
from feo_rt.compiled.kernels import HELPERS, Kernel

_NEEDLESS_PASSES = (
    typed_passes.NopythonRewrites,
    typed_passes.AnnotateTypes,
)  # fused array expressions; notes


class _Lower(lowering.Lower):
    def create_cfunc_wrapper(self) -> None:
        """Our entries take the place of numba's."""
        self.library.add_ir_module(entries.kernel_entries(self.context, self.fndesc))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name, lowering_class = "feo_lowering", _Lower


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module do all this again."""
        module.data_layout = self._codegen._data_layout


class _Codegen(codegen.JITCPUCodegen):
    """Optimises, but loads nothing: helpers need no machine code of their own, and `loader` loads kernels."""

    _library_class = _Library

    def _add_module(self, module: Any) -> None:
        pass

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        self.state.library = _CODEGEN.create_library(self.state.func_id.func_qualname)
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, name)
            for step, name in pipeline.passes
            if step not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


_CODEGEN = _Codegen("feo")
_OPTIONS = {
    # Lets loops vectorise, but leaves out the flags that assume no NaN or infinity: those must stay visible.
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "pipeline_class": _Compiler,
}


@global_compiler_lock
def build_kernel(kernel: Kernel, arguments: tuple[Any, ...], symbol: str) -> tuple[MachineCode, bool]:
    dispatcher, signature = kernel_type(kernel).dispatcher, tuple(map(numba.typeof, arguments))
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    entry = result.fndesc.llvm_cfunc_wrapper_name
    return _emit(result.library, {entry: symbol, f"{entry}.call": f"{symbol}.call"})


@global_compiler_lock
def build_unpacker(symbol: str) -> tuple[MachineCode, bool]:
    cpu_target.target_context.refresh()
    library = _CODEGEN.create_library("unpack")
    library.add_ir_module(entries.unpacker(cpu_target.target_context))
    library.finalize()
    return _emit(library, {"unpack": symbol})


def kernel_type(kernel: Kernel) -> Any:
    while HELPERS:
        _teach(*HELPERS.pop())
    return numba.typeof(_dispatcher(kernel))


def intrinsic_type(name: str) -> Any:
    return cpu_target.typing_context.resolve_value_type(getattr(intrinsics, name))


@cache
def _dispatcher(kernel: Kernel) -> Any:
    return numba.njit(_nrt=kernel.allocates, **_OPTIONS)(kernel.py_func)


def _teach(helper: Any, body: Any) -> None:
    options = {"forceinline": True, "no_cfunc_wrapper": True, **_OPTIONS}
    overload(helper, jit_options=options, strict=False)(lambda *_, **__: body)


def _emit(library: Any, exports: dict[str, str]) -> tuple[MachineCode, bool]:
    """Numba's own names are unique only within one process, so all but the renamed `exports` are hidden."""
    module, needs = library._final_module.clone(), []
    for value in (*module.functions, *module.global_variables):
        if value.name in exports:
            value.name = exports[value.name]
        elif value.name.startswith("llvm."):
            continue
        elif value.is_declaration:
            needs.append(value.name)
        else:
            value.linkage = binding.Linkage.internal
    return MachineCode(_CODEGEN._tm.emit_object(module), needs), not library.has_dynamic_globals
