"""Colour distances between scikit-image's photographs, against POT's time on the uniform family.

python -m benchmarks.images [--p4000 SECONDS] [--p10000 SECONDS]
"""

import argparse
import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import ot
from numpy.typing import NDArray
from PIL import Image
from skimage import color, data

from benchmarks.measure import (
    duration,
    in_fresh_process,
    print_header,
    print_machine,
    print_row,
    time_pot,
    timed,
)
from rms_ot.image import color_distance, color_distribution, transfer_colors

Pixels = NDArray[np.uint8]

SUBSAMPLE = 500
DRAWS = 20


def resaved(photograph: Pixels, quality: int = 75) -> Pixels:
    """The photograph after a trip through JPEG, by default at Pillow's usual quality."""
    buffer = io.BytesIO()
    Image.fromarray(photograph).save(buffer, "JPEG", quality=quality)
    return np.asarray(Image.open(buffer))


def save_enlarged(photograph: Pixels, path: Path) -> None:
    """Write a 12-megapixel JPEG, with grain so that it has as many colours as a camera's."""
    large = np.asarray(Image.fromarray(photograph).resize((4000, 3000), Image.Resampling.LANCZOS))
    grain = 4 * np.random.default_rng(0).standard_normal(large.shape, np.float32)
    grainy = np.clip(np.rint(large + grain), 0, 255).astype(np.uint8)
    Image.fromarray(grainy).save(path, quality=95, subsampling=0)


def time_distance(first: Any, second: Any) -> tuple[float, float]:
    """The distance and its warm time, decoding included."""
    color_distance(data.astronaut()[::2, ::2], data.coffee()[::2, ::2])
    return timed(lambda: color_distance(first, second))


def time_transfer(source: Path, reference: Path) -> float:
    """The warm time of a colour transfer, decoding included."""
    transfer_colors(data.astronaut()[::2, ::2], data.coffee()[::2, ::2])
    return timed(lambda: transfer_colors(source, reference))[1]


def subsampled_distances(first: Pixels, second: Pixels) -> NDArray[np.float64]:
    """POT's distance between 500 random pixels of each image, drawn many times."""
    rng = np.random.default_rng(0)
    clouds = [color.rgb2lab(image).reshape(-1, 3) for image in (first, second)]
    draws = ([rng.choice(cloud, SUBSAMPLE) for cloud in clouds] for _ in range(DRAWS))
    return np.sqrt([ot.emd2([], [], ot.dist(x, y)) for x, y in draws])


def report(name: str, pair: tuple[Any, Any], limit: float, target: str, memory: float) -> float:
    """Print one timed case, with its limits in seconds and megabytes, and return its distance."""
    (distance, seconds), megabytes = in_fresh_process(time_distance, *pair)
    colors = " and ".join(f"{len(color_distribution(image)[1]):,}" for image in pair)
    verdict = "met" if seconds < limit and megabytes < memory else "missed"
    measured = [f"{distance:.4f}", duration(seconds), f"{megabytes:.0f} MB"]
    print_row([name, colors, *measured, f"{target} = {duration(limit)}", verdict])
    return distance


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for n in (4000, 10000):
        parser.add_argument(f"--p{n}", type=float, help=f"P({n:,}) in seconds, if already known")
    arguments = parser.parse_args()
    print_machine()
    p4000 = arguments.p4000 or time_pot("uniform", 4000)[1]
    p10000 = arguments.p10000 or time_pot("uniform", 10000)[1]
    print(f"P(4,000) = {duration(p4000)}, P(10,000) = {duration(p10000)}; CIELAB, eps = 0.01")

    astronaut, coffee = data.astronaut(), data.coffee()
    cases = {
        "astronaut, coffee": ((astronaut, coffee), p4000 / 3, "P(4,000)/3"),
        "astronaut, its JPEG": ((astronaut, resaved(astronaut)), p10000 / 5, "P(10,000)/5"),
        "coffee, its JPEG": ((coffee, resaved(coffee)), p10000 / 5, "P(10,000)/5"),
    }
    print_header(
        "Images", "Distinct colours", "Distance", "Time", "Peak memory", "Target", "Result"
    )
    distances = {name: report(name, *case, memory=np.inf) for name, case in cases.items()}
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "astronaut.jpg"), Path(folder, "coffee.jpg")
        save_enlarged(astronaut, paths[0])
        save_enlarged(coffee, paths[1])
        report("12-megapixel files", paths, p10000 / 5, "1,500 MB and P(10,000)/5", memory=1500)
        seconds, megabytes = in_fresh_process(time_transfer, *paths)
    print(f"\ntransfer_colors on the 12-megapixel files: {duration(seconds)}, {megabytes:.0f} MB")

    print_header("Images", "Every pixel", f"{SUBSAMPLE} pixels", "Mean error", f"Worst of {DRAWS}")
    for name, (pair, _, _) in cases.items():
        estimates = subsampled_distances(*pair)
        errors = np.abs(estimates / distances[name] - 1)
        spread = f"{estimates.min():.2f} to {estimates.max():.2f}"
        shares = [f"{errors.mean():.1%}", f"{errors.max():.1%}"]
        print_row([name, f"{distances[name]:.2f}", spread, *shares])


if __name__ == "__main__":
    main()
