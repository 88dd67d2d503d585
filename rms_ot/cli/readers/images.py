"""Reading images, as colours or as mass."""

import contextlib
import io
import os

from PIL import Image

from rms_ot.cli.readers.grids import is_array, parse_grid
from rms_ot.cli.readers.reading import PixelReading
from rms_ot.cli.readers.sources import display_name, named_errors, read_bytes
from rms_ot.cli.readers.text.rows import Layout
from rms_ot.image._decode import decode_stream
from rms_ot.image._formats import UnknownFormatError
from rms_ot.image._picture import Picture, from_samples, read


def image_format(path: str) -> str:
    """Pillow's name for the format that a file's extension stands for, or an empty string."""
    return Image.registered_extensions().get(os.path.splitext(path)[1].lower(), "")


def holds_image(path: str) -> bool:
    """Whether a file's content is an image, or is a damaged one under an image's name."""
    data = read_bytes(path)
    try:
        decode_stream(io.BytesIO(data), path)
    except ValueError as error:
        return not isinstance(error, UnknownFormatError) and bool(image_format(path))
    return True


def read_picture(path: str) -> tuple[Picture, PixelReading]:
    """Read an image for its colours."""
    name = display_name(path)
    picture = from_samples(decode_stream(io.BytesIO(read_bytes(path)), name), name)
    return picture, _reading(picture)


def read_density(path: str, layout: Layout, columns: str | None) -> tuple[Picture, PixelReading]:
    """Read an image, an array or a table of numbers as mass on a grid."""
    name, data = display_name(path), read_bytes(path)
    if not is_array(data):
        with contextlib.suppress(UnknownFormatError):
            picture = from_samples(decode_stream(io.BytesIO(data), name), name, as_mass=True)
            if columns:
                raise ValueError(f"{name} is an image, with no columns; give --columns '' for it")
            return picture, _reading(picture)
    with named_errors(path):
        grid, reading = parse_grid(data, layout, columns)
    picture = read(grid, name, as_mass=True)
    height, width, _ = picture.colors.shape
    return picture, reading._replace(width=width, height=height)


def _reading(picture: Picture) -> PixelReading:
    height, width, channels = picture.colors.shape
    format = "a grey image" if channels == 1 else "a colour image"
    if not picture.is_opaque():
        format += " whose transparent or masked pixels count less"
    return PixelReading(format, width, height)
