"""One validated form for every kind of image, and the way back to the caller's kind."""

import os
import sys
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from rms_ot._arrays import is_tensor
from rms_ot.image._decode import decode_file, decode_image
from rms_ot.image._depths import Samples
from rms_ot.image._grids import GRID_SUFFIXES, load_grid
from rms_ot.image._spaces import from_unit, full_scale, to_unit

ImageLike = Any  # a path, Pillow image, array or tensor; torch is optional, so it cannot be named

# Arithmetic on float images, such as a resize or a change of space, overshoots by rounding.
_OVERSHOOT = 1e-5


class Picture(NamedTuple):
    """sRGB samples: uint8, uint16, or floats in [0, 1]. They may be the caller's own.

    A grey picture that was read as mass has non-negative samples of any size and real dtype.
    """

    colors: Samples  # (height, width, 1 or 3)
    alpha: Samples | None  # (height, width), of the same dtype
    name: str  # for messages

    def samples(self) -> Samples:
        """The colours with alpha, if any, as the last channel."""
        return self.colors if self.alpha is None else np.dstack([self.colors, self.alpha])

    def is_opaque(self) -> bool:
        """Whether every pixel has full alpha."""
        return self.alpha is None or self.alpha.min() == full_scale(self.alpha.dtype)

    def to_pillow(self) -> Image.Image:
        """An 8-bit Pillow image."""
        samples = self.samples()
        if samples.dtype != np.uint8:
            samples = np.stack([from_unit(to_unit(row), np.dtype(np.uint8)) for row in samples])
        return Image.fromarray(samples[..., 0] if samples.shape[2] == 1 else samples)


def read(image: ImageLike, argument: str, as_mass: bool = False) -> Picture:
    """Decode and validate an image. Errors name its path, or else ``argument``."""
    if isinstance(image, Picture):
        return image
    name = argument
    if isinstance(image, str | os.PathLike):
        name = os.fspath(image)
        if as_mass and name.lower().endswith(GRID_SUFFIXES):
            samples = _channels_last(load_grid(image), name)
        else:
            samples = decode_file(image, name)
    elif isinstance(image, Image.Image):
        samples = decode_image(image, name)
    else:
        samples = _channels_last(image, name)
    return from_samples(samples, name, as_mass)


def from_samples(samples: Samples, name: str, as_mass: bool = False) -> Picture:
    """Validate (height, width, channels) samples. As mass, one channel needs no white level."""
    if samples.size == 0:
        raise ValueError(f"{name} has no pixels")
    if as_mass and samples.shape[2] == 1:
        return Picture(_checked_masses(samples, name), None, name)
    samples = _checked_values(samples, name)
    if samples.shape[2] in (1, 3):
        return Picture(samples, None, name)
    if not samples[..., -1].any():
        raise ValueError(f"{name} is fully transparent, so it has no mass to move")
    return Picture(samples[..., :-1], samples[..., -1], name)


def shaped_like(original: ImageLike, picture: Picture) -> Any:
    """A picture as the kind of image that ``original`` is."""
    if isinstance(original, str | os.PathLike | Image.Image):
        return picture.to_pillow()
    samples, shape = picture.samples(), tuple(np.shape(original))
    if _has_channels_first(shape[-3:], is_tensor(original)):
        samples = np.moveaxis(samples, 2, 0)
    samples = np.ascontiguousarray(samples[None] if len(shape) == 4 else samples)
    if is_tensor(original):
        tensor = sys.modules["torch"].from_numpy(samples)
        is_float = original.is_floating_point()
        return tensor.to(original.device, original.dtype if is_float else tensor.dtype)
    return samples


def _has_channels_first(shape: tuple[int, ...], from_torch: bool) -> bool:
    """Where either end could be the channels, each library's own convention decides."""
    if len(shape) == 2:
        return from_torch
    return shape[0] <= 4 and (from_torch or shape[2] > 4)


def _channels_last(image: ImageLike, name: str) -> Samples:
    from_torch = is_tensor(image)
    if from_torch:
        image = image.detach().cpu()
        if image.is_floating_point() and image.element_size() < 4:
            image = image.float()  # NumPy has no bfloat16
    if np.ma.is_masked(image):
        raise ValueError(f"{name} is a masked array; give the mask as an alpha channel")
    array = np.asarray(image.toarray() if hasattr(image, "toarray") else image)
    if array.dtype.kind not in "buif":
        raise TypeError(
            f"{name} must be a path, a Pillow image, or an array or tensor of real numbers, "
            f"not {type(image).__name__} of dtype {array.dtype}"
        )
    samples = array[0] if array.ndim == 4 and len(array) == 1 else array
    if samples.ndim == 2:
        return samples[..., None]
    if samples.ndim == 3 and _has_channels_first(samples.shape, from_torch):
        return np.moveaxis(samples, 0, 2)
    if samples.ndim == 3 and samples.shape[2] <= 4:
        return samples
    raise ValueError(
        f"{name} has shape {array.shape}; one image is (height, width), "
        "(height, width, channels) or (channels, height, width), with 1 to 4 channels"
    )


def _checked_values(samples: Samples, name: str) -> Samples:
    if samples.dtype.kind == "b":
        return samples * np.uint8(255)
    if samples.dtype.kind == "u" and samples.itemsize <= 2:
        return samples.astype(f"u{samples.itemsize}", copy=False)
    if samples.dtype.kind != "f":
        kind = "signed" if samples.dtype.kind == "i" else "wide"
        raise ValueError(
            f"{name} has dtype {samples.dtype}: {kind} integers, whose white level is unknown; "
            "convert it to uint8, uint16 or floats in [0, 1]"
        )
    low, high = _finite_range(samples, name)
    if low < -_OVERSHOOT or high > 1 + _OVERSHOOT:
        raise ValueError(
            f"{name} has values from {low:g} to {high:g}, but a float image must lie in [0, 1]; "
            "rescale or clip it"
        )
    return np.clip(samples, 0, 1) if low < 0 or high > 1 else samples


def _checked_masses(samples: Samples, name: str) -> Samples:
    low, high = _finite_range(samples, name)
    if low < -_OVERSHOOT * min(1.0, 100 * max(high, 0.0)):  # a faint map has faint rounding
        row, column, _ = np.unravel_index(np.argmin(samples), samples.shape)
        raise ValueError(
            f"{name} has the negative value {low:g} at row {row}, column {column}; "
            "mass cannot be negative, so clip or shift it"
        )
    return np.maximum(samples, 0) if low < 0 else samples


def _finite_range(samples: Samples, name: str) -> tuple[float, float]:
    low, high = float(samples.min()), float(samples.max())
    if not np.isfinite([low, high]).all():
        row, column, _ = np.unravel_index(np.argmin(np.isfinite(samples)), samples.shape)
        raise ValueError(f"{name} has a NaN or infinite value at row {row}, column {column}")
    return low, high
