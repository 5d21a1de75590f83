"""The one place that sets numba's options and decides where compiled kernels are cached."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import caching, codegen, compiler, compiler_machinery, lowering, typed_passes
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets loops vectorise, but leaves out the flags that assume no NaN or infinity: those must stay visible.
_OPTIONS: dict[str, Any] = {"fastmath": {"arcp", "contract", "nsz", "reassoc"}, "error_model": "numpy"}
_PROJECT_IMPORT = re.compile(r"^from (feo_\w+(?:\.\w+)*) import", re.MULTILINE)

_NEEDLESS_PASSES = (
    typed_passes.NopythonRewrites,
    typed_passes.AnnotateTypes,
)  # fused array expressions; notes

WORD = ir.IntType(64)
ENTRY = ir.FunctionType(ir.DoubleType(), [WORD.as_pointer()])


def inlined(function: Callable[..., Any]) -> Any:
    """For a kernel's helpers. Python can still call them as they are."""
    options = {"forceinline": True, "no_cfunc_wrapper": True, "pipeline_class": _Compiler, **_OPTIONS}
    return register_jitable(**options)(function)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL and is cached on disk."""
    return _compiled(function, allocates=True)


def bare_kernel(function: Function) -> Function:
    """A `kernel` that makes no arrays. With no references to count, it is quicker to compile and to call."""
    return _compiled(function, allocates=False)


def uncompiled(function: Function) -> Function:
    """A kernel as it was written, for Python to run."""
    return cast(Function, getattr(function, "py_func", function))


def _compiled(function: Function, allocates: bool) -> Function:
    compiled = numba.njit(nogil=True, _nrt=allocates, pipeline_class=_Compiler, **_OPTIONS)(function)
    root, previous = cache_folder(), numba.config.CACHE_DIR
    if root is not None and not numba.config.DISABLE_JIT:
        # Sizes that a closure bakes in get their own folder, so two processes never share a file name.
        sizes = [str(cell.cell_contents) for cell in function.__closure__ or ()]
        name = "-".join([_source_digest(function.__module__), *sizes])
        numba.config.CACHE_DIR = str(root / "kernels" / name)
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = previous
    return cast(Function, compiled)


class _Cache(caching.FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first imports all that compiling would need, which takes longer than a plan."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _Lower(lowering.Lower):
    def create_cfunc_wrapper(self) -> None:
        """In place of numba's C entry, an `ENTRY` for `feo_rt.routines`: each argument comes from a word.

        It returns the kernel's result if that is a float, and else zero; NaN stands for an exception.
        """
        description, convention = self.fndesc, self.context.call_conv
        module = self.context.create_module("entry")
        callee = ir.Function(module, self.function.function_type, description.llvm_func_name)
        entry = ir.Function(module, ENTRY, description.llvm_cfunc_wrapper_name)
        builder = ir.IRBuilder(entry.append_basic_block())
        words = [
            builder.load(builder.bitcast(builder.gep(entry.args[0], [WORD(i)]), word.type.as_pointer()))
            for i, word in enumerate(convention.get_arguments(callee))
        ]
        arguments = self.context.get_arg_packer(description.argtypes).from_arguments(builder, words)
        status, result = convention.call_function(
            builder, callee, description.restype, description.argtypes, arguments, attrs=("noinline",)
        )
        result = result if description.restype == numba.float64 else ENTRY.return_type(0.0)
        builder.ret(builder.select(status.is_error, ENTRY.return_type(float("nan")), result))
        self.library.add_ir_module(module)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name, lowering_class = "feo_lowering", _Lower


class _Library(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """The wrapper that unpacks Python's arguments is longer than most kernels, and gains nothing."""
        for function in module.functions if module.name == "wrapper" else ():
            if not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module do all this again."""
        module.data_layout = self._codegen._data_layout


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, name)
            for step, name in pipeline.passes
            if step not in _NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


@cache
def cache_folder() -> Path | None:
    """The user's cache folder for feo-rt, or None if it cannot be written."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "feo-rt"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


@cache
def _source_digest(module: str) -> str:
    """Hash a module and all it imports from the project: numba misses edits to callees in other files."""
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources and name in sys.modules:
            sources[name], imported = _read_module(name)
            pending += imported
    return hashlib.sha256(repr((numba.__version__, sorted(sources.items()))).encode()).hexdigest()[:20]


@cache
def _read_module(name: str) -> tuple[str, list[str]]:
    """Its hash, and what it imports from the project."""
    source = Path(str(sys.modules[name].__file__)).read_text(encoding="utf-8")
    return hashlib.sha256(source.encode()).hexdigest(), _PROJECT_IMPORT.findall(source)
