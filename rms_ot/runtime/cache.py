"""Compiled kernels on disk.

Numba's own cache misses edits in other files, and a damaged index breaks every later run. Here
each compiled form of a kernel is one file, named by all that went into it, written atomically and
checked when read. Every use of Numba's private API for this is in this module, and whatever goes
wrong, the kernel is compiled instead.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types

from rms_ot.runtime.sources import fingerprint

_VERSIONS_KEPT = 3  # of one compiled form, so that installations and branches can share a folder
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


def keep_on_disk(dispatcher: Any) -> None:
    """Make a Numba dispatcher load what it can, and store what it compiles."""
    with contextlib.suppress(Exception):
        cache = _KernelCache(dispatcher.py_func)
        dispatcher._cache.load_overload = cache.load
        dispatcher._cache.save_overload = cache.save


class _KernelCache:
    """The files of one kernel. Its sources are read now, as they may change before it is called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.description = _describe(function, fingerprint)

    def load(self, *arguments: Any, **keywords: Any) -> Any:
        """Given a signature and Numba's context, the compiled form or None."""
        with contextlib.suppress(Exception):
            signature, context = arguments
            context.refresh()
            name = self._file_name(signature, context)
            for folder in _folders(self.function):
                with contextlib.suppress(Exception):
                    parts = pickle.loads(_read(folder / name))
                    return numba.core.compiler.CompileResult._rebuild(context, *parts)
        _announce_compilation()
        return None

    def save(self, *arguments: Any, **keywords: Any) -> None:
        """Given a signature and its compiled form, store that in the first folder that takes it."""
        with contextlib.suppress(Exception):
            signature, compiled = arguments
            if compiled.library.has_dynamic_globals:  # it holds addresses in this process
                return
            name = self._file_name(signature, compiled.target_context)
            payload = numba.core.serialize.dumps(compiled._reduce())
            for folder in _folders(self.function):
                try:
                    _write(folder / name, payload)
                except OSError:
                    continue
                _drop_old_versions(folder / name)
                return

    def _file_name(self, signature: Any, context: Any) -> str:
        """``kernel-form-sources.kernel``: an edit to the sources changes only the last digest."""
        form = _digest(
            _describe((self.function, signature), str),
            context.codegen().magic_tuple(),
            [getattr(numba.config, setting, None) for setting in _SETTINGS],
            [library.__version__ for library in (numba, llvmlite, np)],
            sys.implementation.cache_tag,
            getattr(sys, "abiflags", ""),
            sys.flags.optimize,
        )
        sources = _digest(self.description, _describe(signature, fingerprint))
        return f"{self.function.__name__}-{form}-{sources}.kernel"


def distinguish(function: Callable[..., Any]) -> None:
    """Name a closure by what it holds, as the linker takes code of one name to be the same."""
    if function.__closure__:
        with contextlib.suppress(TypeError, ValueError):
            function.__qualname__ += "_" + _digest(_describe(function, str))


def _describe(value: Any, describe_module: Callable[[str], str]) -> str:
    """A function, Numba type or constant, as text that is the same in every process."""
    value = getattr(value, "py_func", value)
    if isinstance(value, types.BaseNamedTuple):
        value = (value.instance_class, value.fields, value.types)
    elif isinstance(value, types.BaseTuple):
        value = value.types
    elif inspect.isfunction(value) or inspect.isclass(value):
        held = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
        value = (describe_module(value.__module__), value.__qualname__, *held)
    if isinstance(value, tuple):
        return f"({', '.join(_describe(part, describe_module) for part in value)})"
    if isinstance(value, types.Type) and not isinstance(value, types.Dispatcher):
        return str(value)
    if isinstance(value, int | float | str | None):
        return repr(value)
    raise TypeError(f"no lasting description of {value!r}")


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _folders(function: Callable[..., Any]) -> list[Path]:
    """Where a kernel may be kept, best first."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "rms_ot")]
    folders = [Path(inspect.getfile(function)).parent / "__pycache__"]
    with contextlib.suppress(RuntimeError):  # there may be no home folder
        folders.append(_user_cache() / "rms_ot")
    return folders


def _user_cache() -> Path:
    if chosen := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read(path: Path) -> bytes:
    stored = path.read_bytes()
    checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(path, payload):
        raise OSError(f"{path} is damaged")
    return payload


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Not tempfile, whose files only their owner can read.
    draft = path.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        draft.write_bytes(_checksum(path, payload) + payload)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _drop_old_versions(path: Path) -> None:
    others = set(path.parent.glob(f"{path.name.rpartition('-')[0]}-*.kernel")) - {path}
    for old in sorted(others, key=os.path.getmtime, reverse=True)[_VERSIONS_KEPT - 1 :]:
        old.unlink(missing_ok=True)


@functools.cache
def _announce_compilation() -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # no stream, or a closed one
        if sys.stderr.isatty():
            print("rms_ot: compiling for first use; later runs start at once", file=sys.stderr)
