"""Getting an input's bytes, and naming the formats that the command does not read."""

import codecs
import contextlib
import gzip
import os
import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

from rms_ot.cli._arguments import STANDARD_INPUT
from rms_ot.runtime.limits import memory_size, require_memory

_TEXT_SUFFIXES = (".csv", ".dat", ".tsv", ".txt", ".xyz")  # NumPy would unpack some others

_EXPORT = "save the numbers as CSV or .npy"
_CONVERT = "convert it to PLY or CSV"
_UNPACK = "unpack it first, or pipe it to '-'"

# Each signature is long enough that no table starts with it.
_OTHER_FORMATS = {
    rb"PK\x03\x04": f"a zip archive, such as .xlsx, .ods or .pt; {_EXPORT}",
    rb"\xd0\xcf\x11\xe0": f"an Excel workbook; {_EXPORT}",
    rb"PAR1\x15|PAR1.*\0PAR1\Z|PAR1\0": f"Parquet; {_EXPORT}",
    rb"ARROW1\0|FEA1\0": f"Arrow or Feather; {_EXPORT}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file; {_EXPORT}",
    rb"\x89HDF": f"HDF5; {_EXPORT}",
    rb"CDF[\x01\x02\x05]": f"NetCDF; {_EXPORT}",
    rb"SIMPLE  = {20}T": f"FITS; {_EXPORT}",
    rb"SQLite format 3\0": f"an SQLite database or a GeoPackage; {_EXPORT}",
    rb"\x80[\x02-\x05]": f"a pickle, which is never loaded; {_EXPORT}",
    rb"(RDX\d\n)?X\n\0\0\0[\x02\x03]\0[^\0]": f"R data; {_EXPORT}",
    rb"%%MatrixMarket": f"a Matrix Market file; {_EXPORT}",
    rb"%PDF-": f"a PDF; {_EXPORT}",
    rb"\0\0\x27\x0a\0{20}": f"a shapefile; {_EXPORT}",
    rb'\s*\{.{0,999}"type"\s*:\s*"(Feature|(Multi)?Point|Geometry).*\}\s*\Z': f"GeoJSON; {_EXPORT}",
    rb'\s*(\{\s*"|\[\s*[-\d\[{]).*[\]}]\s*\Z': f"JSON; {_EXPORT}",
    rb"\s*<(\?xml|!DOCTYPE|html|kml|gpx)": f"XML or HTML, such as KML or GPX; {_EXPORT}",
    rb"(?i:ncols\s+\d+\s+nrows\s)": f"an Esri ASCII grid; {_EXPORT}",
    rb"LASF.{0,99}\0": f"LAS or LAZ; {_CONVERT}",
    rb"ASTM-E57": f"E57; {_CONVERT}",
    rb"(#[^\n]*\n)*(VERSION [\d.]+\s+)?FIELDS [^\n]*\nSIZE ": f"PCD; {_CONVERT}",
    rb"# vtk DataFile": f"VTK; {_CONVERT}",
    rb"\$MeshFormat": f"a Gmsh mesh; {_CONVERT}",
    rb"glTF[\x01\x02]\0": f"glTF; {_CONVERT}",
    rb"\s*solid[^\n]*\s+facet\s": f"STL; {_CONVERT}",
    rb"BZh\d1AY&SY": f"compressed by bzip2; {_UNPACK}",
    rb"\xfd7zXZ\0": f"compressed by xz; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed by Zstandard; {_UNPACK}",
    rb"\x1f\x8b": f"compressed twice by gzip; {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ][0 ][0\0]": f"a 7z, RAR or tar archive; {_UNPACK}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\0|MM\0[*+]|RIFF.{4}WEBP|BM.{4}\0{4}|\0\0\0.ftyp": (
        "an image; use 'rms-ot colors' or 'rms-ot spatial'"
    ),
}


def display_name(path: str) -> str:
    """An input as messages name it."""
    return "standard input" if path == STANDARD_INPUT else path


def read_bytes(path: str) -> bytes:
    """The contents of a file or of standard input, unpacked if they are gzip."""
    if path == STANDARD_INPUT and sys.stdin is None:
        raise ValueError("standard input is closed")
    with named_errors(path):
        # Every format is held twice at least: as it is stored, and as numbers.
        require_memory(2 * _size_of(path), "reading it", "Use a smaller file.")
        data = sys.stdin.buffer.read() if path == STANDARD_INPUT else Path(path).read_bytes()
        try:
            return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"the gzip file is truncated or damaged: {error}") from error


def _size_of(path: str) -> int:
    """The bytes in a file, and 0 for a stream."""
    return 0 if path == STANDARD_INPUT else os.stat(path).st_size


def plain_path(path: str, data: bytes) -> str | None:
    """The full path, if ``data`` is a regular file of ASCII text that may be read again."""
    file = Path(path).absolute()
    if file.suffix.lower() not in _TEXT_SUFFIXES or not file.is_file():
        return None
    is_plain = data.isascii() and b"\0" not in data and not data.endswith(b"\x1a")
    with file.open("rb") as opened:
        return str(file) if is_plain and opened.read(2) == data[:2] else None


@contextlib.contextmanager
def named_errors(path: str) -> Iterator[None]:
    """Put the input's name before refusals, and its size before a lack of memory."""
    try:
        with named_memory_errors(path):
            yield
    except ValueError as error:
        raise ValueError(f"{display_name(path)}: {error}") from error


@contextlib.contextmanager
def named_memory_errors(path: str) -> Iterator[None]:
    """Give a lack of memory the input's name and size, and the limit."""
    try:
        yield
    except MemoryError as error:
        size = f" ({_size_of(path) / 1e6:,.1f} MB)" if _size_of(path) else ""
        cause = str(error)
        if " needs about " not in cause:  # an allocation failed, and knows nothing of the limit
            cause = f"out of memory; this process may use {memory_size() / 1e9:,.2f} GB"
        raise MemoryError(f"{display_name(path)}{size}: {cause}") from error


def refuse_other_formats(data: bytes) -> None:
    """Refuse, by its name and with a remedy, a known format that is not a text table."""
    for signature, description in _OTHER_FORMATS.items():
        if re.match(signature, data, re.DOTALL):
            raise ValueError(f"the file is {description}")
    # Binary STL has no signature, but its count of triangles gives its length.
    is_utf32 = data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE))
    if len(data) == 84 + 50 * int.from_bytes(data[80:84], "little") > 84 and not is_utf32:
        raise ValueError(f"the file is STL; {_CONVERT}")
