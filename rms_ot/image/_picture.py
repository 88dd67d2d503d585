"""One validated form for every kind of image, and the way back to the caller's kind."""

import os
import sys
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from rms_ot._arrays import Floats, is_tensor
from rms_ot.image._decode import decode_file, decode_image
from rms_ot.image._depths import Samples
from rms_ot.image._grids import GRID_SUFFIXES, load_grid
from rms_ot.image._spaces import from_unit, full_scale, to_unit
from rms_ot.runtime.warn import warn_caller

ImageLike = Any  # a path, Pillow image, array or tensor; torch is optional, so it cannot be named

# Arithmetic on float images, such as a resize or a change of space, overshoots by rounding.
_OVERSHOOT = 1e-5

_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601, as in Pillow's conversion to grey


class Picture(NamedTuple):
    """sRGB samples: uint8, uint16, or floats in [0, 1]. They may be the caller's own.

    A grey picture that was read as mass has non-negative samples of any size and real dtype.
    """

    colors: Samples  # (height, width, 1 or 3)
    alpha: Samples | None  # (height, width); of the same dtype, unless a mask was applied
    name: str  # for messages

    def samples(self) -> Samples:
        """The colours with alpha, if any, as the last channel."""
        return self.colors if self.alpha is None else np.dstack([self.colors, self.alpha])

    def is_opaque(self) -> bool:
        """Whether every pixel has full alpha."""
        return self.alpha is None or self.alpha.min() == full_scale(self.alpha.dtype)

    def brightness(self) -> Floats:
        """Each pixel's luma times its alpha, scaled exactly so that no total can overflow."""
        mass = np.zeros(self.colors.shape[:2])
        for channel, share in enumerate(_LUMA if self.colors.shape[2] == 3 else (1.0,)):
            mass += np.multiply(self.colors[..., channel], share, dtype=np.float64)
        if self.alpha is not None:
            mass *= self.alpha
        return np.ldexp(mass, -np.frexp(mass.max())[1], out=mass)

    def to_pillow(self) -> Image.Image:
        """An 8-bit Pillow image."""
        samples = self.samples()
        if samples.dtype != np.uint8:
            samples = np.stack([from_unit(to_unit(row), np.dtype(np.uint8)) for row in samples])
        return Image.fromarray(samples[..., 0] if samples.shape[2] == 1 else samples)


def read(
    image: ImageLike, argument: str, as_mass: bool = False, may_be_hidden: bool = False
) -> Picture:
    """Decode and validate an image. Errors name its path, or else ``argument``."""
    if isinstance(image, Picture):
        return image
    return from_samples(*_samples(image, argument, as_mass), as_mass, may_be_hidden)


def read_masked(image: ImageLike, argument: str, mask: ImageLike) -> Picture:
    """``read`` an image whose pixels are weighted by the brightness of ``mask``."""
    samples, name = _samples(image, argument, as_mass=False)
    weights = read(mask, "mask", as_mass=True, may_be_hidden=True).brightness()
    if weights.shape != samples.shape[:2]:
        raise ValueError(
            f"the mask's height and width are {weights.shape}, and those of {name} are "
            f"{samples.shape[:2]}; they must agree"
        )
    outside = np.ma.getmaskarray(samples) | (weights == 0)[..., None]
    picture = from_samples(np.ma.array(samples, mask=outside), name, may_be_hidden=True)
    if picture.alpha is not None:
        weights *= to_unit(picture.alpha)
    if not weights.any():
        raise ValueError(f"the mask is empty: it selects no visible pixel of {name}")
    return picture._replace(alpha=weights)


def from_samples(
    samples: Samples, name: str, as_mass: bool = False, may_be_hidden: bool = False
) -> Picture:
    """Validate (height, width, channels) samples. As mass, one channel needs no white level.

    A pixel that is transparent, or masked in any channel, may hold anything.
    """
    if samples.size == 0:
        raise ValueError(f"{name} has no pixels")
    masked: Any = np.ma.getmaskarray(samples).any(axis=2) if np.ma.is_masked(samples) else None
    samples = np.asarray(samples)
    if masked is not None:
        if masked.all() and not may_be_hidden:
            raise ValueError(f"{name} has only masked or no-data pixels, so it has no mass to move")
        samples = np.where(masked[..., None], samples.dtype.type(0), samples)
    if as_mass and samples.shape[2] == 1:
        return Picture(_checked_masses(samples, name), None, name)
    if samples.shape[2] in (1, 3):
        colors = _checked_values(samples, name)
        return Picture(colors, None if masked is None else from_unit(~masked, colors.dtype), name)
    samples = _checked_values(_cleared_where_transparent(samples), name)
    if not may_be_hidden and not samples[..., -1].any():
        raise ValueError(f"{name} is fully transparent, so it has no mass to move")
    return Picture(samples[..., :-1], samples[..., -1], name)


def shaped_like(original: ImageLike, picture: Picture) -> Any:
    """An RGB picture as the kind of image that ``original`` is."""
    if isinstance(original, Picture):
        return picture
    if isinstance(original, str | os.PathLike | Image.Image):
        return picture.to_pillow()
    samples, shape = picture.samples(), tuple(np.shape(original))
    if np.ma.is_masked(original):
        given = _channels_last(original, picture.name)
        samples = samples if given.shape[2] in (2, 4) else picture.colors
        masked = np.ma.getmaskarray(given).any(axis=2, keepdims=True)
        samples = np.ma.array(samples, mask=masked.repeat(samples.shape[2], axis=2))
    if _has_channels_first(shape[-3:], is_tensor(original)):
        samples = samples.transpose(2, 0, 1)
    samples = np.require(samples[None] if len(shape) == 4 else samples, requirements="C")
    if is_tensor(original):
        tensor = sys.modules["torch"].from_numpy(samples)
        is_float = original.is_floating_point()
        return tensor.to(original.device, original.dtype if is_float else tensor.dtype)
    return samples


def is_one_image(shape: tuple[int, ...], from_torch: bool) -> bool:
    """Whether either end of a shape of three axes can be the channels."""
    return _has_channels_first(shape, from_torch) or shape[2] <= 4


def _samples(image: ImageLike, argument: str, as_mass: bool) -> tuple[Samples, str]:
    """An image's (height, width, channels) samples, which may be masked, and its name."""
    if isinstance(image, str | os.PathLike):
        name = os.fspath(image)
        if as_mass and name.lower().endswith(GRID_SUFFIXES):
            return _channels_last(load_grid(image), name), name
        return decode_file(image, name), name
    if isinstance(image, Image.Image):
        return decode_image(image, argument), argument
    samples = _channels_last(image, argument)
    if not as_mass and samples.shape[2] == 1 and np.ndim(image) == 2:
        _warn_of_pixel_list(samples.shape[:2], is_tensor(image), argument)
    return samples, argument


def _warn_of_pixel_list(shape: tuple[int, ...], from_torch: bool, name: str) -> None:
    """``image[mask]`` gives a list of pixels, whose shape is that of a narrow grey image."""
    if shape[1] != 3 and not (min(shape) in (3, 4) and max(shape) > 16):
        return
    turn = ".T" if (shape[1] in (3, 4)) == from_torch else ""
    as_pixels = f"{name}{turn}[:, None]"
    as_grey = f"{name}[None]" if from_torch else f"{name}[..., None]"
    warn_caller(
        f"{name} has shape {shape}, and is read as a grey image. If it is a list of pixels, give "
        f"{as_pixels}; if it is grey, {as_grey} says so"
    )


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
    array = image.toarray() if hasattr(image, "toarray") else image
    array = np.asanyarray(array)
    array = array if np.ma.is_masked(array) else np.asarray(array)
    if array.dtype.kind not in "buif":
        raise TypeError(
            f"{name} must be a path, a Pillow image, or an array or tensor of real numbers, "
            f"not {type(image).__name__} of dtype {array.dtype}"
        )
    samples = array[0] if array.ndim == 4 and len(array) == 1 else array
    if samples.ndim == 2:
        return samples[..., None]
    if samples.ndim == 3 and _has_channels_first(samples.shape, from_torch):
        return samples.transpose(1, 2, 0)
    if samples.ndim == 3 and samples.shape[2] <= 4:
        return samples
    raise ValueError(
        f"{name} has shape {array.shape}; one image is (height, width), "
        "(height, width, channels) or (channels, height, width), with 1 to 4 channels"
    )


def _cleared_where_transparent(samples: Samples) -> Samples:
    """Zero the samples under alpha 0 that are no colour. A cut-out keeps its hidden colours."""
    if samples.dtype.kind != "f" or (samples.min() >= 0 and samples.max() <= 1):
        return samples
    is_colour = (samples >= 0) & (samples <= 1)
    is_hidden = (samples[..., -1:] <= 0) & (samples[..., -1:] >= -_OVERSHOOT)
    return np.where(is_hidden & ~is_colour, samples.dtype.type(0), samples)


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
            "mass cannot be negative, so clip, shift or mask it"
        )
    return np.maximum(samples, 0) if low < 0 else samples


def _finite_range(samples: Samples, name: str) -> tuple[float, float]:
    low, high = float(samples.min()), float(samples.max())
    if not np.isfinite([low, high]).all():
        row, column, _ = np.unravel_index(np.argmin(np.isfinite(samples)), samples.shape)
        raise ValueError(
            f"{name} has a NaN or infinite value at row {row}, column {column}; if such pixels "
            "have no mass, give numpy.ma.masked_invalid of the array"
        )
    return low, high
