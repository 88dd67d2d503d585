"""A comparison that outliers ruin and partial transport rescues, and barycentres of two shapes.

Run ``python examples/partial_and_barycenter.py``; it needs the ``plot`` extra.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

import rms_ot

Points = NDArray[np.float64]

OUTLIERS = 0.05  # their share of the noisy cloud


def ring(rng: np.random.Generator, n: int) -> Points:
    angle = rng.uniform(0, 2 * np.pi, n)
    return np.column_stack([np.cos(angle), np.sin(angle)]) + rng.normal(0, 0.03, (n, 2))


def heart(rng: np.random.Generator, n: int) -> Points:
    """Uniform points inside the curve (x² + y² - 1)³ = x² y³."""
    x, y = rng.uniform(-1.3, 1.3, (2, 5 * n + 100))
    return np.column_stack([x, y])[(x**2 + y**2 - 1) ** 3 < x**2 * y**3][:n]


def draw_plan(axes: Axes, x: Points, y: Points, result: rms_ot.Transport) -> None:
    pairs = np.stack([x[result.plan.row], y[result.plan.col]], axis=1)
    axes.add_collection(LineCollection(list(pairs), colors="0.6", linewidths=0.5, zorder=0))
    axes.scatter(*x.T, s=5, linewidths=0, color="C3")
    axes.scatter(*y.T, s=5, linewidths=0, color="C0")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("partial_and_barycenter.png"))
    output = parser.parse_args().output
    if not output.parent.is_dir():
        parser.error(f"--output: there is no folder {output.parent}")
    rng, n = np.random.default_rng(0), 1000
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    panels = figure.subplot_mosaic([["all", "part"], ["between", "between"]], height_ratios=(3, 2))

    clean, noisy, other = heart(rng, n), heart(rng, n), ring(rng, n)
    noisy[: round(OUTLIERS * n)] = rng.normal((4.5, 0), 0.6, (round(OUTLIERS * n), 2))
    print("W2 from a heart to a heart with outliers, and to a ring")
    for panel, title, mass in (("all", "All the mass", None), ("part", "mass=0.95", 1 - OUTLIERS)):
        result = rms_ot.solve(clean, noisy, mass=mass)
        to_ring = rms_ot.wasserstein(clean, other, mass=mass)
        print(f"{panel}: {result.distance:.3f} and {to_ring:.3f}")
        draw_plan(panels[panel], clean, noisy, result)
        panels[panel].set_title(f"{title}: W2 = {result.distance:.2f}; to a ring, {to_ring:.2f}")

    for k, share in enumerate(np.linspace(0, 1, 5)):
        x, y = rms_ot.barycenter([other, clean], [1 - share, share]).T
        color = colormaps["plasma"](0.7 * share)
        panels["between"].scatter(x + 3 * k, y, s=3, linewidths=0, color=color)
    panels["between"].set(title="Barycentres of the ring and the heart, as the weights shift")
    for axes in panels.values():
        axes.set(aspect="equal")
        axes.set_axis_off()
    figure.savefig(output, dpi=100)
    print(f"wrote {output}")


if __name__ == "__main__":
    main()
