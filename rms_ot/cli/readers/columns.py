"""Text and arrays as one kind of table, whose columns become numbers once they are chosen."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rms_ot._arrays import Floats
from rms_ot.cli.readers import numbers as _numbers
from rms_ot.cli.readers.bulk import read_bulk
from rms_ot.cli.readers.table import Layout, bare_name, is_word, read_head, read_table


class Columns(NamedTuple):
    """A table from any kind of file."""

    names: list[str]  # empty strings where there are none
    candidates: Callable[[], list[int]]  # the columns that could be coordinates
    origin: str  # where the names, or the lack of them, can be seen
    is_matrix: bool  # by the format's convention, every candidate is a coordinate
    values: Callable[[list[int]], Floats]
    place: Callable[[int, int], str]  # names a cell, given its row and column


def label(names: Sequence[str], index: int) -> str:
    """A column as a message names it."""
    name = names[index]
    return f"column {index + 1}" + (f" ({_numbers.quoted(name)})" if name else "")


def from_text(text: str, layout: Layout, path: str | None = None) -> Columns:
    """The table in a text file. ``path`` may name a file of this very text, for speed."""
    head = read_head(text, layout)
    names = head.names
    table = functools.cache(lambda: read_table(text, head))
    bulk = read_bulk(text, head, layout.decimal, path)
    if bulk is None:
        table()  # a row that does not fit is reported before any doubt about the columns

    def place(row: int, column: int) -> str:
        return f"line {table().lines[row]}, {label(names, column)}"

    def values(chosen: list[int]) -> Floats:
        if bulk and (numbers := bulk.values(chosen, layout.decimal)) is not None:
            return numbers
        cells = [""] * (len(chosen) * len(table().lines))
        for position, column in enumerate(chosen):
            cells[position :: len(chosen)] = table().column(column)
        return _numbers.parse(
            cells,
            layout.decimal,
            head.delimiter,
            lambda index: place(index // len(chosen), chosen[index % len(chosen)]),
        ).reshape(-1, len(chosen))

    def candidates() -> list[int]:
        cells = bulk.words if bulk else table().column
        others = {i: cells(i) for i in range(len(names)) if i not in head.shape.numeric or not bulk}
        blank = {i for i in others if not names[i] and not any(map(str.strip, others[i]))}
        filled = [i for i in range(len(names)) if i not in blank]
        numeric = [i for i in filled if i not in others or not _is_text(names[i], others[i])]
        return numeric if len(numeric) > 1 else filled

    origin = f"line {head.header_line or (head.sample[0].line if bulk else table().lines[0])}"
    return Columns(names, candidates, origin, False, values, place)


def _is_text(name: str, cells: list[str]) -> bool:
    """Whether a column holds words and nothing else, and is not named as a coordinate."""
    if bare_name(name) in ("x", "y", "z"):
        return False
    distinct = set(cells)
    return all(is_word(c) or not c.strip() for c in distinct) and any(map(is_word, distinct))


def from_array(array: NDArray[Any], names: list[str] | None = None) -> Columns:
    """An array with one row for each point. A structured array names its own columns."""
    fields = array.dtype.names
    if array.ndim not in ((1,) if fields else (1, 2)) or array.size == 0 or array.itemsize == 0:
        raise ValueError(f"the array has shape {array.shape}; expected one row for each point")
    matrix = array.reshape(len(array), -1)
    titles = list(fields or names or [""] * matrix.shape[1])

    def place(row: int, column: int) -> str:
        return f"row {row + 1}, {label(titles, column)}"

    def values(chosen: list[int]) -> Floats:
        columns = [array[fields[index]] if fields else matrix[:, index] for index in chosen]
        for index, column in zip(chosen, columns, strict=True):
            if column.dtype.kind not in "buif" or column.ndim != 1:
                raise ValueError(f"{label(titles, index)} holds {column.dtype}, not real numbers")
        with np.errstate(all="ignore"):
            numbers = np.column_stack(columns) if fields else matrix.take(chosen, axis=1)
            result = numbers.astype(np.float64, copy=False)
        for row, position in np.argwhere(~np.isfinite(result))[:1]:
            value = result[row, position]
            raise ValueError(f"{place(row, chosen[position])}: {value} is not a finite number")
        return result

    return Columns(titles, lambda: list(range(len(titles))), "the array", not fields, values, place)
