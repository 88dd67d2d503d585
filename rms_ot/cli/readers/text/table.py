"""The cells below the header, and the rows that do not fit among them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from rms_ot.cli.readers.text.head import Head
from rms_ot.cli.readers.text.rows import Layout, Row, Shape, rows_of

SKIP_ROWS = "give --skip-missing to leave such rows out"

_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|median)s?:?", re.IGNORECASE)


class Table(NamedTuple):
    """Cells, not yet read as numbers."""

    width: int
    cells: list[str]  # row by row
    lines: list[int]  # the line of each row

    def column(self, index: int) -> list[str]:
        """The cells of one column."""
        return self.cells[index :: self.width]


def is_summary(cells: Iterable[str]) -> bool:
    """Whether a row or a column is labelled as a total or a mean."""
    return any(_SUMMARY.fullmatch(cell.strip()) for cell in cells)


def read_table(text: str, head: Head, layout: Layout) -> Table:
    """Every cell of the table, or an error at the first row that does not fit."""
    table = Table(len(head.names), [], [])
    for row in rows_of(text, head.delimiter):
        if row.line < head.start or (row.is_comment and not _has_hash_label(row, head.shape)):
            continue
        fits = len(row.cells) == table.width
        table.cells.extend(row.cells if fits else _fitted(row, head, layout))
        table.lines.append(row.line)
    if not table.lines:
        raise ValueError("no rows of numbers below the header")
    if is_summary(table.cells[-table.width :]):
        raise ValueError(f"line {table.lines[-1]} looks like a summary, not a point; remove it")
    return table


def _has_hash_label(row: Row, shape: Shape) -> bool:
    """Whether an apparent comment is a row whose label starts with a hash, such as #12."""
    return 0 not in shape.numeric and row.numeric() == shape.numeric


def _fitted(row: Row, head: Head, layout: Layout) -> list[str]:
    """Drop the empty cells beyond the table's width, or say how the row does not fit."""
    width, count = len(head.names), len(row.trimmed())
    if count <= width <= len(row.cells):
        return row.cells[:width]
    may_skip = count < width and not layout.is_grid
    if may_skip and layout.skip_missing:
        return [""] * width  # nothing says which cell is the missing one
    where = f"the header on line {head.header_line} has" if head.header_line else "others have"
    hint = "; a cell is missing" if count < width else ""
    if row.line == count == 1 and row.cells[0].strip().isdecimal() and head.delimiter != ",":
        hint = "; if it counts the points, as in PTS and XYZ files, remove it"
    elif head.delimiter == "," and {count, width} == {1, 2} and row.numeric():
        hint += "; if the commas are decimal marks, give --decimal ,"
        hint += f" or else {SKIP_ROWS}" * may_skip
    elif may_skip and head.shape.width == width:
        hint += f": {SKIP_ROWS}"
    cells = "1 cell" if count == 1 else f"{count} cells"
    raise ValueError(f"line {row.line} has {cells} where {where} {width}{hint}")
