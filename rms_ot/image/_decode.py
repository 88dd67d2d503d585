"""Image files and Pillow images as upright sRGB samples.

Samples have shape (height, width, channels): grey, grey and alpha, RGB or RGBA. They are a
masked array if the file marks pixels as having no data.
"""

import contextlib
import io
import os
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image, ImageFile, UnidentifiedImageError

from rms_ot._arrays import Bools
from rms_ot.image import _depths
from rms_ot.image._depths import Samples
from rms_ot.image._formats import refusal
from rms_ot.image._memory import WORKING_BYTES, room_for_pixels
from rms_ot.image._profiles import in_srgb, through_profile, transform_to_srgb
from rms_ot.image._tiff import NO_DATA_TAG, Tiff, find_no_data, open_tiff
from rms_ot.runtime.warn import warn_caller

# For each EXIF orientation: whether to swap the axes, then the steps along rows and columns.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_TURNED = (5, 6, 7, 8)


def decode_file(path: str | os.PathLike[str], name: str) -> Samples:
    """Read the first frame of an image file, at its full depth."""
    with open(path, "rb") as file:
        return decode_stream(file if file.seekable() else io.BytesIO(file.read()), name)


def decode_stream(file: IO[bytes], name: str) -> Samples:
    """As ``decode_file``, from an open file that can seek."""
    with _explained(name):
        image = _open(file)
    with open_tiff(file, name) as tiff:
        if tiff and not (image and tiff.is_plain()):
            samples = _by_tifffile(tiff, image, name)
            if samples is not None:
                return samples
        if image is None:
            raise refusal(file, name, tiff)
        return _by_pillow(image, file, tiff, name, in_depth=True)


def decode_image(image: Image.Image, name: str) -> Samples:
    """Read the current frame of a Pillow image."""
    with _file_of(image) as file, open_tiff(file, name, image.tell()) as tiff:
        if tiff and _is_scrambled(image, tiff):
            raise ValueError(
                f"{name} is an uncompressed TIFF of orientation {tiff.orientation:d}, which Pillow "
                "scrambled when it loaded it; give its path"
            )
        return _by_pillow(image, file, tiff, name, in_depth=False)


def _by_tifffile(tiff: Tiff, image: Image.Image | None, name: str) -> Samples | None:
    with _explained(name):
        _check_size(*tiff.shape)
    with room_for_pixels(name, tiff.shape, tiff.pixel_bytes + WORKING_BYTES):
        stored = tiff.stored()
        if stored is None:
            return None
        samples = through_profile(tiff.displayed(stored), tiff.profile, name)
        tiff.warn_of_the_unread(samples.shape[2])
        samples = _masked(samples, find_no_data(tiff.colors(stored), tiff.no_data, name), name)
        samples = _masked(samples, tiff.masked_out(), name)
    if image and tiff.orientation == 1:  # Pillow also finds an orientation in XMP
        return _upright(samples, _orientation(image, name))
    return _upright(samples, tiff.orientation)


def _by_pillow(
    image: Image.Image, file: IO[bytes] | None, tiff: Tiff | None, name: str, in_depth: bool
) -> Samples:
    """``in_depth`` decodes 16-bit colour twice, for the low bytes that Pillow drops."""
    _depths.check_readable(image, name)
    unpacked_as = _depths.raw_mode(image)
    with room_for_pixels(name, image.size[::-1], len(image.getbands()) + WORKING_BYTES):
        with _explained(name):
            _load(image)
            stored = _depths.deep_color(image, unpacked_as, file) if file and in_depth else None
            if stored is None:
                stored = _depths.stored_samples(image, unpacked_as)
        if image.mode != "CMYK":
            samples = in_srgb(stored, image, file, name)
        else:
            transform = transform_to_srgb(image.info.get("icc_profile"), "CMYK", name)
            samples = np.asarray(transform.apply(image)) if transform else stored
        if no_data := getattr(image, "tag_v2", {}).get(NO_DATA_TAG):
            mask = find_no_data(_depths.as_in_tiff(image, stored), no_data, name)
            samples = _masked(samples, mask, name)
        if tiff:
            tiff.warn_of_the_unread(samples.shape[2])
            if (mask := tiff.masked_out()) is not None:  # Pillow has turned the image already
                samples = _masked(samples, _upright(mask, tiff.orientation), name)
    return _upright(samples, _orientation(image, name))


def _open(file: IO[bytes]) -> ImageFile.ImageFile | None:
    try:
        image = Image.open(file)
    except UnidentifiedImageError:
        return None
    _check_size(*image.size)
    return image


def _check_size(*sides: int) -> None:
    if Image.MAX_IMAGE_PIXELS and sides[0] * sides[1] > Image.MAX_IMAGE_PIXELS:
        raise Image.DecompressionBombError


def _load(image: Any) -> None:
    """Pillow maps a TIFF that it knows by name, and then mistakes a turned one's width."""
    is_turned = image.format == "TIFF" and image.tag_v2.get(ExifTags.Base.Orientation) in _TURNED
    if not is_turned or not image.tile:
        image.load()
        return
    filename, image.filename = image.filename, ""
    try:
        image.load()
    finally:
        image.filename = filename


def _is_scrambled(image: Image.Image, tiff: Tiff) -> bool:
    """Whether the caller loaded the image, and met the fault that ``_load`` avoids."""
    was_mapped = getattr(image, "map", None) is not None and not getattr(image, "tile", None)
    is_unturned = image.size[::-1] == tiff.shape and image.width != image.height
    return was_mapped and is_unturned and tiff.orientation in _TURNED


@contextlib.contextmanager
def _file_of(image: Image.Image) -> Iterator[IO[bytes] | None]:
    """The file behind a Pillow image, if it may hold metadata that Pillow skips."""
    path = getattr(image, "filename", "")
    stream = vars(image).get("fp") or vars(image).get("_fp")  # loading drops the first
    if image.format not in ("AVIF", "PNG", "TIFF"):
        yield None
    elif os.path.isfile(path) and os.access(path, os.R_OK):
        with open(path, "rb") as file:
            yield file
    elif not isinstance(stream, io.IOBase) or stream.closed:
        yield None
    else:
        position = stream.tell()
        stream.seek(0)
        copy = io.BytesIO(stream.read())
        stream.seek(position)
        yield copy


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    """Turn the many exceptions of Pillow's decoders into one that names the image."""
    try:
        yield
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise ValueError(
            f"{name} is too large: it has over {Image.MAX_IMAGE_PIXELS:,} pixels; "
            "shrink it, or raise PIL.Image.MAX_IMAGE_PIXELS"
        ) from None
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{name} is truncated, damaged or unsupported: {error}") from error


def _masked(samples: Samples, mask: Bools | None, name: str) -> Samples:
    """Hide the pixels that a mask marks, as well as those already hidden."""
    if mask is None:
        return samples
    if mask.shape != samples.shape[:2]:
        warn_caller(f"{name} no longer has the size of its file's mask, which is ignored")
        return samples
    return np.ma.array(samples, mask=np.ma.getmaskarray(samples) | mask[..., None])


def _orientation(image: Image.Image, name: str) -> int:
    with _explained(name):
        return image.getexif().get(ExifTags.Base.Orientation, 1)


def _upright(samples: Samples, orientation: int) -> Samples:
    swap, down, across = _ORIENTATIONS.get(orientation, (False, 1, 1))
    return (samples.swapaxes(0, 1) if swap else samples)[::down, ::across]
