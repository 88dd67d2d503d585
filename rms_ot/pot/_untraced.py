"""Keeping ``torch.compile`` out of code that it cannot trace."""

import functools
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def untraced(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Like ``torch.compiler.disable``, without importing torch or its compiler."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        compiler: Any = getattr(sys.modules.get("torch"), "compiler", None)
        if hasattr(compiler, "is_compiling") and compiler.is_compiling():  # since torch 2.3
            return compiler.disable(function)(*arguments, **options)
        return function(*arguments, **options)

    return call
