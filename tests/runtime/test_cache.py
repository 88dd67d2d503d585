"""The kernel cache, on a tiny package that each test writes for itself."""

import importlib
import os
import shutil
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest

import rms_ot
from rms_ot.runtime import sources
from tests.runtime.support import output_of, run_python, start_python

FILES = {
    "__init__": "",
    "adapter": "from toy.kernels import shifted",
    "constants": "SHIFT = 100",
    "offsets": "OFFSET = 1000",
    "pairs": "from collections import namedtuple\nPair = namedtuple('Pair', 'left right')",
    "steps": """
from rms_ot.runtime.jit import step
from toy.constants import SHIFT

@step
def shift(value):
    return value + SHIFT
""",
    "kernels": """
from typing import TYPE_CHECKING
from rms_ot.runtime.jit import kernel
from toy.steps import shift
from . import offsets
if TYPE_CHECKING:
    from toy import adapter

@kernel
def shifted(value):
    return shift(value) + offsets.OFFSET + 10

@kernel
def left_of(pair):
    return pair.left

def scaler(factor):
    return kernel(lambda value: factor * value)
""",
}


class Toy:
    """The package, and runs of it that share nothing but the disk."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch = folder / "toy", monkeypatch
        self.folder.mkdir()
        for name, text in FILES.items():
            (self.folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        """Keeps the file's modification time, as some tools do."""
        path = self.folder / f"{name}.py"
        before = path.stat()
        time.sleep(0.02)  # file times come from a coarse clock
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def forget(self):
        for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
            del sys.modules[name]

    def start(self, module="kernels"):
        self.forget()
        self.monkeypatch.setattr(sources, "_STARTED", time.time_ns())
        importlib.invalidate_caches()
        return importlib.import_module(f"toy.{module}")

    def run(self, value=1):
        """The kernel's result, and whether it came from the cache."""
        shifted = self.start("adapter").shifted
        return shifted(value), bool(shifted.stats.cache_hits)

    def stored(self):
        return sorted(self.folder.parent.rglob("*.kernel"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / "user"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    package = Toy(tmp_path, monkeypatch)
    yield package
    package.forget()


def test_each_signature_compiles_once(toy):
    assert [toy.run(1), toy.run(1.5)] == [(1111, False), (1111.5, False)]
    assert [toy.run(1), toy.run(1.5)] == [(1111, True), (1111.5, True)]


@pytest.mark.parametrize(
    ("module", "old", "new", "result"),
    [
        ("kernels", "+ 10", "+ 20", 1121),
        ("steps", "value + SHIFT", "value - SHIFT", 911),
        ("constants", "100", "200", 1211),
        ("offsets", "1000", "2000", 2111),
    ],
)
def test_an_edit_to_anything_it_uses_takes_effect(toy, module, old, new, result):
    toy.run()
    toy.edit(module, old, new)
    assert [toy.run(), toy.run()] == [(result, False), (result, True)]


def test_an_edit_to_the_type_of_an_argument_takes_effect(toy):
    def left():
        return toy.start().left_of(importlib.import_module("toy.pairs").Pair(1, 2))

    assert left() == 1
    toy.edit("pairs", "left right", "right left")
    assert left() == 2


def test_closures_are_kept_apart(toy):
    for hits in (0, 1):
        double, triple = map(toy.start().scaler, (2, 3))
        assert (double(5), triple(5)) == (10, 15)
        assert len(double.stats.cache_hits) == len(triple.stats.cache_hits) == hits
    assert double.py_func.__qualname__ != triple.py_func.__qualname__


def test_other_modules_times_and_places_do_not_count(toy, tmp_path, monkeypatch):
    toy.run()
    toy.edit("adapter", "shifted", "shifted, left_of")
    shutil.copytree(toy.folder, tmp_path / "layer" / "toy", copy_function=shutil.copyfile)
    shutil.rmtree(toy.folder)
    monkeypatch.syspath_prepend(tmp_path / "layer")
    assert toy.run() == (1111, True)


@pytest.mark.parametrize("imported", ["constants", "kernels"])
def test_an_edit_during_a_run_does_not_outlive_it(toy, imported):
    toy.start(imported)
    toy.edit("constants", "100", "200")
    assert importlib.import_module("toy.kernels").shifted(1) == 1111
    assert toy.run() == (1211, False)


def test_a_reloaded_module_runs_its_new_code(toy):
    toy.run()
    kernels = toy.start()
    toy.edit("kernels", "+ 10", "+ 20")
    assert importlib.reload(kernels).shifted(1) == 1121


def test_bounds_checking_is_not_served_unchecked_code(toy, monkeypatch):
    toy.run()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert toy.run() == (1111, False)


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: b"",
        lambda stored: stored[: len(stored) // 2],
        lambda stored: stored[:500] + bytes([stored[500] ^ 1]) + stored[501:],
    ],
)
def test_a_damaged_file_heals(toy, damage):
    toy.run()
    (path,) = toy.stored()
    path.write_bytes(damage(path.read_bytes()))
    assert [toy.run(), toy.run()] == [(1111, False), (1111, True)]


def test_a_full_disk_leaves_neither_old_code_nor_litter(toy, monkeypatch):
    def write_half(path, content, write=Path.write_bytes):
        write(path, content[: len(content) // 2])
        raise OSError("No space left on device")

    toy.run()
    toy.edit("kernels", "+ 10", "+ 20")
    before = set(filter(Path.is_file, toy.folder.parent.rglob("*")))
    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", write_half)
        assert toy.run() == (1121, False)
    assert set(filter(Path.is_file, toy.folder.parent.rglob("*"))) == before
    assert toy.run() == (1121, False)


def test_old_versions_do_not_pile_up(toy):
    for shift in range(100, 105):
        toy.edit("constants", str(shift), str(shift + 1))
        toy.run()
    assert len(toy.stored()) == 3
    assert toy.run() == (1116, True)


def test_where_it_is_kept(toy, tmp_path, monkeypatch):
    (toy.folder / "__pycache__").touch()  # a file in the way stops even the superuser
    assert [toy.run(), toy.run()] == [(1111, False), (1111, True)]
    assert [path.parent for path in toy.stored()] == [tmp_path / "user" / "rms_ot"]
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert [toy.run(), toy.run()] == [(1111, False), (1111, True)]
    assert toy.stored()[0].parent == tmp_path / "chosen" / "rms_ot"


def test_with_nowhere_to_write_it_still_runs(toy, tmp_path):
    (toy.folder / "__pycache__").touch()
    (tmp_path / "user").touch()
    assert [toy.run(), toy.run()] == [(1111, False)] * 2


@pytest.mark.parametrize("name", ["_reduce", "_rebuild"])
def test_a_change_in_numba_costs_only_the_cache(toy, monkeypatch, name):
    monkeypatch.delattr(numba.core.compiler.CompileResult, name)
    assert [toy.run(), toy.run()] == [(1111, False)] * 2


def test_processes_that_compile_at_once_keep_both_forms(toy, tmp_path):
    code = "from toy.kernels import shifted; print(shifted({}))"
    both = [start_python(code.format(value), tmp_path, NUMBA_CACHE_DIR="") for value in (1, 1.5)]
    assert [output_of(process) for process in both] == ["1111", "1111.5"]
    assert [toy.run(1), toy.run(1.5)] == [(1111, True), (1111.5, True)]


def test_a_second_process_needs_no_compiler_torch_or_pot():
    arguments = "*np.random.default_rng(0).random((2, 600, 2))"
    expected = rms_ot.emd2([], [], rms_ot.dist(*np.random.default_rng(0).random((2, 600, 2))))
    code = f"""
import sys, numpy as np, rms_ot
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    cost = rms_ot.emd2([], [], rms_ot.dist({arguments}))
print(cost, len(compiled.buffer), sorted({{"torch", "ot"}} & set(sys.modules)))
"""
    assert run_python(code) == f"{expected} 0 []"


def test_without_the_compiler_it_imports_and_says_why_it_cannot_solve():
    code = """
import rms_ot, rms_ot.cli, rms_ot.image, rms_ot.pot, rms_ot.quadtree
try:
    rms_ot.solve([[0, 0]], [[3, 4]])
except RuntimeError as error:
    print(error)
"""
    assert "NUMBA_DISABLE_JIT is set" in run_python(code, NUMBA_DISABLE_JIT="1")
