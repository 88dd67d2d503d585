"""Finding the table in a text file: which lines are titles, which the header and which data.

A damaged row must never pass for a title or a header, since it would be dropped in silence.
Whatever is in doubt counts as data, and so fails with its line number.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rms_ot.cli.readers.numbers import is_missing, is_number
from rms_ot.cli.readers.text import SAMPLE_ROWS, Row, find_delimiter, rows_of

_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$", re.DOTALL)
_NUMBER_LIKE = re.compile(r"\W*\d")
_TITLE = re.compile(r"[^\W\d_]{2}|^\D+$|^\s*\d+([-./])\d+\1\d+[\sT:\d]*$")  # words or a date
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|median)s?:?", re.IGNORECASE)


class Layout(NamedTuple):
    """What the user says about a text file. None leaves it to detection."""

    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None


class Shape(NamedTuple):
    """What a typical data row looks like."""

    width: int
    numeric: frozenset[int]


class Head(NamedTuple):
    """What the top of a file tells about its table."""

    names: list[str]  # one for each column; empty strings where there is none
    header_line: int | None
    start: int  # the line at which data starts
    delimiter: str
    shape: Shape
    sample: list[Row]  # the first rows of data


class Table(NamedTuple):
    """Cells, not yet read as numbers."""

    width: int
    cells: list[str]  # row by row
    lines: list[int]  # the line of each row

    def column(self, index: int) -> list[str]:
        """The cells of one column."""
        return self.cells[index :: self.width]


def bare_name(name: str) -> str:
    """A column's name without case, padding or a unit in brackets."""
    return _UNIT.sub("", name.strip()).casefold()


def is_word(cell: str) -> bool:
    """Whether a cell is text, as opposed to a number, a mistyped number or a gap."""
    return not (_NUMBER_LIKE.match(cell) or is_missing(cell))


def is_summary(cells: Iterable[str]) -> bool:
    """Whether a row is labelled as a total or a mean."""
    return any(_SUMMARY.fullmatch(cell.strip()) for cell in cells)


def read_head(text: str, layout: Layout) -> Head:
    """Find the table in a text file."""
    delimiter = find_delimiter(text, layout.delimiter, layout.decimal)
    sample = _take_sample(rows_of(text, delimiter))
    content = [row for row in sample if not row.is_comment]
    shape = _typical_shape(content)
    header, start = _find_start(content, shape, layout, delimiter)
    if header is None and layout.header is None:
        header = _commented_header([row for row in sample if row.line < start], shape, delimiter)
    names = _column_names(header, shape, delimiter)
    first_rows = [row for row in content if row.line >= start]
    return Head(names, header.line if header else None, start, delimiter, shape, first_rows)


def read_table(text: str, head: Head) -> Table:
    """Every cell of the table, or an error at the first row that does not fit."""
    table = Table(len(head.names), [], [])
    for row in rows_of(text, head.delimiter):
        if row.line < head.start or (row.is_comment and not _has_hash_label(row, head.shape)):
            continue
        table.cells.extend(row.cells if len(row.cells) == table.width else _fitted(row, head))
        table.lines.append(row.line)
    if not table.lines:
        raise ValueError("no rows of numbers below the header")
    if is_summary(table.cells[-table.width :]):
        raise ValueError(f"line {table.lines[-1]} looks like a summary, not a point; remove it")
    return table


def _take_sample(rows: Iterator[Row]) -> list[Row]:
    """The first rows, however many comments come among them."""
    sample, uncommented = [], 0
    for row in rows:
        sample.append(row)
        uncommented += not row.is_comment
        if uncommented == SAMPLE_ROWS:
            break
    return sample


def _column_names(header: Row | None, shape: Shape, delimiter: str) -> list[str]:
    if header is None:
        return [""] * shape.width
    names = _names(header.cells, delimiter)
    # A spreadsheet leaves an empty header cell above an unnamed last column.
    unnamed = 0 if delimiter == " " else min(shape.width, len(header.cells)) - len(names)
    return names + [""] * unnamed


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _numeric(row: Row) -> frozenset[int]:
    return frozenset(index for index, cell in enumerate(row.cells) if is_number(cell))


def _typical_shape(rows: list[Row]) -> Shape:
    if not rows:
        raise ValueError("the file has no rows")
    shapes = Counter(Shape(len(_trimmed(r.cells)), _numeric(r)) for r in reversed(rows))
    with_numbers = [shape for shape, _ in shapes.most_common() if shape.numeric]
    if not with_numbers:
        raise ValueError(
            f"no numbers found from line {rows[0].line} on; "
            "expected .npy, or columns separated by commas, semicolons, tabs or spaces"
        )
    return with_numbers[0]


def _names(cells: list[str], delimiter: str) -> list[str]:
    names: list[str] = []
    for cell in _trimmed(cells):
        if delimiter == " " and names and _UNIT.fullmatch(cell):
            names[-1] += " " + cell
        else:
            names.append(" ".join(cell.split()))
    return names


def _words(row: Row) -> int:
    return sum(map(is_word, row.cells))


def _find_start(
    rows: list[Row], shape: Shape, layout: Layout, delimiter: str
) -> tuple[Row | None, int]:
    """The header, if any, and the line at which data starts."""
    first_sound = next(i for i, row in enumerate(rows) if _numeric(row) >= shape.numeric)
    leading, sound = rows[:first_sound], rows[first_sound]
    if layout.header is False:
        return None, next(
            row.line for row in rows if row is sound or not _is_title(row, shape, headed=False)
        )

    headers = [row for row in leading if _is_header(row, shape, delimiter)]
    if headers:
        # Text below "x, y" is a damaged row, not the true header.
        header = next((row for row in headers if _names_axes(row.cells)), headers[-1])
        above = [row for row in leading if row.line < header.line]
        if all(_is_title(row, shape, headed=True) for row in above):
            return header, header.line + 1

    first = next(row for row in rows if row is sound or not _is_title(row, shape, headed=False))
    if layout.header or _counts_columns(first, labelled=True):
        return first, first.line + 1
    _refuse_if_unclear(first, rows, layout, delimiter)
    return None, first.line


def _names_axes(cells: list[str]) -> bool:
    names = set(map(bare_name, _trimmed(cells)))
    return names >= {"x", "y"} or names == {"x"}


def _is_header(row: Row, shape: Shape, delimiter: str) -> bool:
    if _numeric(row) or not _words(row):
        return False
    over_numbers = [cell for index, cell in enumerate(row.cells) if index in shape.numeric]
    if "".join(over_numbers).strip() and all(map(is_missing, over_numbers)):
        return False  # a label, then NA for each number
    names = _names(row.cells, delimiter)
    if len(names) == shape.width or _names_axes(names):
        return True
    # Of another width, it is a header with a cell too many or too few unless it reads as prose.
    return delimiter != " " and len(names) > 1 and not any(" " in bare_name(n) for n in names)


def _is_title(row: Row, shape: Shape, headed: bool) -> bool:
    cells = _trimmed(row.cells)
    if len(cells) == 1 < shape.width and not _numeric(row):
        # A row typed with another delimiter is one cell too, but it has no words.
        return _TITLE.search(cells[0]) is not None and not is_missing(cells[0])
    if headed:
        return _words(row) > 0
    if _numeric(row) and len(shape.numeric) < shape.width:
        return False  # where rows have labels, words beside a number may be a short row
    return len(cells) != shape.width and _words(row) > len(cells) - _words(row)


def _counts_columns(row: Row, labelled: bool) -> bool:
    """Whether the row is pandas' default header: 0, 1, 2, after a blank if rows are labelled."""
    cells = [cell.strip() for cell in _trimmed(row.cells)]
    numbers = [str(number) for number in range(len(cells) - labelled)]
    return cells == [""] * labelled + numbers and len(cells) > 2 * labelled


def _refuse_if_unclear(first: Row, rows: list[Row], layout: Layout, delimiter: str) -> None:
    """Stop where a file with no header has two likely readings."""
    below = [[c.strip() for c in _trimmed(row.cells)] for row in rows if row.line > first.line]
    has_integers = any(cell.lstrip("-").isdecimal() for cells in below for cell in cells)
    is_unlikely_data = len(below) > 2 and (len(first.cells) > 3 or not has_integers)
    if _counts_columns(first, labelled=False) and is_unlikely_data:
        raise ValueError(
            f"line {first.line} could be column numbers or a point; give --header or --no-header"
        )
    if delimiter != "," or layout.delimiter or layout.decimal:
        return
    lines = [",".join(row.cells) for row in rows if row.line >= first.line]
    could_be_decimals = all(re.fullmatch(r"\s*-?\d+(,\d+([eE][-+]?\d+)?)?\s*", x) for x in lines)
    unlike_integers = any(re.search(r",0\d|-0,|[eE]", line) for line in lines)
    if could_be_decimals and (unlike_integers or first is not rows[0]):
        raise ValueError(
            f"line {first.line}: the commas could be decimal marks or separate two columns; "
            "give --decimal , or --delimiter ,"
        )


def _commented_header(above: list[Row], shape: Shape, delimiter: str) -> Row | None:
    """The header that ``numpy.savetxt`` writes: a comment just above the data."""
    if not above or not above[-1].is_comment:
        return None
    line, cells, _ = above[-1]
    cells = [cells[0].strip().lstrip("#"), *cells[1:]]
    if not cells[0] and len(_trimmed(cells)) > shape.width:
        del cells[0]
    if delimiter != " " and len(cells) == 1:
        cells = cells[0].split()
    row = Row(line, cells, True)
    fits = len(_names(cells, delimiter)) == shape.width
    return row if fits and _is_header(row, shape, delimiter) else None


def _has_hash_label(row: Row, shape: Shape) -> bool:
    """Whether an apparent comment is a row whose label starts with a hash, such as #12."""
    return 0 not in shape.numeric and _numeric(row) == shape.numeric


def _fitted(row: Row, head: Head) -> list[str]:
    """Drop the empty cells beyond the table's width, or say how the row does not fit."""
    width, count = len(head.names), len(_trimmed(row.cells))
    if count <= width <= len(row.cells):
        return row.cells[:width]
    where = f"the header on line {head.header_line} has" if head.header_line else "others have"
    hint = "; a cell is missing" if count < width else ""
    if head.delimiter == "," and {count, width} == {1, 2} and _numeric(row):
        hint += "; if the commas are decimal marks, give --decimal ,"
    elif row.line == count == 1 and row.cells[0].strip().isdecimal():
        hint = "; if it counts the points, as in PTS and XYZ files, remove it"
    cells = "1 cell" if count == 1 else f"{count} cells"
    raise ValueError(f"line {row.line} has {cells} where {where} {width}{hint}")
