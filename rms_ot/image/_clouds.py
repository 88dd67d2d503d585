"""Pictures as weighted point clouds."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.image._memory import WORKING_BYTES, room_for_pixels
from rms_ot.image._palette import merge_colors
from rms_ot.image._picture import ImageLike, Picture, read
from rms_ot.image._pool import Histogram
from rms_ot.image._spaces import to_space
from rms_ot.runtime.limits import core_count
from rms_ot.runtime.parallel import run_all

Value = TypeVar("Value")

DEFAULT_EPS = 0.01


def read_both(
    images: dict[str, ImageLike],
    convert: Callable[[Picture], Value],
    threads: object,
    as_mass: bool = False,
) -> list[Value]:
    """Read and convert two images, keyed by argument name, side by side if threads allow."""
    first, second = images.values()
    # A Pillow image that is still unloaded must not be decoded by two threads at once.
    workers = 1 if threads == 1 or first is second else core_count()
    return run_all(lambda name: convert(read(images[name], name, as_mass)), list(images), workers)


def color_cloud(picture: Picture, space: str, bits: int | None = None) -> tuple[Floats, Floats]:
    """The distinct visible colours in ``space``, or coarse ones of ``bits``, and their weights."""
    if bits is not None:
        histogram = Histogram(bits)
        histogram.add(picture)
        return histogram.cloud(space)
    colors, weights = merge_colors(picture)
    return to_space(colors, space), weights


def pixel_cloud(picture: Picture) -> tuple[Floats, Floats]:
    """The (column, row) of each pixel with some brightness, and its share of the brightness."""
    with room_for_pixels(picture.name, picture.colors.shape, WORKING_BYTES):
        mass = picture.brightness()
        rows, columns = np.nonzero(mass)
        if len(rows) == 0:
            raise ValueError(f"{picture.name} is all black, so it has no brightness to move")
        points = np.empty((len(rows), 2))
        points[:, 0], points[:, 1] = columns, rows
        return points, mass[rows, columns] / mass.sum()
