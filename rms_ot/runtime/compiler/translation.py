"""Having Numba translate steps into LLVM's IR, and stop there.

A dispatcher would also optimise each step and make its machine code, for this processor alone,
only for each caller to repeat the work.
"""

import functools
import inspect
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from rms_ot.runtime.compiler.numba_types import OPTIONS, type_steps_by, widened
from rms_ot.runtime.steps import Step


class _Library(JITCodeLibrary):
    """A function's IR, linked with that of its callees."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


def new_library(name: str) -> Any:
    """An empty library that makes no machine code."""
    return _Library(cpu_target.target_context.codegen(), name)


def translate(step: Step, arguments: tuple[Any, ...]) -> Any:
    """Numba's result for a step and the types of its arguments."""
    type_steps_by(_type_of)
    return _translated(step, arguments)


@functools.cache
def _translated(step: Step, arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    options = {"nopython": True, "no_cpython_wrapper": True, "forceinline": step.is_inlined}
    cpu_target.options.parse_as_flags(flags, OPTIONS | options)
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    library = new_library(step.name)
    return compiler.compile_extra(*contexts, step.function, arguments, None, flags, {}, library)


@functools.cache
def _type_of(step: Step) -> Any:
    parameters = inspect.signature(step.function)

    class Call(AbstractTemplate):
        key = step

        def generic(self, arguments: Any, keywords: Any) -> Any:
            given = parameters.bind(*arguments, **keywords).arguments
            kinds = [
                given[name] if name in given else self.context.resolve_value_type(parameter.default)
                for name, parameter in parameters.parameters.items()
            ]
            return _translated(step, widened(kinds)).signature.replace(pysig=parameters)

    @lower_builtin(step, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = _translated(step, tuple(signature.args))
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    return types.Function(Call)
