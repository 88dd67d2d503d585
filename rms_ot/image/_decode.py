"""Image files and Pillow images as upright sRGB samples.

Samples have shape (height, width, channels): grey, grey and alpha, RGB or RGBA.
"""

import contextlib
import io
import os
import warnings
from collections.abc import Iterator
from typing import IO

import numpy as np
from PIL import ExifTags, Image, ImageCms, ImageFile, UnidentifiedImageError

from rms_ot.image import _depths
from rms_ot.image._depths import Samples
from rms_ot.image._formats import refusal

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


def decode_file(path: str | os.PathLike[str], name: str) -> Samples:
    """Read the first frame of an image file, at its full depth."""
    with open(path, "rb") as file:
        return decode_stream(file if file.seekable() else io.BytesIO(file.read()), name)


def decode_stream(file: IO[bytes], name: str) -> Samples:
    """As ``decode_file``, from an open file that can seek."""
    with _explained(name):
        image = _open(file)
    if image is None:
        raise refusal(file, name)
    _depths.check_readable(image, name)
    with _explained(name):
        samples = _depths.deep_color(image, file)
    return decode_image(image, name) if samples is None else _finish(image, samples, name)


def decode_image(image: Image.Image, name: str) -> Samples:
    """Read the current frame of a Pillow image."""
    _depths.check_readable(image, name)
    unpacked_as = _depths.raw_mode(image)
    with _explained(name):
        image.load()
    if image.mode == "CMYK" and (transform := _to_srgb(image, "CMYK", name)):
        return _finish(image, np.asarray(transform.apply(image)), name)
    with _explained(name):
        samples = _depths.stored_samples(image, unpacked_as)
    return _finish(image, samples, name)


def _open(file: IO[bytes]) -> ImageFile.ImageFile | None:
    try:
        image = Image.open(file)
    except UnidentifiedImageError:
        return None
    if Image.MAX_IMAGE_PIXELS and image.width * image.height > Image.MAX_IMAGE_PIXELS:
        raise Image.DecompressionBombError
    return image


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


def _finish(image: Image.Image, samples: Samples, name: str) -> Samples:
    """Apply the colour profile and the orientation."""
    if samples.size and samples.dtype in (np.uint8, np.uint16) and image.mode != "CMYK":
        mode = "L" if samples.shape[2] < 3 else "RGB"
        transform = _to_srgb(image, mode, name)
        if transform and not _changes_nothing(transform, mode):
            samples = _apply_profile(transform, samples)
    with _explained(name):
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    swap, down, across = _ORIENTATIONS.get(orientation, (False, 1, 1))
    return (samples.swapaxes(0, 1) if swap else samples)[::down, ::across]


def _to_srgb(image: Image.Image, mode: str, name: str) -> ImageCms.ImageCmsTransform | None:
    """The transform from the embedded profile, if there is one for this colour model."""
    embedded = image.info.get("icc_profile")
    if not embedded:
        return None
    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(embedded))
        # Pillow's convert() leaves the profile of the old mode behind.
        if profile.profile.xcolor_space.strip() != ("GRAY" if mode == "L" else mode):
            return None
        return ImageCms.buildTransform(
            profile,
            ImageCms.createProfile("sRGB"),
            mode,
            "RGB",
            ImageCms.Intent.RELATIVE_COLORIMETRIC,
            # The optimiser's coarse tables are several levels off in dark greys.
            ImageCms.Flags.BLACKPOINTCOMPENSATION
            | (ImageCms.Flags.NOOPTIMIZE if mode == "L" else ImageCms.Flags.NONE),
        )
    except (OSError, TypeError, ValueError, ImageCms.PyCMSError):
        warnings.warn(f"{name} has a damaged ICC profile, which is ignored", stacklevel=2)
        return None


def _changes_nothing(transform: ImageCms.ImageCmsTransform, mode: str) -> bool:
    """Whether the profile is sRGB by another name, so that converting would only add rounding."""
    if mode == "L":
        probe = np.arange(256, dtype=np.uint8)[None]
    else:
        probe = (np.indices((16, 16, 16)).reshape(3, 1, -1).T * 17).astype(np.uint8)
    converted = np.asarray(transform.apply(Image.fromarray(probe)), dtype=int)
    return bool(np.abs(converted - np.atleast_3d(probe)).max() <= 1)


def _apply_profile(transform: ImageCms.ImageCmsTransform, samples: Samples) -> Samples:
    """Convert the colour channels. Pillow's colour management works in 8 bits."""
    level = 257 if samples.dtype == np.uint16 else 1
    converted = samples.copy()
    if samples.shape[2] < 3:
        ramp = Image.fromarray(np.arange(256, dtype=np.uint8)[None])
        curve = np.asarray(transform.apply(ramp))[0, :, 1]
        table = level * np.interp(np.arange(255 * level + 1) / level, np.arange(256), curve)
        converted[..., 0] = np.rint(table).astype(samples.dtype)[samples[..., 0]]
        return converted
    for top in range(0, len(samples), 256):
        strip = converted[top : top + 256, :, :3]
        rounded = strip if level == 1 else np.rint(strip / level).astype(np.uint8)
        strip[...] = np.asarray(transform.apply(Image.fromarray(rounded)))
        strip *= level
    return converted
