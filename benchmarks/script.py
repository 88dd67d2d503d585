"""What ``rms-ot run`` adds to a script with nothing to gain: ``python -m benchmarks.script``."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import duration, print_header, print_machine, print_row

TARGET = 1.25
REPEATS = 3

_START = """
import multiprocessing
import numpy as np
import ot

def cost(seed, n=3):
    x, y = np.random.default_rng(seed).random((2, n, 2))
    return ot.emd2([], [], ot.dist(x, y))
"""
SCRIPTS = {
    "Five solves of 200 points": "print(round(sum(cost(seed, 200) for seed in range(5)), 9))",
    "Twenty forked pools of tiny solves": """
total = 0
for _ in range(20):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        total += sum(pool.map(cost, range(4)))
print(round(total, 9))
""",
}

# Importing POT's backends would take seconds on both sides, and hide the difference.
_BACKENDS = ("PYTORCH", "JAX", "CUPY", "TENSORFLOW")
_ENVIRONMENT = {**os.environ, **{f"POT_BACKEND_DISABLE_{name}": "1" for name in _BACKENDS}}


def run() -> None:
    """Print the least wall-clock time of each script, after checking that both runs agree."""
    print_header("Script", "`rms-ot run`", "`python`", "Ratio", f"Target {TARGET}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "script.py")
        commands = [[sys.executable, "-m", "rms_ot", "run", path], [sys.executable, path]]
        for name, code in SCRIPTS.items():
            path.write_text(_START + code)
            times, printed = np.empty((REPEATS, 2)), set()
            for repeat, index in np.ndindex(times.shape):
                start = time.perf_counter()
                printed.add(subprocess.check_output(commands[index], env=_ENVIRONMENT))
                times[repeat, index] = time.perf_counter() - start
            assert len(printed) == 1, printed
            own, plain = times.min(axis=0)
            verdict = "met" if own <= TARGET * plain else "missed"
            print_row([name, duration(own), duration(plain), f"{own / plain:.2f}", verdict])


if __name__ == "__main__":
    print_machine()
    run()
