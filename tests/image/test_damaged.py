"""A TIFF with a damaged directory is read as it was meant, or refused. It is never guessed at."""

import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from rms_ot.image import spatial_distance
from tests.image.test_files import samples

RGB = np.random.default_rng(0).integers(65536, size=(20, 20, 3), dtype=np.uint16)
GREY, RGBA = RGB[..., 0], RGB[..., [0, 1, 2, 0]]
UNKNOWN_TAG = 60000


def damaged(path, image, tag, value=None, **layout):
    """Save an image, and then give a tag another value, or else lose it."""
    tifffile.imwrite(path, image, photometric="rgb" if image.ndim == 3 else "minisblack", **layout)
    with tifffile.TiffFile(path) as file:
        entry = file.pages[0].tags[tag]
    data = bytearray(path.read_bytes())
    place, number = (entry.offset, UNKNOWN_TAG) if value is None else (entry.valueoffset, value)
    struct.pack_into("<H", data, place, number)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("image", "tag", "value", "layout"),
    [
        (GREY, "PhotometricInterpretation", None, {}),
        (GREY, "PhotometricInterpretation", None, {"compression": "zlib"}),
        (RGB, "PlanarConfiguration", 9, {}),
        (RGB, "TileByteCounts", None, {"tile": (16, 16)}),
        (GREY, "StripByteCounts", None, {"rowsperstrip": 3}),
    ],
)
def test_what_the_pixels_do_not_need_may_be_lost(tmp_path, image, tag, value, layout):
    path = damaged(tmp_path / "a.tif", image, tag, value, **layout)
    assert np.array_equal(samples(path).squeeze(), image)


@pytest.mark.parametrize(
    ("image", "tag", "value", "layout"),
    [
        (RGB, "PhotometricInterpretation", None, {}),
        (RGB, "SamplesPerPixel", None, {}),
        (RGB, "TileWidth", None, {"tile": (16, 16)}),
        (RGBA, "ExtraSamples", 6, {"extrasamples": [2]}),
        (GREY, "StripByteCounts", None, {"rowsperstrip": 3, "compression": "zlib"}),
    ],
)
def test_a_layout_is_not_guessed(tmp_path, image, tag, value, layout):
    with pytest.raises(ValueError, match=r"a\.tif .*damaged"):
        samples(damaged(tmp_path / "a.tif", image, tag, value, **layout))


def test_a_pillow_image_is_read_as_pillow_shows_it(tmp_path):
    with Image.open(damaged(tmp_path / "a.tif", GREY, "RowsPerStrip", 0)) as image:
        assert spatial_distance(image, GREY) == 0
