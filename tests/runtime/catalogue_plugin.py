"""Keeps the catalogue of forms complete: a test that reaches an unlisted form fails.

``pytest --forms add`` lists what the chosen tests reach, and drops what no longer fits its kernel.
``pytest --forms replace``, on the whole suite, lists that and nothing else.
"""

import inspect
import sys
from pathlib import Path

import pytest

import rms_ot
from rms_ot.runtime.jit import Kernel
from rms_ot.runtime.store import catalogue

reached = set()


def kernels():
    """Those of the package's modules that have been imported."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("rms_ot.")]
    return {value for module in modules for value in vars(module).values() if type(value) is Kernel}


def pytest_addoption(parser):
    parser.addoption("--forms", choices=["add", "replace"], help="rewrite the catalogue of forms")


@pytest.fixture(scope="session")
def _newly_reached():
    from rms_ot.runtime import supply

    def noting(kernel, form, entry_for=supply.entry_for):
        if kernel.name.startswith("rms_ot."):
            fresh.append(catalogue.line_of(kernel, form))
        return entry_for(kernel, form)

    fresh = [catalogue.line_of(kernel, form) for kernel in kernels() for form in kernel.entries]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(supply, "entry_for", noting)
        yield fresh


@pytest.fixture(autouse=True)
def _only_listed_forms(request, _newly_reached):
    yield
    fresh = set(_newly_reached)
    _newly_reached.clear()
    reached.update(fresh)
    if fresh and not request.config.getoption("--forms"):
        unlisted = fresh - set(catalogue.lines())
        assert not unlisted, "the build leaves these forms out; run pytest --forms add"


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    reached.update(getattr(node, "workeroutput", {}).get("forms", ()))


def pytest_sessionfinish(session):
    mode = session.config.getoption("--forms")
    if hasattr(session.config, "workeroutput"):
        session.config.workeroutput["forms"] = sorted(reached)
    elif mode:
        kept = filter(still_fits, catalogue.lines()) if mode == "add" else ()
        text = "".join(f"{line}\n" for line in sorted({*reached, *kept}))
        (Path(rms_ot.__file__).parent / catalogue.PATH).write_text(text)


def still_fits(line):
    """Whether the kernel and the named tuples of a line exist, and take that many values."""
    try:
        kernel, form = catalogue.parse(line)
        inspect.signature(kernel.function).bind(*map(_blank, form.parts))
    except (AttributeError, ImportError, TypeError):
        return False
    return True


def _blank(form):
    if getattr(form, "kind", None) is None:
        return None
    parts = list(map(_blank, form.parts))
    return parts if form.kind is tuple else form.kind._make(parts)
