"""The one part of the build that pyproject.toml cannot say: compiling the kernels."""

import compileall
import os
import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py


class BuildKernels(build_py):
    """A wheel gets code for every processor level, and an editable install for its own."""

    def run(self) -> None:
        super().run()
        root = Path(__file__).parent if self.editable_mode else Path(self.build_lib)
        command = [sys.executable, "-m", "rms_ot.runtime.store.filling"]
        levels = [] if self.editable_mode else ["--all-levels"]
        # The builder's own settings for Numba would give code that other users cannot use.
        environment = {
            name: value
            for name, value in os.environ.items()
            if self.editable_mode or not name.startswith("NUMBA_") or name == "NUMBA_CACHE_DIR"
        }
        environment.pop("PYTHONSAFEPATH", None)  # the package is imported from the working folder
        environment["PYTHONDONTWRITEBYTECODE"] = "1"  # or it would end up in the wheel
        if subprocess.call([*command, *levels], cwd=root, env=environment):
            self.warn("not every kernel could be compiled; the rest will be when first used")
        if self.editable_mode:  # pip does this for a wheel, and Python may be told not to
            compileall.compile_dir(root / "rms_ot", quiet=2)


class WithMachineCode(Distribution):
    """Makes the wheel's tag name this platform."""

    def has_ext_modules(self) -> bool:
        return True


# The code calls only Python's stable ABI, which a free-threaded Python does not offer.
is_free_threaded = "t" in getattr(sys, "abiflags", "")
setup(
    cmdclass={"build_py": BuildKernels},
    distclass=WithMachineCode,
    options={} if is_free_threaded else {"bdist_wheel": {"py_limited_api": "cp311"}},
)
