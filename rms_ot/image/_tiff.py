"""TIFF through tifffile: the samples that Pillow misreads, and the tags that it ignores.

Without the optional imagecodecs, tifffile lacks LZW, JPEG and some rarer codecs. Those files, plain
8-bit ones, and those whose layout tifffile would have to guess, are left to Pillow.
"""

import contextlib
import logging
import math
import re
import threading
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from rms_ot._arrays import Bools
from rms_ot.image._depths import Samples, inverted, unpremultiplied
from rms_ot.runtime.warn import warn_caller

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ORIENTATION, _ICC_PROFILE, _GDAL_METADATA, NO_DATA_TAG = 274, 34675, 42112, 42113  # tags
_BITS, _PHOTOMETRIC, _STRIP_BYTES, _TILE_BYTES = 258, 262, 279, 325
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2  # photometric interpretations
_ASSOCIATED, _UNASSOCIATED = 1, 2  # kinds of alpha
_REDUCED, _MASK = 1, 4  # kinds of page
_NUMBERS = {1: "unsigned integers", 2: "signed integers", 3: "floats"}
_RGB_RAMPS = np.eye(3)[..., None] * np.arange(256)  # ImageJ's default colours of three channels


class Tiff:
    """One page of a TIFF file."""

    def __init__(self, file: Any, frame: int, name: str) -> None:
        self._file, self._frame, self._name = file, frame, name
        self._page = page = file.pages[frame].aspage()
        self.shape = (int(page.imagelength), int(page.imagewidth))
        self.pixel_bytes = int(page.samplesperpixel * min(np.max(page.bitspersample), 64)) // 8
        self._is_damaged = not self._is_sound(page)
        self.orientation = page.tags.valueof(_ORIENTATION, 1)
        self.profile = page.tags.valueof(_ICC_PROFILE)
        self.no_data = page.tags.valueof(NO_DATA_TAG)
        self._color_channels = 3 if page.photometric == _RGB else 1

    def is_plain(self) -> bool:
        """Whether it has at most 8 bits, interleaved, which Pillow reads rightly or not at all."""
        page = self._page
        return (
            np.max(page.bitspersample) <= 8 and page.planarconfig == 1 and not self._is_composite()
        )

    def stored(self) -> Samples | None:
        """The (height, width, channels) samples of grey or RGB; None if they cannot be had."""
        page = self._page
        if page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB):
            return None
        if page.bitspersample not in (8, 16, 32, 64) or page.sampleformat not in _NUMBERS:
            return None
        if page.subfiletype == _REDUCED and page.subifds:  # the thumbnail of a camera's raw file
            return None
        if not self._is_composite():
            return self._decode(self._frame)
        planes = [plane for index in range(3) if (plane := self._decode(index)) is not None]
        return np.dstack(planes) if len(planes) == 3 else None

    def colors(self, stored: Samples) -> Samples:
        """The channels of stored samples that hold grey or RGB."""
        return stored[..., : 3 if self._is_composite() else self._color_channels]

    def displayed(self, stored: Samples) -> Samples:
        """Stored samples as grey or RGB, with any alpha last and not multiplied in."""
        colors, extras = self.colors(stored), self._page.extrasamples
        if self._page.photometric == _WHITE_IS_ZERO:
            colors = inverted(colors)
        if self._color_channels == 3 and stored.shape[2] == 4 and not extras:
            extras = (_UNASSOCIATED,)
        for channel, kind in zip(range(colors.shape[2], stored.shape[2]), extras, strict=False):
            if kind in (_ASSOCIATED, _UNASSOCIATED):
                samples = np.dstack([colors, stored[..., channel]])
                return unpremultiplied(samples) if kind == _ASSOCIATED else samples
        return colors

    def masked_out(self) -> Bools | None:
        """Where an internal mask hides the page, before it is turned upright."""
        for index, page in self._companions():
            if page.subfiletype & (_REDUCED | _MASK) == _MASK:
                mask = self._decode(index)
                if mask is not None and mask.shape[:2] == self.shape:
                    return mask.max(axis=2) == 0
                warn_caller(
                    f"{self._name} has an internal mask that cannot be read, and is ignored; "
                    "its compression may need 'pip install imagecodecs'"
                )
        return None

    def warn_of_the_unread(self, channels_read: int) -> None:
        """Name the metadata that changes the samples' meaning, and is not honoured."""
        page = self._page
        is_grey = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO)
        if is_grey and max(page.samplesperpixel, self._channel_pages()) > channels_read:
            warn_caller(
                f"{self._name} has several channels, and only the first is read; "
                "load it with tifffile and give the channels that you want"
            )
        items = str(page.tags.valueof(_GDAL_METADATA, ""))
        if re.search(r'role="offset"[^>]*>[-+0.]*[1-9]|role="scale"[^>]*>-|NODATA_VALUES', items):
            warn_caller(
                f"{self._name} has GDAL metadata (an offset, a negative scale or NODATA_VALUES) "
                "that is ignored: its values are read as stored"
            )

    def refusal(self) -> ValueError:
        """The error for a page that neither library decodes."""
        page = self._page
        if self._is_damaged:
            return ValueError(f"{self._name} is truncated or damaged")
        model, codec = (getattr(tag, "name", tag) for tag in (page.photometric, page.compression))
        remedy = "save it as grey or RGB" + ", or try 'pip install imagecodecs'" * (codec != "NONE")
        return ValueError(
            f"{self._name} is a TIFF with {page.samplesperpixel} x {page.bitspersample}-bit "
            f"{_NUMBERS.get(page.sampleformat, 'complex numbers')} a pixel (photometric {model}, "
            f"compression {codec}), which is damaged or unsupported; {remedy}"
        )

    def _decode(self, index: int) -> Samples | None:
        try:
            page = self._file.pages[index].aspage()
            if not self._is_sound(page) or (page.imagelength, page.imagewidth) != self.shape:
                return None
            # The axes are planes, depth, height, width and interleaved channels.
            samples = page.asarray(squeeze=False, maxworkers=1)[:, 0]
            return np.moveaxis(samples, 0, 2).reshape(*self.shape, -1)
        except MemoryError:
            raise
        except Exception:  # a missing codec and a damaged file each fail in many ways
            return None

    def _is_sound(self, page: Any) -> bool:
        """Whether the page is whole, and its tags give one layout. Else tifffile would guess."""
        tags, channels = page.tags, page.samplesperpixel
        sizes = tags.valueof(_TILE_BYTES) or tags.valueof(_STRIP_BYTES)
        ends = [sum(piece) for piece in zip(page.dataoffsets, page.databytecounts, strict=False)]
        return (
            0 < max(ends, default=0) <= self._file.filehandle.size
            and _PHOTOMETRIC in tags
            and (_BITS not in tags or tags[_BITS].count in (1, channels))
            and channels >= (3 if page.photometric == _RGB else 1) + len(page.extrasamples)
            and all(kind in (0, _ASSOCIATED, _UNASSOCIATED) for kind in page.extrasamples)
            and page.planarconfig in (1, 2)
            and isinstance(sizes, tuple)
            and _pieces(page) == len(sizes) == len(page.dataoffsets)
        )

    def _companions(self) -> list[tuple[int, Any]]:
        """The masks and reduced copies that follow the page."""
        companions: list[tuple[int, Any]] = []
        for index in range(self._frame + 1, self._frame + 64):  # each copy halves the size
            try:
                page = self._file.pages[index].aspage()
            except Exception:  # the last page, or a damaged one
                break
            if not page.subfiletype & (_REDUCED | _MASK):
                break
            companions.append((index, page))
        return companions

    def _channel_pages(self) -> int:
        """Over 1 if ImageJ, OME or tifffile says that the next pages are further channels."""
        described = r'^channels=(\d+)|SizeC="(\d+)"|"axes": "[A-Z]*C[A-Z]*YX"'
        found = re.search(described, self._page.description, re.MULTILINE)
        return int(found[1] or found[2] or 2) if found and self._frame == 0 else 1

    def _is_composite(self) -> bool:
        """Whether ImageJ shows the first three pages as red, green and blue."""
        if self._channel_pages() != 3 or self._page.samplesperpixel != 1:
            return False
        notes = self._file.imagej_metadata or {}
        ramps = notes.get("LUTs", _RGB_RAMPS)
        return notes.get("mode") == "composite" and np.array_equal(ramps, _RGB_RAMPS)


@contextlib.contextmanager
def open_tiff(file: IO[bytes] | None, name: str, frame: int = 0) -> Iterator[Tiff | None]:
    """Gives None unless the file is a TIFF whose tags can be read."""
    if file is None or not _is_tiff(file):
        yield None
        return
    import tifffile

    with _log_muted():
        try:
            # It does not own the stream, so it has nothing to close.
            tiff = Tiff(tifffile.TiffFile(file, name="image.tif", offset=0), frame, name)
        except Exception:  # a damaged directory fails in many ways
            tiff = None
        yield tiff


def _pieces(page: Any) -> int:
    """How many strips or tiles the page's size calls for; 0 if its tags do not say."""
    try:
        return math.prod(page.chunked)
    except (ArithmeticError, TypeError, ValueError):
        return 0


def _is_tiff(file: IO[bytes]) -> bool:
    file.seek(0)
    return file.read(4) in _SIGNATURES


@contextlib.contextmanager
def _log_muted() -> Iterator[None]:
    """Drop what tifffile logs on this thread: it complains even of GDAL's usual no-data value."""
    log, thread = logging.getLogger("tifffile"), threading.get_ident()

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    log.addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        log.removeFilter(is_from_elsewhere)


def find_no_data(colors: Samples, text: object, name: str) -> Bools | None:
    """Where stored colours have the value that GDAL's no-data tag gives as ``text``."""
    if text is None:
        return None
    try:
        value = float(str(text).replace(",", "."))
    except ValueError:
        warn_caller(f"{name} has the no-data value {text!r}, which is ignored")
        return None
    if colors.dtype.kind != "f":
        return (colors == value).all(axis=2)  # pure red is data, though 0 may mean none
    with np.errstate(all="ignore"):
        # The type's extreme is a common choice, and is often written with too few digits.
        tolerance = 1e-5 if abs(value) > 1e38 else 0
        found = np.isclose(colors, colors.dtype.type(value), tolerance, 0, equal_nan=True)
    return found.all(axis=2) if 0 <= value <= 1 else found.any(axis=2)
