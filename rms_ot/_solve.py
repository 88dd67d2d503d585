"""The front door: validate, choose the engine, build the result."""

import contextlib
import math
import numbers
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from numpy.typing import ArrayLike, NDArray

from rms_ot import multiscale
from rms_ot._problem import Problem, Settings, Solution
from rms_ot._result import AccuracyWarning, Transport
from rms_ot._units import from_safe_units, to_safe_units
from rms_ot._validate import clean_problem
from rms_ot.runtime.limits import core_count

METHODS = ("multiscale", "quadtree")
ROUNDING_GAP = 1e-9  # the largest gap that passes as exact


def solve(
    x: ArrayLike,
    y: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    eps: float = 0.0,
    method: str = "multiscale",
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Transport:
    """Optimal transport between two point clouds under the squared Euclidean cost.

    Args:
        x, y: Points, of shapes (n, d) and (m, d) with d from 1 to 3, or (n,) and (m,) on a line.
        a, b: Non-negative weights with equal totals. Each defaults to uniform with total 1.
        eps: The relative error allowed in the cost. 0 asks for the exact optimum.
        method: ``"multiscale"``, or ``"quadtree"`` for the Lahn–Raghvendra matcher.
        seed: Chooses the quadtree's random shifts. The default method does not use it.
        threads: How many threads to use; all cores by default. It never changes the result.
        progress: Show a progress bar on standard error.

    Returns:
        The plan, its cost, and a proven lower bound on the optimum.

    Raises:
        ValueError: An argument is unusable; the message says which, and what to change.
        MemoryError: The problem cannot fit in memory.

    Warns:
        AccuracyWarning: Float64 could not prove the gap asked for.
    """
    settings = check_options(eps, method, seed, threads)
    problem, exponent = to_safe_units(clean_problem(x, y, a, b, settings.eps))
    engine = _engine(method)
    if progress:
        with _progress_bar() as report:
            solution = engine(problem, settings._replace(report=report))
    else:
        solution = engine(problem, settings)
    certificate = from_safe_units(solution.certificate, exponent)
    return _result(solution._replace(certificate=certificate), problem, settings.eps)


def wasserstein2(
    x: ArrayLike,
    y: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    **options: Any,
) -> float:
    """The 2-Wasserstein distance: ``solve(x, y, a, b, **options).distance``."""
    return solve(x, y, a, b, **options).distance


def solve_matrix(
    matrix: NDArray[Any],
    x: ArrayLike,
    y: ArrayLike,
    a: ArrayLike | None,
    b: ArrayLike | None,
    *,
    threads: int | None = None,
) -> Transport:
    """Private: the exact optimum for a finite float32 or float64 matrix.

    ``x`` and ``y`` only guide the solve. It is fast when the matrix is close to their squared
    distances, up to a positive scale and to row and column constants.
    """
    from rms_ot.multiscale.matrix import solve_guided

    settings = check_options(0.0, "multiscale", 0, threads)
    problem, _ = to_safe_units(clean_problem(x, y, a, b, 0.0))
    solution, size = solve_guided(matrix, problem, settings)
    # With entries of both signs the cost may be near zero, so the gap is judged by their size.
    unproven = solution.certificate.cost - solution.certificate.lower_bound
    if unproven > ROUNDING_GAP * size:
        _warn_of_gap(unproven / size if size else math.inf)
    return Transport(solution, problem.is_assignment)


def check_options(eps: float, method: str, seed: int, threads: int | None) -> Settings:
    """Private: the options as settings, or a ``ValueError``."""
    if not isinstance(eps, float | numbers.Real) or not 0 <= eps < math.inf:
        raise ValueError(f"eps must be a finite number, 0 or more (0 is exact), not {eps!r}")
    if method not in METHODS:
        raise ValueError(f"method must be 'multiscale' or 'quadtree', not {method!r}")
    if not isinstance(seed, int | numbers.Integral) or seed < 0:
        raise ValueError(f"seed must be an integer, 0 or more, not {seed!r}")
    if threads is not None and (not isinstance(threads, int | numbers.Integral) or threads < 1):
        raise ValueError(f"threads must be a positive integer or None, not {threads!r}")
    return Settings(float(eps), int(seed), int(threads or core_count()))


def _engine(method: str) -> Callable[[Problem, Settings], Solution]:
    if method == "multiscale":
        return multiscale.solve
    from rms_ot import quadtree

    return quadtree.solve


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    from tqdm.auto import tqdm

    with tqdm(total=1.0, leave=False, bar_format="solving {l_bar}{bar}| {elapsed}") as bar:
        yield lambda share: bar.update(max(0.0, min(share, 1.0) - bar.n))


def _result(solution: Solution, problem: Problem, eps: float) -> Transport:
    result = Transport(solution, problem.is_assignment)
    if not result.gap <= max(eps, ROUNDING_GAP):
        _warn_of_gap(result.gap)
    return result


def _warn_of_gap(gap: float) -> None:
    warnings.warn(
        f"float64 proves this cost only to a relative gap of {gap:.2g}: it is tiny beside the "
        "distances between the points. It may be off by that much.",
        AccuracyWarning,
        stacklevel=4,
    )
