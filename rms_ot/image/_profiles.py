"""From a file's own colour space to sRGB: ICC profiles and gamma, and naming what else it says."""

import functools
import io
import re
from typing import IO

import numpy as np
from PIL import ExifTags, Image, ImageCms

from rms_ot.image._depths import Samples
from rms_ot.image._spaces import from_unit, full_scale, srgb_from_linear
from rms_ot.runtime.warn import warn_caller

_SRGB_GAMMA = 0.45455  # what PNG writers declare for sRGB
_SRGB_CHROMATICITY = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
# The code points of ITU-T H.273, which PNG's cICP chunk and AVIF share. 2 is "unspecified".
_SRGB_PRIMARIES, _SRGB_CURVES, _HDR_CURVES = (1, 2), (1, 2, 4, 6, 13), {16: "PQ", 18: "HLG"}


def in_srgb(samples: Samples, image: Image.Image, file: IO[bytes] | None, name: str) -> Samples:
    """Convert the samples of a Pillow image by what it and its file declare."""
    profile, gamma = image.info.get("icc_profile"), image.info.get("gamma")
    codes = _code_points(file) if file and image.format in ("PNG", "AVIF") else None
    if codes and codes[1] in _HDR_CURVES:
        _warn_of(f"code points (cICP) of HDR, with the {_HDR_CURVES[codes[1]]} curve", name)
    elif profile:
        return through_profile(samples, profile, name)
    elif codes:
        if codes[0] not in _SRGB_PRIMARIES or codes[1] not in _SRGB_CURVES:
            _warn_of(f"code points (cICP) for primaries {codes[0]} and curve {codes[1]}", name)
    elif "srgb" not in image.info:
        if samples.shape[2] >= 3 and (primaries := _other_primaries(image)):
            _warn_of(primaries, name)
        if gamma and abs(gamma / _SRGB_GAMMA - 1) > 0.02 and samples.dtype in ("u1", "u2"):
            return _through_gamma(samples, gamma, name)
    return samples


def through_profile(samples: Samples, profile: bytes | None, name: str) -> Samples:
    """Convert grey or RGB samples, with or without alpha, by an ICC profile."""
    mode = "L" if samples.shape[2] < 3 else "RGB"
    transform = transform_to_srgb(profile, mode, name)
    if transform is None or not samples.size:
        return samples
    if samples.dtype in (np.uint8, np.uint16):
        return _apply_profile(transform, samples)
    _warn_of(f"an ICC profile, which cannot be applied to {samples.dtype}", name)
    return samples


def transform_to_srgb(
    profile: bytes | None, mode: str, name: str
) -> ImageCms.ImageCmsTransform | None:
    """The transform by a profile, if it is for this colour model and is not sRGB's own."""
    try:
        return _transform(profile, mode) if profile else None
    except (OSError, TypeError, ValueError, ImageCms.PyCMSError):
        warn_caller(f"{name} has a damaged ICC profile, which is ignored")
        return None


@functools.lru_cache(maxsize=4)  # the images of a set tend to share a profile
def _transform(embedded: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    profile = ImageCms.ImageCmsProfile(io.BytesIO(embedded))
    # Pillow's convert() leaves the profile of the old mode behind.
    if profile.profile.xcolor_space.strip() != ("GRAY" if mode == "L" else mode):
        return None
    transform = ImageCms.buildTransform(
        profile,
        ImageCms.createProfile("sRGB"),
        mode,
        "RGB",
        ImageCms.Intent.RELATIVE_COLORIMETRIC,
        # The optimiser's coarse tables are several levels off in dark greys.
        ImageCms.Flags.BLACKPOINTCOMPENSATION
        | (ImageCms.Flags.NOOPTIMIZE if mode == "L" else ImageCms.Flags.NONE),
    )
    return None if mode != "CMYK" and _changes_nothing(transform, mode) else transform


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


def _through_gamma(samples: Samples, gamma: float, name: str) -> Samples:
    """Convert samples that are light raised to ``gamma``, as PNG's gAMA chunk says."""
    channels, white = 1 if samples.shape[2] < 3 else 3, full_scale(samples.dtype)
    if channels == 1 and samples.dtype == np.uint16:  # as likely a measurement as a picture
        warn_caller(
            f"{name} has gamma {gamma:g}, and is converted to sRGB; for its stored values, "
            "give numpy.asarray of the Pillow image"
        )
    with np.errstate(under="ignore"):
        table = from_unit(
            srgb_from_linear(np.linspace(0, 1, white + 1) ** (1 / gamma)), samples.dtype
        )
    converted = samples.copy()
    converted[..., :channels] = table[samples[..., :channels]]
    return converted


def _code_points(file: IO[bytes]) -> tuple[int, int] | None:
    """The primaries and the transfer curve that a PNG or AVIF declares, which Pillow skips."""
    file.seek(0)
    if file.read(8) != b"\x89PNG\r\n\x1a\n":
        found = re.search(rb"colrnclx\0(.)\0(.)", file.read(4096), re.DOTALL)
        return (found[1][0], found[2][0]) if found else None
    while len(chunk := file.read(10)) == 10 and chunk[4:8] != b"IDAT":
        if chunk[4:8] == b"cICP":
            return chunk[8], chunk[9]
        file.seek(int.from_bytes(chunk[:4]) + 2, io.SEEK_CUR)
    return None


def _other_primaries(image: Image.Image) -> str | None:
    """How an image without a profile says that its primaries are not sRGB's, if it does."""
    stated = image.info.get("chromaticity", ())
    if len(stated) == 8 and not np.allclose(stated, _SRGB_CHROMATICITY, rtol=0, atol=0.005):
        return "primaries (cHRM) other than sRGB's"
    if b"R03\0" in image.info.get("exif", b""):  # how cameras mark it; parsing every file is slow
        try:
            if image.getexif().get_ifd(ExifTags.IFD.Interop).get(1) == "R03":
                return "the EXIF mark of Adobe RGB, but no ICC profile"
        except Exception:  # damaged EXIF data fails in many ways, and then declares nothing
            pass
    return None


def _warn_of(declaration: str, name: str) -> None:
    warn_caller(f"{name} has {declaration}; it is read as sRGB, so convert it to sRGB first")
