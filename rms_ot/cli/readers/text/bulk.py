"""Reading a regular table in one pass of NumPy's parser.

This only ever saves time. It declines whatever it might read otherwise than ``read_table`` and
``numbers.parse`` do, and they then give the result or the message.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rms_ot._arrays import Floats
from rms_ot.cli.readers.text.head import Head
from rms_ot.cli.readers.text.numbers import is_evident
from rms_ot.cli.readers.text.rows import leaves_quote_open, lines_of
from rms_ot.cli.readers.text.table import is_summary

_SWAP_MARKS = str.maketrans(",.", ".,")


class Bulk(NamedTuple):
    """A table whose rows all have the same width, and finite numbers in the same columns."""

    head: Head
    columns: list[NDArray[Any]]  # of floats, or of strings
    mark: str  # the one decimal mark in its numbers; empty if the table has none

    def words(self, index: int) -> list[str]:
        """The cells of a column that is not numeric."""
        cells: list[str] = self.columns[index].tolist()
        return [cell.translate(_SWAP_MARKS) for cell in cells] if self.mark == "," else cells

    def values(self, chosen: list[int], decimal: str | None) -> Floats | None:
        """The chosen columns, if they are numeric and their first rows settle the decimal mark."""
        head = self.head
        if not head.shape.numeric.issuperset(chosen):
            return None
        cells = (row.cells[index] for row in head.sample for index in chosen)
        if self.mark and not is_evident(self.mark, cells, decimal, head.delimiter):
            return None
        return np.column_stack([self.columns[index] for index in chosen])


def read_bulk(text: str, head: Head, decimal: str | None, path: str | None) -> Bulk | None:
    """The table, or None if it is not regular. ``path`` may name a file of this very text."""
    numeric, width = head.shape.numeric, len(head.names)
    start = sum(len(line) + 1 for line in itertools.islice(lines_of(text), head.start - 1))
    mark = decimal or _likely_mark(head)
    if not head.sample or max(numeric) >= width or mark == head.delimiter:
        return None
    if text.find("#", start) >= 0:
        return None
    if mark == "." and text.find(mark, start) < 0:
        mark = ""

    # NumPy reads a file that it opens itself in blocks, which saves making a string of each line.
    lines = lines_of(text.translate(_SWAP_MARKS)) if mark == "," else path or lines_of(text)
    try:
        records = np.loadtxt(
            lines,
            np.dtype([("", float if index in numeric else object) for index in range(width)]),
            comments=None,
            delimiter=None if head.delimiter == " " else head.delimiter,
            skiprows=head.start - 1,
            encoding="ascii",
            quotechar='"',
            ndmin=1,
        )
    except (OSError, ValueError):
        return None
    columns = [records[name] for name in records.dtype.names or ()]
    if not all(np.isfinite(columns[index]).all() for index in numeric):
        return None
    if is_summary(columns[index][-1] for index in range(width) if index not in numeric):
        return None
    if text.find('"', start) >= 0 and not _has_plain_quotes(text[start:], head, len(records)):
        return None
    return Bulk(head, columns, mark)


def _likely_mark(head: Head) -> str:
    numbers = (c for row in head.sample for i, c in enumerate(row.cells) if i in head.shape.numeric)
    return "," if any("," in cell for cell in numbers) else "."


def _has_plain_quotes(body: str, head: Head, count: int) -> bool:
    """Whether no quote follows a space or stays open at the end of its line."""
    body = body.strip("\n")
    if head.delimiter == " " or ' "' in body or body.count("\n") + 1 != count:
        return False
    return not leaves_quote_open(body[body.rfind("\n") + 1 :], head.delimiter)
