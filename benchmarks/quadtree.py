"""The quadtree matcher as n grows, with its compressed structure on and off.

Run as ``python -m benchmarks.quadtree``. Each solve has a process of its own, for its peak memory.
"""

import argparse
import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import rms_ot
from benchmarks.families import FAMILIES, sample
from benchmarks.measure import (
    duration,
    in_fresh_process,
    print_header,
    print_machine,
    print_row,
    time_pot,
)
from rms_ot import quadtree
from rms_ot._solve import check_options
from rms_ot._validate import clean_problem

POT_SIZE = 10_000
STRUCTURE = {True: "on", False: "off"}


class Run(NamedTuple):
    """One solve."""

    family: str
    compressed: bool
    n: int
    seconds: float
    megabytes: float
    error: float
    stats: dict[str, Any]


def timed_solve(
    family: str, n: int, eps: float, compressed: bool
) -> tuple[float, float, dict[str, Any]]:
    """The warm time, cost and counts of a whole solve, with its estimate and its proof."""
    settings = check_options(eps, "quadtree", seed=0, threads=None)
    constants = replace(quadtree.Constants.practical(eps), compressed=compressed)
    for size in (1000, n):  # the first loads the kernels
        x, y = sample(family, size)
        start = time.perf_counter()
        solution = quadtree.solve(clean_problem(x, y, None, None, eps), settings, constants)
    return time.perf_counter() - start, solution.certificate.cost, solution.stats


def measure(families: list[str], sizes: list[int], eps: float) -> list[Run]:
    """Run everything, printing time, memory and the error against the exact optimum."""
    print_header("family", "n", "structure", "time", "peak memory", "true error", "retries")
    runs = []
    for family in families:
        for n in sizes:
            optimum = rms_ot.solve(*sample(family, n)).cost
            for compressed, name in STRUCTURE.items():
                result, megabytes = in_fresh_process(timed_solve, family, n, eps, compressed)
                seconds, cost, stats = result
                error = cost / optimum - 1
                runs.append(Run(family, compressed, n, seconds, megabytes, error, stats))
                figures = duration(seconds), f"{megabytes:.0f} MB", f"{error:.1%}", stats["retries"]
                print_row([family, f"{n:,}", name, *figures])
    return runs


def print_counts(runs: list[Run]) -> None:
    """The work counts of each run."""
    keys = (
        "phases",
        "full_cells",
        "construct_calls",
        "sync_calls",
        "compressed_augmentations",
        "global_augmentations",
        "relaxations",
        "pair_tests",
    )
    print_header("family", "n", "structure", *(key.replace("_", " ") for key in keys))
    for run in runs:
        counts = (f"{run.stats[key]:,}" for key in keys)
        print_row([run.family, f"{run.n:,}", STRUCTURE[run.compressed], *counts])


def print_bounds(runs: list[Run]) -> None:
    """Counts over the paper's bounds, which hide polylogarithmic factors.

    The lemmas bound by W, the optimum under d_Q plus penalties. The matching's d_Q, which is at
    most W, stands in for it.
    """
    print_header(
        "family",
        "n",
        "free after each phase",
        "phases / (3/4 log n)",
        "max free x cap / W",
        "path penalties / W (1 + ln n)",
        "global augmentations / n^(1/4)",
        "constructs / (n log n)",
        "relaxations / n^(5/4)",
    )
    for run in (run for run in runs if run.compressed):
        n, stats, w = run.n, run.stats, run.stats["quadtree_cost"]
        ratios = (
            stats["phases"] / (0.75 * math.log2(n)),
            np.multiply(stats["free_after_phase"], stats["phase_caps"]).max() / w,
            stats["path_penalties"] / (w * (1 + math.log(n))),
            stats["global_augmentations"] / n**0.25,
            stats["construct_calls"] / (n * math.log2(n)),
            stats["relaxations"] / n**1.25,
        )
        free = " ".join(map(str, stats["free_after_phase"]))
        print_row([run.family, f"{n:,}", free, *(f"{ratio:.2f}" for ratio in ratios)])


def print_exponents(runs: list[Run]) -> None:
    """Least-squares slopes against n, on logarithmic axes."""
    print_header("exponent of", "structure", "relaxations", "with pair tests", "time")
    for series in dict.fromkeys((run.family, run.compressed) for run in runs):
        chosen = [run for run in runs if (run.family, run.compressed) == series]
        work = [(run.stats["relaxations"], run.stats["pair_tests"], run.seconds) for run in chosen]
        figures = [(relaxations, relaxations + tests, time) for relaxations, tests, time in work]
        slopes = np.polyfit(np.log([run.n for run in chosen]), np.log(figures), 1)[0]
        print_row([series[0], STRUCTURE[series[1]], *(f"{slope:.2f}" for slope in slopes)])


def print_against_pot(runs: list[Run]) -> None:
    """The default settings against ``ot.emd2``, which is exact."""
    print_header("family", "n", "quadtree", "P(n)", "speed-up")
    for run in (run for run in runs if run.compressed and run.n == POT_SIZE):
        _, seconds = time_pot(run.family, run.n)
        times = duration(run.seconds), duration(seconds)
        print_row([run.family, f"{run.n:,}", *times, f"{seconds / run.seconds:.1f}x"])


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=["uniform", "gauss"])
    parser.add_argument("--sizes", nargs="+", type=int, default=[1000, 4000, POT_SIZE, 64_000])
    parser.add_argument("--eps", type=float, default=0.5)
    parser.add_argument("--skip-pot", action="store_true", help=f"do not time P({POT_SIZE:,})")
    options = parser.parse_args()

    print_machine()
    runs = measure(options.families, options.sizes, options.eps)
    print_counts(runs)
    print_bounds(runs)
    if len(set(options.sizes)) > 1:
        print_exponents(runs)
    if POT_SIZE in options.sizes and not options.skip_pot:
        print_against_pot(runs)


if __name__ == "__main__":
    main()
