"""Patching POT at the moment a script imports it, in its own process and in its workers.

So a script waits for nothing that it does not import, and what it sets before importing POT,
such as ``POT_BACKEND_DISABLE_PYTORCH``, takes effect.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import rms_ot


class Patching:
    """Arranges for the patch where it is made, and again wherever it is unpickled."""

    def __init__(self, lazy: bool) -> None:
        self._lazy = lazy
        _once_imported("ot", self._patch)
        _once_imported("multiprocessing", self._pass_on)

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        return Patching, (self._lazy,)

    def _patch(self, module: ModuleType) -> None:
        if not hasattr(module, "emd2"):  # a script's own ot.py
            return
        rms_ot.patch_pot(lazy=self._lazy)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(before=_warm_up)

    def _pass_on(self, module: ModuleType) -> None:
        """Each new process gets a pickled copy of its parent's settings, and passes it on too."""
        if hasattr(module, "current_process"):
            getattr(module.current_process(), "_config", {})["rms_ot"] = self


@functools.cache
def _warm_up() -> None:
    """A process's first solve starts the kernels' loader. Forked workers can inherit that."""
    with contextlib.suppress(Exception):  # the script's own first solve will report it
        rms_ot.emd2([], [], [[0.0, 1.0], [1.0, 0.0]])


def _once_imported(name: str, action: Callable[[ModuleType], None]) -> None:
    if name in sys.modules:
        action(sys.modules[name])
    else:
        sys.meta_path.insert(0, _Watcher(name, action))


class _Watcher:
    """A finder that leaves one module to the other finders, and acts once its code has run.

    It stays in ``sys.meta_path``, which another thread may be going through.
    """

    def __init__(self, name: str, action: Callable[[ModuleType], None]) -> None:
        self._name, self._action, self._is_asking = name, action, False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != self._name or self._is_asking:
            return None
        self._is_asking = True  # Python holds its import lock around a finder
        try:
            specs = (
                f.find_spec(name, path, target) for f in sys.meta_path if hasattr(f, "find_spec")
            )
            spec = next(filter(None, specs), None)
        finally:
            self._is_asking = False
        if spec and spec.loader:
            spec.loader = _Loader(spec.loader, self._action)  # type: ignore[assignment]
        return spec


class _Loader:
    """Stands in for a module's own loader until the module runs."""

    def __init__(self, loader: Any, action: Callable[[ModuleType], None]) -> None:
        self._loader, self._action = loader, action

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._action(module)
