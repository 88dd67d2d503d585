"""A digest of the source that a module's kernels are compiled from."""

import ast
import functools
import hashlib
import importlib.util
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# A file that changed after this moment may differ from the module that is in memory.
_STARTED = time.time_ns()
_DEFINITION = re.compile(rb"\n\r?\n(@|class |def )")


class _Source(NamedTuple):
    digest: bytes
    imports: set[str]  # the modules of the same package that it imports


def fingerprint(module_name: str) -> str:
    """A digest of a module and of all that it imports from its package, directly or not.

    The module must have run its imports. Those inside functions give a kernel nothing.

    Raises:
        OSError: A source is unreadable, or was edited while this process ran.
    """
    digests: dict[str, bytes] = {}
    pending = {module_name}
    while pending:
        name = pending.pop()
        path = Path(sys.modules[name].__file__ or "")
        status = path.stat()
        times = status.st_mtime_ns, status.st_ctime_ns
        if any(_STARTED < moment <= time.time_ns() for moment in times):
            raise OSError(f"{path} changed after it may have been imported")
        digests[name], imports = _read(name, path, times)
        pending |= imports - digests.keys()
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()


@functools.cache
def _read(name: str, path: Path, times: tuple[int, int]) -> _Source:
    """``times`` serves only to tell the versions of a file apart."""
    text = path.read_bytes()
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    prefix = name.partition(".")[0] + "."
    imports = set()
    for candidates in _imports(ast.parse(_head(text)), package):
        found = next((module for module in candidates if module in sys.modules), "")
        if f"{found}.".startswith(prefix):
            imports.add(found)
    return _Source(hashlib.sha256(text).digest(), imports)


def _head(text: bytes) -> bytes:
    """The source up to the first definition after the last import: parsing it all is slow."""
    definition = _DEFINITION.search(text, max(0, text.rfind(b"import ")))
    return text[: definition.start()] if definition else text


def _imports(node: ast.AST, package: str) -> Iterator[tuple[str, ...]]:
    """For each name imported outside functions, the modules that it may be or come from."""
    if isinstance(node, ast.Import):
        yield from ((alias.name,) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        yield from ((f"{home}.{alias.name}", home) for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        for child in node.orelse:
            yield from _imports(child, package)
    elif not isinstance(node, ast.FunctionDef | ast.ClassDef | ast.expr):
        for part in ast.iter_child_nodes(node):
            yield from _imports(part, package)
