"""The exact 2-Wasserstein distance between two clouds, with its proof, beside POT.

python examples/quickstart.py
"""

import time

import numpy as np
import ot

import rms_ot


def two_gaussians(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 2)), rng.normal((2, 1), (1.5, 0.7), (n, 2))


def report(n: int) -> float:
    """Solve, print the answer and its proof, and return the time taken."""
    x, y = two_gaussians(n)
    start = time.perf_counter()
    result = rms_ot.solve(x, y)
    seconds = time.perf_counter() - start
    print(f"\n{n:,} points against {n:,}")
    print(f"  rms_ot  distance {result.distance:.12f}  in {seconds:.3f} s")
    print(f"          proven: {result.lower_bound:.14f} <= squared distance <= {result.cost:.14f}")
    return seconds


def main() -> None:
    ours = report(4000)
    start = time.perf_counter()
    cost = ot.emd2([], [], ot.dist(*two_gaussians(4000)), numItermax=10**9)
    theirs = time.perf_counter() - start
    print(
        f"  POT     distance {cost**0.5:.12f}  in {theirs:.3f} s ({theirs / ours:.0f} times ours)"
    )

    report(100_000)
    print("  POT     would need an 80 GB matrix")


if __name__ == "__main__":
    main()
