"""Time and memory on generated clouds. Our times are warm, through the public call."""

import functools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rms_ot
from benchmarks.families import FAMILIES, sample
from benchmarks.measure import (
    duration,
    in_fresh_process,
    print_header,
    print_row,
    time_pot,
    timed,
)
from benchmarks.shapes import SHAPES

POT_LIMIT = 10_000
LAZY_LIMIT = 4000  # beyond it, ot.emd2_lazy alone would take most of the run
LARGE = 100_000


class Run(NamedTuple):
    cost: float
    gap: float
    seconds: float
    megabytes: float = math.nan


def time_solve(*arguments: Any, budget: float = 1.0, **options: Any) -> Run:
    """Time ``solve``, after one call on a part of the input has loaded the compiled code."""
    x, y = arguments[:2]
    for count in (1500, 1501):
        rms_ot.solve(x[:1500], y[:count], eps=1.0)

    def call() -> tuple[float, float]:
        result = rms_ot.solve(*arguments, **options)
        return result.cost, result.gap

    (cost, gap), seconds = timed(call, budget)
    return Run(cost, gap, seconds)


def _time_family(family: str, n: int, eps: float) -> Run:
    return time_solve(*sample(family, n), eps=eps, budget=3.0 if n >= POT_LIMIT else 1.0)


@functools.cache
def _measure(family: str, n: int, eps: float = 0.0) -> Run:
    run, megabytes = in_fresh_process(_time_family, family, n, eps)
    return run._replace(megabytes=megabytes)


def _time_lazy_pot(family: str, n: int) -> tuple[float, float]:
    import ot

    x, y = sample(family, n)
    return timed(lambda: ot.emd2_lazy(x, y, numItermax=10**9, return_matrix=False))


def _require_agreement(ours: float, theirs: float) -> None:
    if not math.isclose(ours, theirs, rel_tol=1e-9):
        raise SystemExit(f"the values disagree: rms_ot {ours!r}, POT {theirs!r}")


def share_of_pot(seconds: float, family: str) -> str:
    """A time as a multiple of P(10,000)."""
    ratio = time_pot(family, POT_LIMIT)[1] / seconds
    return (
        f"P(10,000)/{ratio:.{0 if ratio > 100 else 1}f}"
        if ratio >= 1
        else f"{1 / ratio:.2f} P(10,000)"
    )


def exact(sizes: list[int], plot: Path) -> None:
    """The four families, exact. Stops if a value differs from POT's."""
    print_header("family", "n", "rms_ot", "ot.emd2", "ot.emd2_lazy", "against POT", "gap", "peak")
    for family in FAMILIES:
        for n in sizes:
            run, peers = _measure(family, n), []
            for limit, peer in ((POT_LIMIT, time_pot), (LAZY_LIMIT, _time_lazy_pot)):
                if n <= limit:
                    cost, seconds = peer(family, n)
                    _require_agreement(run.cost, cost)
                    peers.append(seconds)
            against = (
                f"{peers[0] / run.seconds:.3g}x" if peers else share_of_pot(run.seconds, family)
            )
            times = [*map(duration, (run.seconds, *peers)), "", ""][:3]
            print_row(
                [family, f"{n:,}", *times, against, f"{run.gap:.0e}", f"{run.megabytes:.0f} MB"]
            )
    _draw(sorted(sizes), plot)


def _draw(sizes: list[int], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes, small = figure.subplots(), [n for n in sizes if n <= POT_LIMIT]
    for index, family in enumerate(FAMILIES):
        style = {"color": f"C{index}", "markersize": 3}
        axes.loglog(
            sizes, [_measure(family, n).seconds for n in sizes], "o-", label=family, **style
        )
        axes.loglog(small, [time_pot(family, n)[1] for n in small], "o--", **style)
    axes.set(xlabel="points in each cloud", ylabel="seconds")
    axes.set_title("Exact solve: rms_ot (solid), POT (dashed)")
    axes.grid(alpha=0.3)
    axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def approximate(largest: int) -> None:
    """eps = 0.01, on up to ten times the largest exact size."""
    print_header("family", "n", "eps = 0.01", "against POT", "against exact", "proven gap", "peak")
    cases = [(family, min(LARGE, largest)) for family in FAMILIES]
    for family, n in [*cases, ("gauss", largest), ("moons", largest), ("gauss", 10 * largest)]:
        run = _measure(family, n, 0.01)
        gain = f"{_measure(family, n).seconds / run.seconds:.3g}x" if n <= largest else ""
        cells = [duration(run.seconds), share_of_pot(run.seconds, family), gain]
        print_row([family, f"{n:,}", *cells, f"{run.gap:.2%}", f"{run.megabytes:.0f} MB"])


def against_approximations(n: int = 4000) -> None:
    """POT's approximate solvers, with their true errors."""
    import ot

    def bsp(x: np.ndarray, y: np.ndarray) -> float:
        return float(((x - y[ot.bsp.compute_bspot_bijection(x, y)[1]]) ** 2).sum(axis=1).mean())

    def sinkhorn(x: np.ndarray, y: np.ndarray) -> float:
        costs = ot.dist(x, y)
        return float(ot.sinkhorn2(ot.unif(n), ot.unif(n), costs, 0.002 * costs.max(), warn=False))

    solvers = {
        "rms_ot, eps = 0.01": lambda x, y: rms_ot.solve(x, y, eps=0.01).cost,
        "BSP-OT": bsp,
        "Sinkhorn": sinkhorn,
    }
    print_header(f"n = {n:,}", "rms_ot, exact", *solvers)
    for family in FAMILIES:
        optimum, clouds = _measure(family, n), sample(family, n)
        runs = (timed(functools.partial(solver, *clouds)) for solver in solvers.values())
        cells = (f"{duration(seconds)}, {cost / optimum.cost - 1:+.2%}" for cost, seconds in runs)
        print_row([family, duration(optimum.seconds), *cells])


def second_core() -> None:
    """What two threads gain over one."""
    print_header(f"n = {LARGE:,}", "eps", "one thread", "two threads", "gain")
    for family, eps in [*((family, 0.0) for family in FAMILIES), ("gauss", 0.01)]:
        clouds = sample(family, LARGE)
        one, two = (time_solve(*clouds, eps=eps, threads=count).seconds for count in (1, 2))
        print_row([family, eps, duration(one), duration(two), f"{one / two:.2f}x"])


def awkward_shapes() -> None:
    """Shapes that trouble transport solvers, against the uniform family."""
    print_header(f"n = {LARGE:,}", "time", "against uniform", "gap")
    uniform = _measure("uniform", LARGE).seconds
    for name, shape in SHAPES.items():
        run = time_solve(*shape(np.random.default_rng(0), LARGE))
        print_row([name, duration(run.seconds), f"{run.seconds / uniform:.2f}", f"{run.gap:.0e}"])
