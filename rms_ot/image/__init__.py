"""Compare and recolour images, using every pixel.

An image is a path, a Pillow image, a NumPy array or a torch tensor. Arrays and tensors hold
sRGB as uint8, uint16 or floats in [0, 1], with channels first or last. Alpha is weight.
Where brightness is mass, any non-negative 2D array serves as a density map.

The public names are those in ``__all__``.
"""

from typing import Any

from rms_ot._arrays import Floats
from rms_ot._solve import solve
from rms_ot.image._clouds import DEFAULT_EPS, color_cloud, pixel_cloud, read_both
from rms_ot.image._picture import ImageLike, read, shaped_like
from rms_ot.image._spaces import check_space
from rms_ot.image._transfer import recolor

__all__ = [
    "color_distance",
    "color_distribution",
    "pixel_distribution",
    "spatial_distance",
    "transfer_colors",
]


def color_distribution(image: ImageLike, space: str = "lab") -> tuple[Floats, Floats]:
    """The image's distinct visible colours and their shares of the pixels.

    Args:
        image: A path, Pillow image, array or tensor.
        space: ``"lab"`` (CIELAB, D65), ``"rgb"`` (channels in [0, 1]) or ``"ab"`` (chroma only).

    Returns:
        Points of shape (n, 3), or (n, 2) for ``"ab"``, and n positive weights that total 1.

    Example:
        >>> color_distribution([[0.0, 1.0], [1.0, 1.0]], "rgb")[1]
        array([0.25, 0.75])
    """
    check_space(space)
    return color_cloud(read(image, "image"), space)


def pixel_distribution(image: ImageLike) -> tuple[Floats, Floats]:
    """An image's brightness, or a density map's values, as mass on the pixel grid.

    Returns:
        The ``(x, y)``, that is (column, row), of each pixel that is neither black nor transparent,
        row by row, and positive weights that total 1.

    Example:
        >>> pixel_distribution([[0, 30], [10, 0]])[1]
        array([0.75, 0.25])
    """
    return pixel_cloud(read(image, "image", as_mass=True))


def color_distance(
    first: ImageLike,
    second: ImageLike,
    space: str = "lab",
    *,
    eps: float = DEFAULT_EPS,
    **options: Any,
) -> float:
    """The Wasserstein distance between two images' colours, in the units of ``space``.

    Sizes may differ. ``space`` is as in ``color_distribution``; ``eps``, ``p``, ``metric`` and the
    other options are those of ``rms_ot.solve``, so the default is W2.

    Example:
        >>> color_distance([[0.0]], [[0.5]], "rgb", p=1, metric="cityblock")
        1.5
    """
    check_space(space)
    (x, a), (y, b) = read_both(
        {"first": first, "second": second},
        lambda picture: color_cloud(picture, space),
        options.get("threads"),
    )
    return solve(x, y, a, b, eps=eps, **options).distance


def spatial_distance(
    first: ImageLike, second: ImageLike, *, eps: float = DEFAULT_EPS, **options: Any
) -> float:
    """The Wasserstein distance, in pixels, between two images' brightness or two density maps.

    Each is scaled to a total of 1. Images of different sizes share their top left corner. ``eps``,
    ``p``, ``metric`` and the other options are those of ``rms_ot.solve``, so the default is W2.

    Example:
        >>> spatial_distance([[7, 0, 0]], [[0, 0, 250]])
        2.0
    """
    images = {"first": first, "second": second}
    (x, a), (y, b) = read_both(images, pixel_cloud, options.get("threads"), as_mass=True)
    return solve(x, y, a, b, eps=eps, **options).distance


def transfer_colors(
    source: ImageLike,
    reference: ImageLike,
    space: str = "lab",
    *,
    eps: float = DEFAULT_EPS,
    smooth: bool = False,
    **options: Any,
) -> Any:
    """The source at full size in the reference's palette.

    Colours are matched in ``space``; ``"ab"`` keeps the source's lightness. ``smooth`` filters
    the change of colour within the source's regions, which removes the blotches that a JPEG's
    blocks can become. ``eps`` and the other options are those of ``rms_ot.solve``.

    Returns:
        For an array or tensor, another with the same dtype, layout and device. For a path or a
        Pillow image, an upright 8-bit sRGB Pillow image. Alpha is kept and grey becomes RGB.

    Example:
        >>> transfer_colors([[0.2, 0.9]], [[0.5]], smooth=True)[0, 0]
        array([0.5, 0.5, 0.5])
    """
    check_space(space)
    picture, _ = recolor(source, reference, space, smooth, eps=eps, **options)
    return shaped_like(source, picture)
