"""From a kernel to an object file. The one place that sets numba's options."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import overload

from feo_rt.compiled import entries, intrinsics
from feo_rt.compiled.cache import MachineCode
from feo_rt.compiled.kernels import HELPERS, Kernel

_SIGNATURES: dict[tuple[Any, ...], Any] = {}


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
        needless = self._needless_passes()
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, name)
            for step, name in pipeline.passes
            if step not in needless
        ]
        pipeline.finalize()
        return [pipeline]

    def _needless_passes(self) -> list[Any]:
        needless = [typed_passes.NopythonRewrites, typed_passes.AnnotateTypes]  # fused arithmetic; notes
        if not self.state.flags.nrt:
            needless.append(typed_passes.IRLegalization)  # finds where to let go of each reference
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
            needless.append(untyped_passes.InlineClosureLikes)
        return needless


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
    with _remembering_signatures():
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


@contextmanager
def _remembering_signatures() -> Iterator[None]:
    """Numba tries every rule for `a + b` anew each time that it meets one: an eighth of compiling."""
    resolve = numba.types.Function.get_call_type

    def remembered(function: Any, context: Any, kinds: Any, keywords: Any) -> Any:
        key = function, tuple(kinds), tuple(dict(keywords).items())
        if key in _SIGNATURES:
            function._impl_keys[_SIGNATURES[key].args] = function.typing_key  # as `resolve` would
            return _SIGNATURES[key]
        signature = resolve(function, context, kinds, keywords)
        if function.get_impl_key(signature) is function.typing_key:  # others depend on the caller's options
            _SIGNATURES[key] = signature
        return signature

    numba.types.Function.get_call_type = remembered
    try:
        yield
    finally:
        del numba.types.Function.get_call_type  # it inherits its own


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
