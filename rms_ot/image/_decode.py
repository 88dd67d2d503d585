"""Image files and Pillow images as upright sRGB samples.

Samples have shape (height, width, channels): grey, grey and alpha, RGB or RGBA.
"""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageCms, ImageFile, UnidentifiedImageError

Samples = NDArray[Any]

_GREY_MODES = ("1", "L", "LA", "La")

# Pillow keeps only the high byte of 16-bit colour. Told the opposite byte order, it keeps the low.
_OPPOSITE_ORDER = {"16B": "16L", "16L": "16B", "16N": "16B" if sys.byteorder == "little" else "16L"}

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
    with open(path, "rb") as opened:
        file = opened if opened.seekable() else io.BytesIO(opened.read())
        with _explained(name):
            image = Image.open(file)
            if Image.MAX_IMAGE_PIXELS and image.width * image.height > Image.MAX_IMAGE_PIXELS:
                raise Image.DecompressionBombError
            samples = _deep_color(image, file)
            image.load()
    return _finish(image, _samples(image, name) if samples is None else samples, name)


def decode_image(image: Image.Image, name: str) -> Samples:
    """Read the current frame of a Pillow image."""
    with _explained(name):
        image.load()
    return _finish(image, _samples(image, name), name)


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
    except UnidentifiedImageError:
        raise ValueError(
            f"{name} is not an image in a format that Pillow reads, or is truncated"
        ) from None
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{name} is truncated, damaged or unsupported: {error}") from error


def _deep_color(image: ImageFile.ImageFile, file: IO[bytes]) -> Samples | None:
    """All 16 bits of a colour PNG or TIFF that is not yet loaded; None for any other image."""
    if image.format not in ("PNG", "TIFF") or not image.tile:
        return None
    tags = getattr(image, "tag_v2", {})
    if tags.get(ExifTags.Base.PlanarConfiguration) == 2 and len(image.getbands()) > 1:
        if max(tags.get(ExifTags.Base.BitsPerSample, (8,))) > 8:
            raise ValueError("16-bit channels in separate planes; save them interleaved")
        return None
    arguments: Any = image.tile[0][3]
    bands, _, depth = (arguments if isinstance(arguments, str) else arguments[0]).partition(";")
    if depth not in _OPPOSITE_ORDER or bands not in ("LA", "RGB", "RGBX", "RGBA"):
        return None
    if bands == "LA":
        return _decode_as(file, "RGBA").view(">u2").astype(np.uint16)
    high = np.asarray(image).astype(np.uint16)
    samples = high << 8 | _decode_as(file, f"{bands};{_OPPOSITE_ORDER[depth]}")
    return _with_keyed_alpha(samples, image)


def _decode_as(file: IO[bytes], raw_mode: str) -> Samples:
    """Decode a file again, unpacking its bytes in another way."""
    image = Image.open(file)
    tiles: list[Any] = []
    for tile in image.tile:
        old: Any = tile.args
        tiles.append(tile._replace(args=raw_mode if isinstance(old, str) else (raw_mode, *old[1:])))
    image.tile = tiles
    return np.asarray(image)


def _with_keyed_alpha(samples: Samples, image: Image.Image) -> Samples:
    """Add alpha to 16-bit samples if the file declares one colour transparent."""
    if "transparency" not in image.info:
        return samples
    visible = (samples != image.info["transparency"]).any(axis=2)
    return np.dstack([samples, visible * np.uint16(65535)])


def _samples(image: Image.Image, name: str) -> Samples:
    """The samples as stored, except that palettes are looked up and inks become RGB."""
    if image.mode == "F":
        return np.asarray(image)[..., None]
    if image.mode.startswith("I"):
        grey = np.asarray(image)
        if image.mode == "I" and image.format not in ("PNG", "PPM"):
            raise ValueError(
                f"{name} holds signed or 32-bit integers, whose white level is unknown; "
                "convert it to 8 or 16 unsigned bits"
            )
        if getattr(image, "tag_v2", {}).get(ExifTags.Base.PhotometricInterpretation) == 0:
            grey = ~grey  # white is zero, which Pillow undoes only for 8 bits or fewer
        return _with_keyed_alpha(grey.astype(np.uint16)[..., None], image)
    if image.mode == "CMYK" and (transform := _to_srgb(image, "CMYK", name)):
        return np.asarray(transform.apply(image))
    mode = "L" if image.mode in _GREY_MODES else "RGB"
    if image.has_transparency_data:
        mode += "A"
    return np.atleast_3d(np.asarray(image if image.mode == mode else image.convert(mode)))


def _finish(image: Image.Image, samples: Samples, name: str) -> Samples:
    """Apply the colour profile and the orientation."""
    if samples.size and samples.dtype.kind == "u" and image.mode != "CMYK":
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
