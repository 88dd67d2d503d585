"""Image files as people have them."""

import itertools
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from skimage import data

from rms_ot.image import color_distribution
from rms_ot.image._picture import read

PHOTO = data.coffee()[150:174, 300:332]
DEEP = np.random.default_rng(0).integers(65536, size=(9, 11, 4), dtype=np.uint16)


def samples(image):
    return read(image, "image").samples()


def profile_of(name):
    with Image.open(Path(data.data_dir) / name) as image:
        return image.info["icc_profile"]


def png(*chunks):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + zlib.crc32(kind + body).to_bytes(4)

    return b"\x89PNG\r\n\x1a\n" + b"".join(itertools.starmap(chunk, [*chunks, (b"IEND", b"")]))


def deep_png(values, *extra_chunks, size=None):
    height, width, channels = values.shape
    color_type = {1: 0, 2: 4, 3: 2, 4: 6}[channels]
    header = struct.pack(">IIBBBBB", *(size or (width, height)), 16, color_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in values))
    return png((b"IHDR", header), *extra_chunks, (b"IDAT", pixels))


def neutral_press_profile():
    """A CMYK profile whose inks are all grey: only black ink darkens the paper."""
    ramp = bytes(range(256))
    identity = struct.pack(">9i", *(65536 * np.eye(3, dtype=int).ravel()))
    corners = b"".join(bytes([255 * (1 - k), 128, 128]) for _ in range(8) for k in (0, 1))
    table = b"mft1" + bytes(4) + bytes([4, 3, 2, 0]) + identity + 4 * ramp + corners + 3 * ramp
    header = struct.pack(">I4xI12s12x4s", 144 + len(table), 0x02100000, b"prtrCMYKLab ", b"acsp")
    return header.ljust(128, b"\0") + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


@pytest.mark.parametrize(
    ("mode", "suffix", "read_as"),
    [
        ("1", "png", "L"),
        ("L", "png", "L"),
        ("LA", "png", "LA"),
        ("P", "gif", "RGB"),
        ("RGB", "bmp", "RGB"),
        ("RGBA", "png", "RGBA"),
        ("CMYK", "tif", "RGB"),
    ],
)
def test_modes(tmp_path, mode, suffix, read_as):
    image = Image.fromarray(PHOTO).convert(mode)
    image.save(path := tmp_path / f"image.{suffix}")
    np.testing.assert_array_equal(samples(path), np.atleast_3d(image.convert(read_as)))


@pytest.mark.parametrize("mode", ["YCbCr", "HSV"])
def test_other_colour_models_become_rgb(mode):
    image = Image.fromarray(PHOTO).convert(mode)
    np.testing.assert_allclose(samples(image).astype(int), PHOTO, atol=6)


def test_cmyk_jpeg_is_not_inverted(tmp_path):
    Image.fromarray(PHOTO).convert("CMYK").save(path := tmp_path / "print.jpg", quality=100)
    np.testing.assert_allclose(samples(path).astype(int), PHOTO, atol=3)


def test_a_transparent_palette_entry_has_no_weight(tmp_path):
    image = Image.fromarray(np.array([[0, 1, 1]], np.uint8))
    image.putpalette([255, 0, 0, 0, 0, 255])
    image.save(path := tmp_path / "icon.png", transparency=1)
    assert color_distribution(path, "rgb")[0].tolist() == [[1, 0, 0]]


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_16_bit_png_keeps_every_bit(tmp_path, channels):
    (path := tmp_path / "deep.png").write_bytes(deep_png(DEEP[..., :channels]))
    np.testing.assert_array_equal(samples(path), DEEP[..., :channels])


@pytest.mark.parametrize("channels", [1, 3])
def test_16_bit_png_with_a_transparent_colour(tmp_path, channels):
    key = (b"tRNS", DEEP[2, 3, :channels].astype(">u2").tobytes())
    (path := tmp_path / "deep.png").write_bytes(deep_png(DEEP[..., :channels], key))
    assert np.argwhere(samples(path)[..., -1] != 65535).tolist() == [[2, 3]]


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_16_bit_tiff_keeps_every_bit(tmp_path, byteorder, compression, channels):
    values = DEEP[..., :channels]
    path = tmp_path / "deep.tif"
    tifffile.imwrite(path, values.squeeze(), byteorder=byteorder, compression=compression)
    np.testing.assert_array_equal(samples(path), values)


def test_16_bit_tiff_that_stores_white_as_zero(tmp_path):
    tifffile.imwrite(path := tmp_path / "scan.tif", DEEP[..., 0], photometric="miniswhite")
    np.testing.assert_array_equal(samples(path), 65535 - DEEP[..., :1])


def test_16_bit_pgm(tmp_path):
    (path := tmp_path / "a.pgm").write_bytes(b"P5 11 9 65535\n" + DEEP[..., 0].byteswap().tobytes())
    np.testing.assert_array_equal(samples(path), DEEP[..., :1])


def test_planes_that_pillow_would_misread(tmp_path):
    path = tmp_path / "odd.tif"
    tifffile.imwrite(path, DEEP.T[:3], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(samples(path), DEEP.swapaxes(0, 1)[..., :3])
    with Image.open(path) as image, pytest.raises(ValueError, match=r"planes.* give its path"):
        samples(image)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(tmp_path, suffix, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(PHOTO).save(path := tmp_path / f"turned.{suffix}", exif=exif)
    with Image.open(path) as image:
        upright = np.asarray(ImageOps.exif_transpose(image))
    assert upright.shape[:2] == (PHOTO.shape[:2] if orientation < 5 else PHOTO.shape[1::-1])
    np.testing.assert_array_equal(samples(path), upright)
    with Image.open(path) as image:
        np.testing.assert_array_equal(samples(image), upright)


def test_adobe_rgb_is_converted_to_srgb(tmp_path):
    srgb_from_adobe = np.array([[1.39836, -0.39836, 0], [0, 1, 0], [0, -0.04293, 1.04293]])
    linear = np.clip((PHOTO / 255) ** (563 / 256) @ srgb_from_adobe.T, 0, 1)
    expected = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    assert np.abs(expected * 255 - PHOTO).max() > 10

    profile, path = profile_of("rocket.jpg"), tmp_path / "wide.png"
    Image.fromarray(PHOTO).save(path, icc_profile=profile)
    np.testing.assert_allclose(samples(path) / 255, expected, atol=1.5 / 255)
    path.write_bytes(deep_png(PHOTO * np.uint16(257), (b"iCCP", b"a\0\0" + zlib.compress(profile))))
    np.testing.assert_allclose(samples(path) / 65535, expected, atol=1.5 / 255)


def test_an_srgb_profile_changes_nothing():
    path = Path(data.data_dir) / "astronaut.png"
    np.testing.assert_array_equal(samples(path), data.astronaut())


def test_grey_profile():
    image = Image.fromarray(np.array([[0, 128, 255]], np.uint8))
    image.info["icc_profile"] = profile_of("page.png")
    # A dot gain of 20% makes a half tone reflect 30%, which is 149 in sRGB.
    np.testing.assert_allclose(samples(image).ravel().astype(int), [0, 149, 255], atol=1)


def test_cmyk_profile(tmp_path):
    image = Image.frombytes("CMYK", (2, 1), bytes([255, 0, 0, 0, 0, 0, 0, 128]))
    image.save(path := tmp_path / "print.tif", icc_profile=neutral_press_profile())
    np.testing.assert_allclose(samples(path)[0].astype(int), [[255] * 3, [118] * 3], atol=2)


def test_a_damaged_profile_is_ignored_with_a_warning(tmp_path):
    Image.fromarray(PHOTO).save(path := tmp_path / "a.png", icc_profile=b"not a profile")
    with pytest.warns(UserWarning, match="damaged ICC profile"):
        np.testing.assert_array_equal(samples(path), PHOTO)


@pytest.mark.filterwarnings("ignore:::PIL")
@pytest.mark.parametrize("suffix", ["png", "jpg", "gif", "tif", "webp", "bmp"])
@pytest.mark.parametrize("share", [0, 0.02, 0.6, 0.9])
def test_truncated_files_are_refused(tmp_path, suffix, share):
    Image.fromarray(data.coffee()[:99, :99]).save(path := tmp_path / f"cut.{suffix}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"cut\.{suffix} .*truncated"):
        samples(path)


@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
@pytest.mark.parametrize("side", [10_000, 100_000])
def test_oversized_files_are_refused_before_decoding(tmp_path, side):
    (path := tmp_path / "huge.png").write_bytes(deep_png(DEEP, size=(side, side)))
    with pytest.raises(ValueError, match=r"huge\.png is too large"):
        samples(path)
