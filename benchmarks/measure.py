"""Timing, peak memory and tables, shared by the benchmarks."""

import functools
import multiprocessing
import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.families import sample

Value = TypeVar("Value")


def timed(call: Callable[[], Value], budget: float = 1.0) -> tuple[Value, float]:
    """Repeat a call until ``budget`` seconds are spent; return its value and median time."""
    times: list[float] = []
    deadline = time.perf_counter() + budget
    while True:
        start = time.perf_counter()
        value = call()
        times.append(time.perf_counter() - start)
        if time.perf_counter() >= deadline:
            return value, statistics.median(times)


@functools.cache
def time_pot(family: str, n: int) -> tuple[float, float]:
    """POT's cost and P(n): the time of ``ot.dist`` plus an uncapped ``ot.emd2``."""
    import ot

    x, y = sample(family, n)
    weights = ot.unif(n)
    return timed(lambda: ot.emd2(weights, weights, ot.dist(x, y), numItermax=10**9))


def _with_peak_memory(function: Callable[..., Value], *arguments: Any) -> tuple[Value, float]:
    value = function(*arguments)
    # Unlike getrusage, this high-water mark is not inherited from the parent process.
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return value, int(peak[1]) * 1024 / 1e6 if peak else float("nan")


def in_fresh_process(function: Callable[..., Value], *arguments: Any) -> tuple[Value, float]:
    """Call a module-level function in a new process; return its value and peak megabytes."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, function, *arguments).result()


def duration(seconds: float) -> str:
    """A time to three figures, in a fitting unit."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def print_row(cells: Iterable[object]) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*titles: str) -> None:
    """Start a Markdown table."""
    print()
    print_row(titles)
    print("|" + "---|" * len(titles))


def print_machine() -> None:
    """Say what the figures were measured on."""
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
