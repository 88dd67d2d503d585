"""Reading the command's images, and the grids of numbers that stand for density maps."""

import contextlib
import io
import os
import re
from collections.abc import Iterator

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.cli.readers.axes import listed
from rms_ot.cli.readers.columns import from_text
from rms_ot.cli.readers.sources import display_name, named_errors, read_bytes, refuse_other_formats
from rms_ot.cli.readers.table import Layout
from rms_ot.cli.readers.text import decode
from rms_ot.image._decode import decode_stream
from rms_ot.image._formats import UnknownFormatError
from rms_ot.image._grids import NPY_MAGIC, parse_npy
from rms_ot.image._picture import Picture, from_samples, read


def read_picture(path: str) -> Picture:
    """Read an image for its colours."""
    name, data = display_name(path), read_bytes(path)
    with _decoders_silenced():
        return from_samples(decode_stream(io.BytesIO(data), name), name)


def read_density(path: str, layout: Layout) -> Picture:
    """Read an image, a .npy array or a table of numbers as mass on a grid."""
    name, data = display_name(path), read_bytes(path)
    if not data.startswith(NPY_MAGIC):
        with contextlib.suppress(UnknownFormatError), _decoders_silenced():
            return from_samples(decode_stream(io.BytesIO(data), name), name, as_mass=True)
    with named_errors(path):
        grid = parse_npy(data) if data.startswith(NPY_MAGIC) else parse_grid(data, layout)
        if grid.dtype.kind not in "buif":
            raise ValueError(f"the array holds {grid.dtype}, not real numbers")
    return read(grid, name, as_mass=True)


def parse_grid(data: bytes, layout: Layout) -> Floats:
    """The numbers of a text table, without the labels that pandas and R put around them."""
    refuse_other_formats(data)
    table = from_text(decode(data), layout)
    names = table.names
    if any(names):
        if not layout.header and not all(re.fullmatch(r"(V?\d+)?", name) for name in names):
            raise ValueError(
                f"{table.origin} names the columns {listed(names)}; give --header if they all "
                "hold a grid's masses, or use 'rms-ot points' for a list of points"
            )
        first = next(index for index, name in enumerate(names) if name)
    else:
        first = table.candidates()[0]
    grid = table.values(list(range(first, len(names))))
    for row, column in np.argwhere(grid < 0)[:1]:
        place = table.place(row, first + column)
        raise ValueError(f"{place}: the mass {grid[row, column]:g} is negative")
    return grid


@contextlib.contextmanager
def _decoders_silenced() -> Iterator[None]:
    """Hide what libtiff prints from C about a damaged file; Pillow raises an error as well."""
    original = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
