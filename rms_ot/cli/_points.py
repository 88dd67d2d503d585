"""Reading point files, and choosing their columns."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.cli import _numbers
from rms_ot.cli._table import Layout, bare_name, is_word, read_table

_AXES = (("x", "y", "z"), ("r", "g", "b"), ("l", "a", "b"), ("x1", "x2", "x3"), ("x", "y"), ("x",))
_LABELS = {"", "#", "id", "idx", "index", "label", "name", "no", "no.", "row", "unnamed: 0"}
_MASSES = {"count", "counts", "frequency", "mass", "probability", "w", "weight", "weights"}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz; save the points as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the points as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x89PNG": "an image; use 'rms-ot colors' or 'rms-ot spatial'",
    b"\xff\xd8\xff": "an image; use 'rms-ot colors' or 'rms-ot spatial'",
}


class Choice(NamedTuple):
    """The columns that the user asked for, as typed."""

    columns: str | None = None
    weights: str | None = None


class PointFile(NamedTuple):
    """The contents of a point file."""

    points: Floats
    weights: Floats | None  # total 1
    axes: list[str]  # the coordinates' names; empty strings where there are none


class _Columns(NamedTuple):
    """A table from either kind of file."""

    names: list[str]
    candidates: list[int]  # the columns that could be coordinates
    origin: str  # where the names, or the lack of them, can be seen
    is_matrix: bool  # a bare array, whose columns are all coordinates by convention
    values: Callable[[list[int]], Floats]
    place: Callable[[int, int], str]  # names a cell, given its row and column


def read_points(path: str, choice: Choice, layout: Layout) -> PointFile:
    """Read a .npy or text file. Every refusal is a ValueError that names the file."""
    try:
        return parse_points(Path(path).read_bytes(), choice, layout)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def parse_points(data: bytes, choice: Choice, layout: Layout) -> PointFile:
    """Read the bytes of a point file. Its content decides the format, whatever its name."""
    for magic, description in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise ValueError(f"the file is {description}")
    table = _from_npy(data) if data.startswith(b"\x93NUMPY") else _from_text(data, layout)

    mass = [_find(choice.weights, table, "--weights")] if choice.weights else []
    if choice.columns:
        axes = [_find(key, table, "--columns") for key in choice.columns.split(",")]
    else:
        axes = _evident_axes(table, [index for index in table.candidates if index not in mass])
    if len(axes) > 3:
        raise ValueError(f"--columns names {len(axes)} columns, but points have at most 3")
    if len({*axes, *mass}) < len(axes + mass):
        raise ValueError("--columns and --weights name one column twice")

    values = table.values(axes + mass)
    weights = _normalised(values[:, -1], lambda row: table.place(row, mass[0])) if mass else None
    points = np.ascontiguousarray(values[:, : len(axes)])
    return PointFile(points, weights, [table.names[index] for index in axes])


def align_axes(file: PointFile, model: PointFile) -> PointFile:
    """Put a file's coordinates in the order of ``model``, if both have the same names."""
    names, wanted = [*map(bare_name, file.axes)], [*map(bare_name, model.axes)]
    if len(set(names)) < len(names) or sorted(names) != sorted(wanted):
        return file
    order = [names.index(name) for name in wanted]
    return file._replace(points=file.points[:, order], axes=model.axes)


def _label(names: Sequence[str], index: int) -> str:
    name = names[index]
    return f"column {index + 1}" + (f" ({_numbers.quoted(name)})" if name else "")


def _from_text(data: bytes, layout: Layout) -> _Columns:
    table = read_table(data, layout)
    names = table.names

    def place(row: int, column: int) -> str:
        return f"line {table.lines[row]}, {_label(names, column)}"

    def values(chosen: list[int]) -> Floats:
        cells = [""] * (len(chosen) * len(table.lines))
        for position, column in enumerate(chosen):
            cells[position :: len(chosen)] = table.column(column)
        return _numbers.parse(
            cells,
            layout.decimal,
            table.delimiter,
            lambda index: place(index // len(chosen), chosen[index % len(chosen)]),
        ).reshape(-1, len(chosen))

    filled = [i for i, name in enumerate(names) if name or any(map(str.strip, table.column(i)))]
    numeric = [i for i in filled if not _is_text(names[i], table.column(i))]
    origin = f"line {table.header_line or table.lines[0]}"
    return _Columns(names, numeric if len(numeric) > 1 else filled, origin, False, values, place)


def _is_text(name: str, cells: list[str]) -> bool:
    """Whether a column holds words and nothing else, and is not named as a coordinate."""
    if bare_name(name) in ("x", "y", "z"):
        return False
    return all(is_word(cell) or not cell.strip() for cell in cells) and any(map(is_word, cells))


def _from_npy(data: bytes) -> _Columns:
    try:
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header reaches Python's own parser, and fails many ways
        if "allow_pickle" in str(error) and "Object arrays" in str(error):
            raise ValueError(
                "holds pickled objects, which are never loaded; save numbers"
            ) from None
        raise ValueError(f"the .npy file is truncated or damaged: {error}") from error
    fields = array.dtype.names
    if array.ndim not in ((1,) if fields else (1, 2)) or array.size == 0 or array.itemsize == 0:
        raise ValueError(f"the array has shape {array.shape}; expected one row for each point")
    matrix = array.reshape(len(array), -1)
    names = list(fields) if fields else [""] * matrix.shape[1]

    def place(row: int, column: int) -> str:
        return f"row {row + 1}, {_label(names, column)}"

    def values(chosen: list[int]) -> Floats:
        result = np.empty((len(array), len(chosen)))
        for position, index in enumerate(chosen):
            column = array[names[index]] if fields else matrix[:, index]
            if column.dtype.kind not in "buif" or column.ndim != 1:
                raise ValueError(f"{_label(names, index)} holds {column.dtype}, not real numbers")
            with np.errstate(all="ignore"):
                result[:, position] = column
        for row, position in np.argwhere(~np.isfinite(result))[:1]:
            value = result[row, position]
            raise ValueError(f"{place(row, chosen[position])}: {value} is not a finite number")
        return result

    return _Columns(names, list(range(len(names))), "the array", not fields, values, place)


def _find(key: str, table: _Columns, option: str) -> int:
    """The index of a column given by number, counted from 1, or by name."""
    key, count = key.strip(), len(table.names)
    if key.isdecimal():
        if not 1 <= int(key) <= count:
            raise ValueError(f"{option} {key}: the columns are numbered from 1 to {count}")
        return int(key) - 1
    for simplify in (str, str.casefold, bare_name):
        found = [i for i, name in enumerate(table.names) if simplify(name) == simplify(key)]
        if key and len(found) == 1:
            return found[0]
        if key and found:
            raise ValueError(f"{table.origin}: several columns are named {key!r}; give a number")
    if not any(table.names):
        raise ValueError(f"{option} {key!r}: there is no header, so give numbers, 1 to {count}")
    raise ValueError(f"{option} {key!r}: {table.origin} names only {_listed(table.names)}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(_numbers.quoted, names[:8])) + (", ..." if len(names) > 8 else "")


def _evident_axes(table: _Columns, columns: list[int]) -> list[int]:
    """The coordinate columns, where the file leaves no doubt about them."""
    if not columns:
        raise ValueError("no column is left for the coordinates")
    names = [bare_name(table.names[index]) for index in columns]
    if not any(names) and len(columns) <= (3 if table.is_matrix else 2):
        return columns

    # Under a header, a column with no name is pandas' or R's row label if it comes first.
    kept = [name for i, name in enumerate(names) if name not in _LABELS or (not name and i > 0)]
    for axes in _AXES:
        if sorted(kept) == sorted(axes):
            return [columns[names.index(axis)] for axis in axes]
    if (len(kept) == 2 or len(kept) == len(names) == 1) and all(kept) and not _MASSES & set(kept):
        return [index for index, name in zip(columns, names, strict=True) if name in kept]

    shown = f" ({_listed([table.names[index] for index in columns])})" if any(names) else ""
    if len(columns) == 3 and len(table.names) == 3:
        raise ValueError(
            f"{table.origin} has 3 columns{shown}: is one of them z, a weight or an id? Choose "
            "with --columns 1,2,3, or --columns 1,2 --weights 3, or --columns 2,3"
        )
    raise ValueError(
        f"{table.origin} has {len(table.names)} column{'s' * (len(table.names) > 1)}{shown}, and "
        "which are coordinates is unclear; choose 1 to 3 with --columns, and any weights with "
        "--weights"
    )


def _normalised(weights: Floats, place: Callable[[int], str]) -> Floats:
    if weights.min() < 0:
        row = int(np.argmax(weights < 0))
        raise ValueError(f"{place(row)}: the weight {weights[row]:g} is negative")
    if not weights.any():
        raise ValueError("every weight is 0")
    weights = weights / weights.max()  # first, so that the total cannot overflow
    return weights / weights.sum()
