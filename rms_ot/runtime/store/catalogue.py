"""The list of every form that a public call can reach, which is what the build compiles.

``forms.jsonl`` has a kernel and a form on each line. The tests write it: see docs/development.md.
"""

import json
import os
import pkgutil
from typing import Any

import numpy as np

from rms_ot.runtime.steps import Step
from rms_ot.runtime.store.files import packaged
from rms_ot.runtime.store.forms import SCALARS, Array, Form, Group, spelled

PATH = os.path.join("runtime", "store", "forms.jsonl")


def lines() -> list[str]:
    """The catalogue."""
    return packaged(PATH).decode().splitlines()


def line_of(kernel: Step, form: Form) -> str:
    """A form as the catalogue lists it."""
    return json.dumps([kernel.name, spelled(form)])


def parse(line: str) -> tuple[Step, Form]:
    """The reverse of ``line_of``. It imports the kernel's module."""
    name, spelling = json.loads(line)
    return _find(name), _form(spelling)


def _find(name: str) -> Any:
    return pkgutil.resolve_name(":".join(name.rsplit(".", 1)))


def _form(spelling: Any) -> Form:
    match spelling:
        case list():
            return Group(tuple, tuple(map(_form, spelling)))
        case {"record": fields, "ndim": ndim}:
            return Array(np.lib.format.descr_to_dtype(list(map(tuple, fields))), ndim)
        case dict():
            ((name, parts),) = spelling.items()
            return Group(_find(name), tuple(map(_form, parts)))
    dtype, _, ndim = spelling.removesuffix("]").partition("[")
    if ndim:
        return Array(np.dtype(dtype), int(ndim))
    return next(kind for kind in SCALARS if kind.__name__ == spelling)
