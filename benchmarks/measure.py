"""Timing, peak memory and tables, shared by the benchmarks."""

import contextlib
import functools
import math
import multiprocessing
import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.families import sample
from rms_ot._arrays import Floats

Value = TypeVar("Value")
NO_LIMIT = 10**9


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


def alternated(*calls: Callable[[], object], budget: float = 1.0) -> list[float]:
    """Median times of calls made in turn, so that drift in the machine's speed hits all alike."""
    times: list[list[float]] = [[] for _ in calls]
    deadline = time.perf_counter() + budget
    while len(times[0]) < 3 or time.perf_counter() < deadline:
        for call, record in zip(calls, times, strict=True):
            record.append(timed(call, budget=0.0)[1])
    return [statistics.median(record) for record in times]


def solve_with_pot(x: Floats, y: Floats, p: float = 2, metric: str = "euclidean") -> float:
    """``ot.dist`` and an uncapped ``ot.emd2``."""
    import ot

    is_squared = (p, metric) == (2, "euclidean")
    costs = ot.dist(x, y, "sqeuclidean" if is_squared else metric)
    if not is_squared and p != 1:
        costs **= p
    return ot.emd2(ot.unif(len(x)), ot.unif(len(y)), costs, numItermax=NO_LIMIT)


@functools.cache
def time_pot(family: str, n: int) -> tuple[float, float]:
    """POT's cost and time on a family's squared distances."""
    return timed(functools.partial(solve_with_pot, *sample(family, n)))


def against_p(seconds: float) -> str:
    """A time in the unit P: POT's time on the uniform family at n = 10,000."""
    ratio = time_pot("uniform", 10_000)[1] / seconds
    return f"P/{ratio:.{0 if ratio > 30 else 1}f}" if ratio >= 1 else f"{1 / ratio:.2f} P"


def require_agreement(ours: float, theirs: float) -> None:
    """Stop the run if two costs differ."""
    if not math.isclose(ours, theirs, rel_tol=1e-9):
        raise SystemExit(f"the values disagree: rms_ot {ours!r}, POT {theirs!r}")


def race(ours: Callable[[], float], theirs: Callable[[], float], patience: float = math.inf) -> str:
    """Our time, and how many times that POT takes. POT is stopped after ``patience`` seconds."""
    ours()
    cost, seconds = timed(ours)
    if patience == math.inf:
        expected, their_seconds = timed(theirs)
    else:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            try:
                expected, their_seconds = pool.apply_async(timed, (theirs,)).get(patience)
            except multiprocessing.TimeoutError:
                return f"{duration(seconds)}, over {math.floor(patience / seconds)}x"
    require_agreement(cost, expected)
    return f"{duration(seconds)}, {their_seconds / seconds:.3g}x"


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


def _busy_and_stolen_ticks() -> tuple[int, int]:
    path = Path("/proc/stat")
    ticks = [int(word) for word in path.read_text().split()[1:9]] if path.exists() else [0] * 8
    return sum(ticks[:3]), ticks[7]


@contextlib.contextmanager
def noting_stolen_time() -> Iterator[None]:
    """Say afterwards if a virtual machine's host withheld its cores, which spoils the figures."""
    before = _busy_and_stolen_ticks()
    yield
    busy, stolen = (now - then for now, then in zip(_busy_and_stolen_ticks(), before, strict=True))
    if stolen > 0.02 * busy:
        print(f"\n(The host withheld {stolen / (busy + stolen):.0%} of the processor time wanted.)")


def print_machine() -> None:
    """Say what the figures were measured on."""
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
