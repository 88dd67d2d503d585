"""Colour transfer: from a transport plan to a map of colours, and from that to new pictures."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from rms_ot._result import Transport
from rms_ot._solve import solve
from rms_ot.image._clouds import read_both
from rms_ot.image._palette import merge_colors
from rms_ot.image._picture import ImageLike, Picture, read, shaped_like
from rms_ot.image._smoothing import smooth_change
from rms_ot.image._spaces import blocks, from_unit, to_space, to_unit, with_chroma
from rms_ot.image.luts.cube import CUBE_NODES, format_cube, parse_cube
from rms_ot.image.luts.fit import fit_color_map
from rms_ot.image.luts.lattice import Lattice, node_indices, plain_lattice
from rms_ot.runtime.parallel import checkpoint
from rms_ot.runtime.writing import write_all


class ColorMap:
    """A continuous map of colours, to apply to any number of images or frames.

    Get one from ``color_map`` or ``ColorMap.load``.

    Example:
        >>> from rms_ot.image import color_map
        >>> brighten = color_map([[0.1, 0.5]], [[0.4, 0.8]])
        >>> brighten([[0.3]]).round(3)
        array([[[0.6, 0.6, 0.6]]])
    """

    def __init__(self, lattice: Lattice) -> None:
        if not isinstance(lattice, Lattice):
            raise TypeError("get a ColorMap from color_map(source, reference) or ColorMap.load")
        self._lattice = lattice

    def __repr__(self) -> str:
        return f"<ColorMap of {len(self._lattice.table)} nodes a side>"

    def __call__(self, image: ImageLike, strength: float = 1.0, smooth: bool = False) -> Any:
        """The image in its new colours.

        Args:
            image: A path, Pillow image, array or tensor.
            strength: From 0 to 1: how far each pixel moves towards its new sRGB values.
            smooth: Filter the change of colour within the image's regions, which removes the
                blotches that a JPEG's blocks can become.

        Returns:
            For an array or tensor, another with the same dtype, layout, device and mask, without
            gradients. For a path or a Pillow image, an upright 8-bit sRGB Pillow image. Alpha is
            kept and grey becomes RGB.

        Example:
            >>> from rms_ot.image import color_map
            >>> color_map([[0.0]], [[1.0]])([[0.0]], strength=0.25)
            array([[[0.25, 0.25, 0.25]]])
        """
        if not isinstance(strength, int | float | np.number) or not 0 <= strength <= 1:
            raise ValueError(f"strength must be a number from 0 to 1, not {strength!r}")
        picture = read(image, "image", may_be_hidden=True)
        return shaped_like(image, _painted(picture, self._lattice, float(strength), smooth))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the map as a 3D .cube file, which video editors and ffmpeg's ``lut3d`` read.

        Example:
            >>> from rms_ot.image import color_map
            >>> color_map([[0.1, 0.5]], [[0.4, 0.8]]).save("brighten.cube")
        """
        _write_whole(os.fspath(path), cube_bytes(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "ColorMap":
        """Read a 3D .cube file, from ``save`` or from an editor.

        Raises:
            ValueError: If the file is damaged, or holds a 1D table.

        Example:
            >>> from rms_ot.image import color_map
            >>> color_map([[0.1, 0.5]], [[0.4, 0.8]]).save("brighten.cube")
            >>> ColorMap.load("brighten.cube")([[0.3]]).round(3)
            array([[[0.6, 0.6, 0.6]]])
        """
        data = Path(path).read_bytes()
        try:
            return cls(parse_cube(data))
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None


def cube_bytes(colors: ColorMap) -> bytes:
    """What ``save`` writes."""
    return format_cube(colors._lattice)


def fit_map(
    source: ImageLike, reference: ImageLike, space: str, **options: Any
) -> tuple[ColorMap, Picture, Transport]:
    """The map, the source as it was read, and the transport between the two images' colours."""
    (picture, (colors, a)), (_, (targets, b)) = read_both(
        {"source": source, "reference": reference},
        lambda picture: (picture, merge_colors(picture)),
        options.get("threads"),
    )
    y = to_space(targets, space)
    transport = solve(to_space(colors, space), y, a, b, **options)

    # The plan's entries serve without SciPy, whose import adds a warning filter. A colour too
    # light for the solver to resolve has none, and so no say in the fit.
    rows, cols, mass = transport._entries
    if not mass.any():
        raise ValueError("no colour was moved, so there is no map to fit; raise mass or penalty")
    sent: Any = np.bincount(rows, mass, len(a))
    ends = y if space == "ab" else to_unit(targets)
    means: Any = np.column_stack([np.bincount(rows, mass * end[cols], len(a)) for end in ends.T])
    rgb, means, sent = to_unit(colors[sent > 0]), means[sent > 0], sent[sent > 0]
    means /= sent[:, None]
    if space == "ab":
        lattice = _keeping_lightness(fit_color_map(rgb, with_chroma(rgb, means), sent))
    else:
        low, high = to_unit(targets.min(axis=0)), to_unit(targets.max(axis=0))
        lattice = fit_color_map(rgb, means, sent)._replace(low=low, high=high)
    return ColorMap(lattice), picture, transport


def recolor(
    source: ImageLike, reference: ImageLike, space: str, smooth: bool, **options: Any
) -> tuple[Picture, Transport]:
    """The recoloured source, and the transport between the two images' colour distributions."""
    colors, picture, transport = fit_map(source, reference, space, **options)
    return colors(picture, smooth=smooth), transport


def _keeping_lightness(fitted: Lattice) -> Lattice:
    """The map that gives every colour its fitted chroma at its own lightness."""
    nodes = node_indices(CUBE_NODES) / (CUBE_NODES - 1)
    return plain_lattice(with_chroma(nodes, to_space(fitted(nodes), "ab")))


def _painted(picture: Picture, lattice: Lattice, strength: float, smooth: bool) -> Picture:
    height, width, channels = picture.colors.shape
    pixels = np.broadcast_to(picture.colors.reshape(-1, channels), (height * width, 3))
    painted = np.empty(pixels.shape, pixels.dtype)
    for block in blocks(len(pixels)):
        checkpoint()
        rgb = to_unit(pixels[block])
        mapped = lattice(rgb) if strength == 1 else rgb + strength * (lattice(rgb) - rgb)
        painted[block] = from_unit(mapped, painted.dtype)
    painted = painted.reshape(height, width, 3)
    if smooth and strength:
        low, high = strength * lattice.low, 1 - strength + strength * lattice.high
        painted = smooth_change(picture, painted, low, high)
    return picture._replace(colors=painted)


def _write_whole(path: str, data: bytes) -> None:
    """Write a file so that a failure leaves what was there before."""
    if os.path.isfile(path):
        Path(path).open("ab").close()  # a read-only file is refused, not replaced
    elif os.path.exists(path):  # a pipe or device cannot be replaced
        Path(path).write_bytes(data)
        return
    write_all({path: data})
