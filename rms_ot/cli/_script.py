"""Running a script as ``python SCRIPT`` would, with POT patched.

``runpy`` will not do: it takes ``__main__`` away again when the script's last line has run, while
threads and exit handlers still need it, and it leaves ``sys.path`` as it was.
"""

import builtins
import importlib.util
import multiprocessing
import os
import pkgutil
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import rms_ot
from rms_ot.cli._arguments import STANDARD_INPUT, UsageError


def prepare(script: str, arguments: Sequence[str]) -> Callable[[], int]:
    """Find the script and patch POT. Calling the result runs it, and gives its exit status."""
    if script == STANDARD_INPUT:
        module, home, get_code = ModuleType("__main__"), "", _compiler(sys.stdin.buffer.read())
        module.__file__ = "<stdin>"
    elif finder := pkgutil.get_importer(home := os.path.abspath(script)):
        module, get_code = _main_in(finder, script)
    else:
        module, get_code = _main_from(script)
        home = os.path.dirname(os.path.realpath(script))

    sys.argv = [script, *arguments]
    if not sys.flags.safe_path:
        launcher, sys.path[0] = sys.path[0], home
        if Path(launcher) == Path(rms_ot.__file__).parents[1]:
            sys.path.append(launcher)  # run from a clone, where workers must find us too
    elif module.__spec__:
        sys.path.insert(0, home)
    # Each new process gets a pickled copy of its parent's settings, and passes it on in turn.
    getattr(multiprocessing.current_process(), "_config", {})["rms_ot"] = _Patched()
    return partial(_execute, module, get_code)


class _Patched:
    """Patches POT where it is made, and again wherever it is unpickled."""

    def __init__(self) -> None:
        rms_ot.patch_pot()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Patched, ()


def _compiler(source: bytes, file: str = "<stdin>") -> Callable[[], CodeType]:
    return partial(compile, source, file, "exec", dont_inherit=True)


def _main_from(script: str) -> tuple[ModuleType, Callable[[], CodeType]]:
    """The empty module for a source file, and a way to its code."""
    try:
        source = Path(script).read_bytes()
    except OSError as error:
        raise UsageError(f"cannot open {script}: {error.strerror}") from None
    module = ModuleType("__main__")
    module.__file__ = file = str(Path(script).absolute())
    module.__loader__ = SourceFileLoader("__main__", file)
    return module, _compiler(source, file)


def _main_in(finder: Any, script: str) -> tuple[ModuleType, Callable[[], CodeType]]:
    """The same for the ``__main__.py`` in a folder or a zip archive."""
    spec = finder.find_spec("__main__")
    if spec is None or spec.loader is None:
        raise UsageError(f"{script} has no __main__.py")
    return importlib.util.module_from_spec(spec), partial(spec.loader.get_code, "__main__")


def _execute(module: ModuleType, get_code: Callable[[], CodeType]) -> int:
    vars(module).update(__builtins__=builtins, __cached__=None, __annotations__={})
    sys.modules["__main__"] = module
    try:
        exec(get_code(), vars(module))
    except SystemExit:
        raise
    except BaseException as error:
        trace = error.__traceback__
        error.__traceback__ = trace.tb_next if trace else None  # from the script's own frame on
        sys.excepthook(type(error), error, error.__traceback__)
        return 130 if isinstance(error, KeyboardInterrupt) else 1
    return 0
