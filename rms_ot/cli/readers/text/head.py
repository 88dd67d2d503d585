"""Finding the table in a text file: which lines are titles, which the header and which data.

A damaged row must never pass for a title or a header, since it would be dropped. Whatever is in
doubt counts as data, and so fails with its line number.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from rms_ot.cli.readers.names import UNIT, bare_name
from rms_ot.cli.readers.text.numbered import is_numbered_header, looks_like_data
from rms_ot.cli.readers.text.numbers import is_missing, is_word
from rms_ot.cli.readers.text.rows import (
    SAMPLE_ROWS,
    Layout,
    Row,
    Shape,
    find_delimiter,
    lines_of,
    rows_of,
)

_TITLE = re.compile(r"[^\W\d_]{2}|^\D+$|^\s*\d+([-./])\d+\1\d+[\sT:\d]*$")  # words or a date
_UNIT_CELL = re.compile(
    r"[(\[].*|.*[/%‰°º^²³·$€£].*|[pnuµμmcdhkMG]?(m|g|s|l|L|Hz|Pa|N|J|W|V|A|K|eV|mol|bar|rad)"
    r"|(?i:deg(ree)?s?([ _]?(\w|north|east))?|(kilo|centi|milli)?(met(er|re)|gram|second)s?|px"
    r"|pixels?|ft|feet|in|inch(es)?|mi|lbs?|oz|h|hrs?|hours?|mins?|secs?|days?|yrs?|years?|pp[mb]"
    r"|mph|rpm|db|psi|mmhg|utc|usd|eur|gbp|a\.?u\.?|units?)"
)


class Head(NamedTuple):
    """What the top of a file tells about its table."""

    names: list[str]  # one for each column; empty strings where there is none
    header_line: int | None
    start: int  # the line at which data starts
    delimiter: str
    shape: Shape
    sample: list[Row]  # the first rows of data
    skipped: list[str]  # the lines above them, but for the header
    doubts: list[str]


def read_head(text: str, layout: Layout) -> Head:
    """Find the table in a text file."""
    delimiter = find_delimiter(text, layout.delimiter, layout.decimal)
    sample = _take_sample(rows_of(text, delimiter))
    content = [row for row in sample if not row.is_comment]
    shape = _typical_shape(content)
    header, units, start = _find_start(text, content, shape, layout, delimiter)
    if header is None and layout.header is None:
        above = [row for row in sample if row.line < start]
        header, units = _commented_header(above, shape, delimiter)

    titles = [row.line for row in sample if row.line < (header.line if header else start)]
    skipped = [f"{_lines(titles[0], titles[-1])}, above the table"] if titles else []
    skipped += [f"line {units.line}, as units"] if units else []
    doubts = []
    if header and looks_like_data(header, shape):
        doubts.append(f"line {header.line} looks like data, yet --header makes it the names")
    names, line = _column_names(header, shape, delimiter), header.line if header else None
    first_rows = [row for row in content if row.line >= start]
    return Head(names, line, start, delimiter, shape, first_rows, skipped, doubts)


def _lines(first: int, last: int) -> str:
    return f"line {first}" if first == last else f"lines {first}-{last}"


def _take_sample(rows: Iterator[Row]) -> list[Row]:
    """The first rows, however many comments come among them."""
    sample, uncommented = [], 0
    for row in rows:
        sample.append(row)
        uncommented += not row.is_comment
        if uncommented == SAMPLE_ROWS:
            break
    return sample


def _typical_shape(rows: list[Row]) -> Shape:
    if not rows:
        raise ValueError("the file has no rows")
    shapes = Counter(Shape(len(row.trimmed()), row.numeric()) for row in reversed(rows))
    with_numbers = [shape for shape, _ in shapes.most_common() if shape.numeric]
    if not with_numbers:
        raise ValueError(
            f"no numbers found from line {rows[0].line} on; "
            "expected .npy, or columns separated by commas, semicolons, tabs or spaces"
        )
    return with_numbers[0]


def _find_start(
    text: str, rows: list[Row], shape: Shape, layout: Layout, delimiter: str
) -> tuple[Row | None, Row | None, int]:
    """The header and the row of units, if any, and the line at which data starts."""
    first_sound = next(i for i, row in enumerate(rows) if row.numeric() >= shape.numeric)
    leading, sound = rows[:first_sound], rows[first_sound]
    first = next(row for row in rows if row is sound or not _is_title(row, shape, headed=False))
    if layout.header is False:
        return None, None, first.line

    if leading and _lacks_corner(text, leading[-1], rows[first_sound:], shape, delimiter):
        leading[-1] = leading[-1]._replace(cells=["", *leading[-1].cells])
    units = {
        above.line: row
        for above, row in itertools.pairwise(leading)
        if _gives_units(row, above, shape, delimiter)
    }
    headers = [r for r in leading if _is_header(r, shape, delimiter) and r not in units.values()]
    if headers:
        # Text below "x, y" is a damaged row, not the true header.
        header = next((row for row in headers if _names_axes(row.trimmed())), headers[-1])
        if all(_is_title(row, shape, headed=True) for row in leading if row.line < header.line):
            return header, units.get(header.line), _line_after(units.get(header.line, header))

    below = [row for row in rows if row.line > first.line]
    if layout.header or is_numbered_header(first, below, shape, layout.is_grid):
        return first, None, _line_after(first)
    if delimiter == "," and not layout.delimiter and not layout.decimal:
        _refuse_doubtful_commas([first, *below], is_titled=first is not rows[0])
    return None, None, first.line


def _line_after(row: Row) -> int:
    """A quoted cell may run over several lines."""
    return row.line + 1 + "".join(row.cells).count("\n")


def _column_names(header: Row | None, shape: Shape, delimiter: str) -> list[str]:
    if header is None:
        return [""] * shape.width
    names = _names(header, delimiter)
    # A spreadsheet leaves an empty header cell above an unnamed last column.
    unnamed = 0 if delimiter == " " else min(shape.width, len(header.cells)) - len(names)
    return names + [""] * unnamed


def _names(row: Row, delimiter: str) -> list[str]:
    names: list[str] = []
    for cell in row.trimmed():
        if delimiter == " " and names and UNIT.fullmatch(cell):
            names[-1] += " " + cell
        else:
            names.append(" ".join(cell.split()))
    return names


def _words(row: Row) -> int:
    return sum(map(is_word, row.cells))


def _names_axes(cells: list[str]) -> bool:
    names = set(map(bare_name, cells))
    return names >= {"x", "y"} or names == {"x"}


def _is_header(row: Row, shape: Shape, delimiter: str) -> bool:
    if row.numeric() or not _words(row):
        return False
    over_numbers = [cell for index, cell in enumerate(row.cells) if index in shape.numeric]
    if "".join(over_numbers).strip() and all(map(is_missing, over_numbers)):
        return False  # a label, then NA for each number
    if not "".join(over_numbers).strip() and len(row.cells) == shape.width > len(row.trimmed()):
        return False  # or nothing for each
    names = _names(row, delimiter)
    if len(names) == shape.width or _names_axes(names):
        return True
    # Of another width, it is a header with a cell too many or too few unless it reads as prose.
    return delimiter != " " and len(names) > 1 and not any(" " in bare_name(n) for n in names)


def _is_title(row: Row, shape: Shape, headed: bool) -> bool:
    cells = row.trimmed()
    if len(cells) == 1 < shape.width and not row.numeric():
        # A row typed with another delimiter is one cell too, but it has no words.
        return _TITLE.search(cells[0]) is not None and not is_missing(cells[0])
    if headed:
        return _words(row) > 0
    if row.numeric() and len(shape.numeric) < shape.width:
        return False  # where rows have labels, words beside a number may be a short row
    return len(cells) != shape.width and _words(row) > len(cells) - _words(row)


def _gives_units(row: Row, above: Row, shape: Shape, delimiter: str) -> bool:
    """Whether a row without numbers holds the units of the names above it."""
    if row.numeric() or not _is_header(above, shape, delimiter) or _names_axes(row.trimmed()):
        return False
    if set("".join(row.cells).replace(" ", "")) == {"-"}:  # no units at all, or a rule
        return len(_names(above, delimiter)) == shape.width
    cells = [cell.strip() for i, cell in enumerate(row.cells) if i in shape.numeric]
    cells = [cell for cell in cells if not is_missing(cell)]
    if not cells or len(_names(above, delimiter)) < shape.width or not all(map(is_word, cells)):
        return False
    if shape.width == 1 and " " in bare_name(above.cells[0]):
        return False  # a title over one short name
    is_repeated = len(cells) > len(set(cells)) == 1  # as no two names are
    units = sum(_UNIT_CELL.fullmatch(cell) is not None for cell in cells)
    return is_repeated or 2 * units > len(cells) or (units > 0 and _names_axes(above.trimmed()))


def _lacks_corner(text: str, row: Row, below: list[Row], shape: Shape, delimiter: str) -> bool:
    """Whether the row is a header as R's ``write.table`` has it, with no cell over the labels."""
    if row.numeric() or not len(row.cells) == _words(row) == shape.width - 1:
        return False
    labels = [other.cells[0].strip() for other in below]
    if len(set(labels)) < len(labels):
        return False
    lines = list(itertools.islice(lines_of(text), below[0].line))
    top, first = lines[row.line - 1], lines[-1]
    if top[0] == first[0] == '"' and any(
        f'"{below[0].cells[i]}"' not in first for i in shape.numeric
    ):
        return True  # R quotes the names and the labels, and no number
    numbers_the_rows = labels == [str(number + 1) for number in range(len(labels))]
    is_title = len(row.cells) == 1 or (delimiter == " " and not _names_axes(row.cells))
    return not is_title and (0 not in shape.numeric or (numbers_the_rows and len(labels) > 1))


def _refuse_doubtful_commas(rows: list[Row], is_titled: bool) -> None:
    """Stop where a file with no header could be one column with decimal commas."""
    lines = [",".join(row.cells) for row in rows]
    could_be_decimals = all(re.fullmatch(r"\s*-?\d+(,\d+([eE][-+]?\d+)?)?\s*", x) for x in lines)
    unlike_integers = any(re.search(r",0\d|-0,|[eE]", line) for line in lines)
    if could_be_decimals and (unlike_integers or is_titled):
        raise ValueError(
            f"line {rows[0].line}: the commas could be decimal marks or separate two columns; "
            "give --decimal , or --delimiter ,"
        )


def _commented_header(
    above: list[Row], shape: Shape, delimiter: str
) -> tuple[Row | None, Row | None]:
    """The header that ``numpy.savetxt`` writes, a comment just above the data, and any units."""
    comments = itertools.takewhile(lambda row: row.is_comment, reversed(above[-2:]))
    rows = [_uncommented(row, shape, delimiter) for row in comments]
    if len(rows) == 2 and _gives_units(rows[0], rows[1], shape, delimiter):
        header, units = rows[1], rows[0]
        if len(_names(header, delimiter)) == len(units.trimmed()) == shape.width:
            return header, units
    fits = rows and len(_names(rows[0], delimiter)) == shape.width
    return rows[0] if fits and _is_header(rows[0], shape, delimiter) else None, None


def _uncommented(row: Row, shape: Shape, delimiter: str) -> Row:
    cells = [row.cells[0].strip().lstrip("#"), *row.cells[1:]]
    if not cells[0] and len(row.trimmed()) > shape.width:
        del cells[0]
    if delimiter != " " and len(cells) == 1:
        cells = cells[0].split()
    return row._replace(cells=cells)
