"""Compare and recolour images, using every pixel.

An image is a path, a Pillow image, a NumPy array or a torch tensor. Arrays and tensors hold
sRGB as uint8, uint16 or floats in [0, 1], with channels first or last. Alpha is weight,
and a masked pixel has none. Where brightness is mass, any non-negative 2D array is a density map.

The public names are those in ``__all__``.
"""

from typing import Any

from rms_ot._arrays import Floats
from rms_ot.image._clouds import DEFAULT_EPS, cloud_distance, color_cloud, pixel_cloud, read_both
from rms_ot.image._picture import ImageLike, read, read_masked, shaped_like
from rms_ot.image._pool import pool
from rms_ot.image._spaces import check_space
from rms_ot.image._transfer import ColorMap, fit_map, recolor

__all__ = [
    "ColorMap",
    "color_distance",
    "color_distribution",
    "color_map",
    "pixel_distribution",
    "pooled_colors",
    "spatial_distance",
    "transfer_colors",
]


def color_distribution(
    image: ImageLike, space: str = "lab", *, mask: ImageLike | None = None, bits: int | None = None
) -> tuple[Floats, Floats]:
    """The image's distinct visible colours and their shares of the pixels.

    Args:
        image: A path, Pillow image, array or tensor.
        space: ``"lab"`` (CIELAB, D65), ``"rgb"`` (channels in [0, 1]) or ``"ab"`` (chroma only).
        mask: The pixels to count, as booleans of the image's height and width. Non-negative
            numbers, or the brightness of another image, weight the pixels instead.
        bits: From 1 to 8: merge the colours that agree in this many top bits of each sRGB channel
            into their mean. Fewer points are quicker to compare.

    Returns:
        Points of shape (n, 3), or (n, 2) for ``"ab"``, and n positive weights that total 1.

    Example:
        >>> color_distribution([[0.0, 1.0], [1.0, 1.0]], "rgb")[1]
        array([0.25, 0.75])
        >>> color_distribution([[0.0, 1.0]], "rgb", mask=[[False, True]])
        (array([[1., 1., 1.]]), array([1.]))
    """
    check_space(space)
    picture = read(image, "image") if mask is None else read_masked(image, "image", mask)
    return color_cloud(picture, space, bits)


def pooled_colors(images: Any, space: str = "lab", *, bits: int = 5) -> tuple[Floats, Floats]:
    """One distribution of colours for a set of images, in memory that does not grow with the set.

    Every pixel counts alike, by its alpha, so a larger image counts for more.

    Args:
        images: A folder, whose subfolders count too; a batch, with the images along its first
            axis; or an iterable of images, batches or folders, which is read once.
        space: As in ``color_distribution``.
        bits: As in ``color_distribution``. There are at most ``8**bits`` points.

    Returns:
        Points and weights, as from ``color_distribution``.

    Example:
        >>> import numpy as np
        >>> pooled_colors([np.zeros((2, 2)), np.ones((2, 6))], "rgb")[1]
        array([0.25, 0.75])
    """
    check_space(space)
    return pool(images, space, bits)


def pixel_distribution(image: ImageLike) -> tuple[Floats, Floats]:
    """An image's brightness, or a density map's values, as mass on the pixel grid.

    Args:
        image: An image, whose mass is its luma (0.299 R + 0.587 G + 0.114 B) times its alpha; or
            any non-negative 2D array; or the path of one, as .npy, .csv, .tsv or .txt.

    Returns:
        The ``(x, y)``, that is (column, row), of each pixel that is neither black nor transparent,
        row by row, and positive weights that total 1.

    Raises:
        ValueError: The image is all black, or has a value that is negative or not finite.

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

    Args:
        first, second: Paths, Pillow images, arrays or tensors. Their sizes may differ.
        space: As in ``color_distribution``.
        eps: The relative error allowed in the cost. 0 asks for the exact optimum.
        **options: The other options of ``rms_ot.solve``. The default is W2, and ``p=1`` gives W1.

    Example:
        >>> color_distance([[0.0]], [[0.5]], "rgb", p=1, metric="cityblock")
        1.5
    """
    check_space(space)
    images = {"first": first, "second": second}
    clouds = read_both(images, lambda picture: color_cloud(picture, space), options.get("threads"))
    return cloud_distance(*clouds, eps=eps, **options)


def spatial_distance(
    first: ImageLike, second: ImageLike, *, eps: float = DEFAULT_EPS, **options: Any
) -> float:
    """The Wasserstein distance, in pixels, between two images' brightness or two density maps.

    Args:
        first, second: As for ``pixel_distribution``. Different sizes share their top left corner.
        eps: The relative error allowed in the cost. 0 asks for the exact optimum.
        **options: The other options of ``rms_ot.solve``. The default is W2, and ``p=1`` gives W1.

    Example:
        >>> spatial_distance([[7, 0, 0]], [[0, 0, 250]])
        2.0
    """
    images = {"first": first, "second": second}
    clouds = read_both(images, pixel_cloud, options.get("threads"), as_mass=True)
    return cloud_distance(*clouds, eps=eps, **options)


def color_map(
    source: ImageLike,
    reference: ImageLike,
    space: str = "lab",
    *,
    eps: float = DEFAULT_EPS,
    **options: Any,
) -> ColorMap:
    """The continuous map that takes the source's colours to the reference's palette.

    Args:
        source: An image like those that the map will be applied to.
        reference: The image whose palette is wanted.
        space: Where colours are matched, as in ``color_distribution``. ``"ab"`` keeps lightness.
        eps: As in ``rms_ot.solve``.
        **options: The other options of ``rms_ot.solve``.

    Example:
        >>> darken = color_map([[0.5, 0.9]], [[0.1, 0.5]])
        >>> darken([[0.7]]).round(3)
        array([[[0.3, 0.3, 0.3]]])
    """
    check_space(space)
    return fit_map(source, reference, space, eps=eps, **options)[0]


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

    This is ``color_map(source, reference, space, ...)(source, smooth=smooth)``.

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
