"""How kernels are compiled: each entry point with all that it calls, optimised once as a whole."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core import cgutils, codegen, compiler, ir, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from tonecount_kernels.compiler.cache import KernelCache
from tonecount_kernels.compiler.structs import StructPointer

Function = TypeVar("Function", bound=Callable[..., Any])

# Without NRT nothing can allocate or count references, so a frame costs neither.
_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_LONG = 90  # basic blocks
_NAN_SAFE_MATH = {"reassoc", "contract", "arcp", "nsz"}


class _DeferredLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into an entry point.

    A jitted function is optimised and assembled again for every caller above it, which would take
    minutes here. These wait, and are optimised once as part of the whole.
    """

    records: frozenset[str] = frozenset()  # the arguments that are structs

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            # LLVM's time grows faster than a function does, and a long one gains nothing inline.
            if len(function.blocks) > _LONG and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
            for argument in function.args:
                if argument.name.removeprefix("arg.") in self.records:  # no array overlaps them
                    argument.add_attribute("noalias")
        text = cgutils.normalize_ir_text(str(module))
        self._final_module.link_in(llvmlite.binding.parse_assembly(text))

    def finalize(self) -> None:
        self._finalized = True


class _WholeProgram(codegen.JITCodeLibrary):  # type: ignore[misc]
    """An entry point. With its kernels private, LLVM drops the arguments that they do not use."""

    def finalize(self) -> None:
        exported = {each.name for each in self._final_module.functions if not each.is_declaration}
        libraries = list(dict.fromkeys(self._linking_libraries))
        for library in libraries:  # which grows by each one's callees
            if isinstance(library, _DeferredLibrary):
                self._final_module.link_in(library._final_module, preserve=True)
                libraries += dict.fromkeys(
                    each for each in library._linking_libraries if each not in libraries
                )
        for library in libraries:
            if not isinstance(library, _DeferredLibrary):
                self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        for function in self._final_module.functions:
            if not (function.is_declaration or function.name in exported):
                function.linkage = "internal"
        self._final_module.verify()
        tuning = llvmlite.binding.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = True
        tuning.loop_unrolling = False  # it spills lanes, and most other loops run a few times
        builder = llvmlite.binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)
        self._finalize_final_module()


class _EntryCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _WholeProgram(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.Tuple([_unsigned(each) for each in index])
    return types.uintp if isinstance(index, types.Integer) else index


@register_pass(mutates_CFG=False, analysis_only=False)
class _NoWraparound(FunctionPass):  # type: ignore[misc]
    """Take array indices as unsigned: no kernel counts from the end, and the test is dear."""

    _name = "tonecount_no_wraparound"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for node, call in list(state.calltypes.items()):
            is_indexing = isinstance(node, ir.SetItem) or getattr(node, "op", None) == "getitem"
            if is_indexing and isinstance(call.args[0], types.Array):
                array, index, *value = call.args
                del state.calltypes[node]
                state.calltypes[node] = call.replace(args=(array, _unsigned(index), *value))
        return True


class _PlainCompiler(compiler.CompilerBase):  # type: ignore[misc]
    """Only the passes that loops and calls need: no closures, unrolling or array expressions."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            _NoWraparound,
            typed_passes.IRLegalization,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(each)
        passes.finalize()
        return [passes]


def _internal(function: Function, fastmath: bool | set[str], inline: bool = False) -> Function:
    """Teach numba to call a plain function from kernels, compiling it once for each signature."""

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, {**_OPTIONS, "fastmath": fastmath})
        flags.forceinline = inline
        flags.no_compile = flags.no_cpython_wrapper = True
        context = cpu_target.target_context
        library = _DeferredLibrary(context.codegen(), function.__name__)
        named = zip(function.__code__.co_varnames, arguments, strict=False)
        library.records = frozenset(name for name, kind in named if isinstance(kind, StructPointer))
        typing = cpu_target.typing_context
        pipeline = _PlainCompiler(typing, context, library, arguments, None, flags, {})
        return pipeline.compile_extra(function)

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], _: Any) -> Any:
            return compiled(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = compiled(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


def kernel(function: Function) -> Function:
    """A function for other kernels to call. It may assume that its numbers are finite."""
    return _internal(function, True)


def inline_kernel(function: Function) -> Function:
    """A kernel that is copied into each caller, so that its lanes stay in registers."""
    return _internal(function, True, inline=True)


def nan_safe_kernel(function: Function) -> Function:
    """A kernel that reads or writes NaN and infinity."""
    return _internal(function, _NAN_SAFE_MATH)


def _entry(function: Function, fastmath: bool | set[str]) -> Function:
    options = {**_OPTIONS, "fastmath": fastmath, "pipeline_class": _EntryCompiler}
    dispatcher = numba.jit(nogil=True, **options)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


def entry_point(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL, and is cached on disk."""
    return _entry(function, _NAN_SAFE_MATH)


def exact_entry_point(function: Function) -> Function:
    """An entry point whose arithmetic is Python's, down to the sign of a zero."""
    return _entry(function, False)
