"""The POT drop-in against POT, and the torch layer against ``solve``."""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import ot
import torch

import rms_ot
from benchmarks.families import FAMILIES, sample
from benchmarks.measure import duration, print_header, print_machine, print_row, timed
from rms_ot.torch import Wasserstein2

NO_LIMIT = 10**9


def alternated(*calls: Callable[[], object], budget: float = 2.0) -> list[float]:
    """Median times of calls made in turn, so that drift in the machine's speed hits all alike."""
    times: list[list[float]] = [[] for _ in calls]
    deadline = time.perf_counter() + budget
    while len(times[0]) < 3 or time.perf_counter() < deadline:
        for call, record in zip(calls, times, strict=True):
            record.append(timed(call, budget=0.0)[1])
    return [statistics.median(record) for record in times]


def excess(seconds: float, baseline: float) -> str:
    return f"{seconds / baseline - 1:+.1%}"


def plain_matrices(n: int) -> None:
    print_header(
        f"Plain matrix, n = {n:,}", "ot.emd2", "rms_ot.emd2", "Speed-up", "Cost differs by"
    )
    weights = ot.unif(n)
    for family in FAMILIES:
        for dtype in ("float64", "float32"):
            matrix = ot.dist(*(points.astype(dtype) for points in sample(family, n)))
            rms_ot.emd2([], [], matrix[:500, :500].copy())
            exact, theirs = timed(partial(ot.emd2, weights, weights, matrix, numItermax=NO_LIMIT))
            cost, ours = timed(partial(rms_ot.emd2, weights, weights, matrix))
            times = [duration(theirs), duration(ours), f"{theirs / ours:.1f}"]
            print_row([f"{family}, {dtype}", *times, f"{abs(cost / exact - 1):.0e}"])


def unstructured_matrices(n: int) -> None:
    print_header("No such structure", "ot.emd2", "rms_ot.emd2", "Slower by")
    rng = np.random.default_rng(0)
    for size in (16, 128, 1000, n):
        matrices = {"random": rng.random((size, size))}
        if size != n:
            matrices["4 coordinates"] = ot.dist(*rng.random((2, size, 4)))
            matrices["Euclidean"] = ot.dist(*sample("uniform", size), "euclidean")
        for name, matrix in matrices.items():
            arguments = (ot.unif(size), ot.unif(size), matrix, 1, NO_LIMIT)
            theirs, ours = alternated(*(partial(each.emd2, *arguments) for each in (ot, rms_ot)))
            row = [duration(theirs), duration(ours), excess(ours, theirs)]
            print_row([f"{name}, n = {size:,}", *row])


def lazy_overhead(n: int) -> None:
    x, y = sample("uniform", n)
    a = ot.unif(n)
    times = alternated(
        lambda: ot.emd2(a, a, ot.dist(x, y), numItermax=NO_LIMIT),
        lambda: rms_ot.emd2(a, a, rms_ot.dist(x, y)),
        lambda: rms_ot.emd2(a, a, ot.dist(x, y)),
        lambda: rms_ot.solve(x, y, a, a),
    )
    print_row([f"{n:,}", *map(duration, times)])


def layer_overhead(n: int) -> None:
    print_header(f"Layer, n = {n:,}", "Time", "Added to solve")
    x, y = (points.astype(np.float32) for points in sample("uniform", n))
    tensors = torch.tensor(x, requires_grad=True), torch.tensor(y)
    batch = tensors[0].expand(8, n, 2), tensors[1]
    layer, trainable = Wasserstein2(), Wasserstein2(differentiable=True)
    calls = {
        "solve": lambda: rms_ot.solve(x, y),
        "Wasserstein2()": lambda: layer(*tensors),
        "differentiable, with backward": lambda: trainable(*tensors).backward(),
    }
    times = dict(zip(calls, alternated(*calls.values(), budget=6.0), strict=True))
    times["batch of 8, for each item"] = timed(lambda: layer(*batch))[1] / 8
    for name, seconds in times.items():
        print_row([name, duration(seconds), excess(seconds, times["solve"])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=4000, help="side of the largest matrices")
    size = parser.parse_args().size
    print_machine()
    plain_matrices(size)
    unstructured_matrices(size)
    print_header("n, with dist", "POT", "rms_ot, lazy", "rms_ot, plain", "solve")
    for n in (16, 128, 1000):
        lazy_overhead(n)
    layer_overhead(1000)


if __name__ == "__main__":
    main()
