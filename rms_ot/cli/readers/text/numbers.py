"""Numbers as people write them: decimal commas, grouped digits and typographic signs."""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

from rms_ot._arrays import Floats


def _pattern(mark: str, groupers: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{groupers} '’])\d{{3}}(?:(?P=group)\d{{3}})*"
    if mark == ".":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # as India writes 12,34,567
    digits = rf"(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)"
    return re.compile(rf"[+-]?{digits}(?:[eEdD][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans("dD,", "ee.", ". '’"),
}
_PLAIN = {mark: re.compile(rf"[0-9eE+\-{mark} ]*") for mark in ".,"}
_NUMBER_LIKE = re.compile(r"\W*\d")
_PLACEHOLDER = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|n\.a\.|null|none|[-?.*]{0,3}|#\S+", re.I)


class NotANumberError(ValueError):
    """A cell holds something else, so its column may be no coordinate."""


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_marks(_tidy(cell)))


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or stands in for a number as NA, NaN or #DIV/0! do."""
    return _PLACEHOLDER.fullmatch(_tidy(cell)) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is text, as opposed to a number, a mistyped number or a missing one."""
    return not (_NUMBER_LIKE.match(cell) or is_missing(cell))


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 30 else cell[:27] + "...")


def parse(
    cells: list[str], decimal: str | None, delimiter: str, place: Callable[[int], str]
) -> Floats:
    """Read cells that share one decimal mark, with NaN for those that are missing.

    ``place`` names a cell, by its index, in errors.
    """
    if (values := _parse_plain(cells, decimal, delimiter)) is not None:
        return values
    values = np.full(len(cells), np.nan)
    present = []
    for index, cell in enumerate(cells):
        if cell[-1:].isdigit() or not is_missing(cell):
            present.append(index)
        elif "inf" in cell.lower():
            values[index] = np.inf
    cells = [cells[index] for index in present]
    if (numbers := _parse_plain(cells, decimal, delimiter)) is None:
        tidied = [_tidy(cell) for cell in cells]
        mark = _decimal_mark(tidied, decimal, delimiter, lambda index: place(present[index]))
        numbers = np.array([float(cell.translate(_TO_PYTHON[mark])) for cell in tidied])
    values[present] = numbers
    return values


def rough_value(cell: str) -> float:
    """The value of a number, by the first decimal mark that fits it alone."""
    cell = _tidy(cell)
    return float(cell.translate(_TO_PYTHON[_marks(cell)[0]]))


def is_evident(mark: str, cells: Iterable[str], decimal: str | None, delimiter: str) -> bool:
    """Whether ``mark`` is surely decimal, among numbers that have no other mark."""
    if decimal or (mark == "." and delimiter != ";"):
        return True
    return any(_marks(cell.strip()) == mark for cell in cells)


def _tidy(cell: str) -> str:
    if not cell.isascii():
        # Full-width digits and odd spaces become plain, but a superscript is no digit.
        cell = "".join(c if unicodedata.category(c) == "No" else _compatible(c) for c in cell)
    return cell.strip()


def _compatible(character: str) -> str:
    return "-" if character in "−–" else unicodedata.normalize("NFKC", character)


def _marks(cell: str) -> str:
    """The decimal marks under which the cell is a number."""
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell))


def _parse_plain(cells: list[str], decimal: str | None, delimiter: str) -> Floats | None:
    """The quick way, for the usual file: no grouping, and no doubt about the mark."""
    joined = "".join(cells)
    mark = decimal or ("," if "," in joined else ".")
    if not _PLAIN[mark].fullmatch(joined):
        return None
    if not is_evident(mark, cells, decimal, delimiter):
        return None
    with contextlib.suppress(ValueError):
        plain = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
        return np.fromiter(map(float, plain), np.float64, len(cells))
    return None


def _decimal_mark(
    cells: list[str], decimal: str | None, delimiter: str, place: Callable[[int], str]
) -> str:
    """The one mark that reads every cell, or an error at the cell that prevents or clouds it."""
    proof: dict[str, int] = {}  # the first cell that only this mark reads
    doubt: dict[str, int] = {}  # the first like 1,234, in which this character could be either
    shows_grouping = False
    for index, cell in enumerate(cells):
        marks = _marks(cell)
        if not marks:
            raise NotANumberError(f"{place(index)}: {quoted(cell)} is not a number")
        if decimal and decimal not in marks:
            raise ValueError(f"{place(index)}: {quoted(cell)} does not fit --decimal '{decimal}'")
        if len(marks) == 1:
            proof.setdefault(marks, index)
            shows_grouping |= ("," if marks == "." else ".") in cell
        elif "," in cell or "." in cell:
            doubt.setdefault("," if "," in cell else ".", index)
    if decimal:
        return decimal
    if len(proof) == 2:
        first, second = sorted(proof.values())
        raise ValueError(
            f"{place(second)}: {quoted(cells[second])} has another decimal mark than "
            f"{quoted(cells[first])} at {place(first)}"
        )

    if proof:
        mark = next(iter(proof))
    elif delimiter == ";":
        # Here a comma is decimal. Dots beside whole numbers, as in 1.234;987, may be thousands.
        mark = "." if all("." in cell for cell in cells) else ","
    else:
        mark = "."
    unclear = doubt.get("," if mark == "." else ".")
    if unclear is not None and not shows_grouping:
        raise ValueError(
            f"{place(unclear)}: {quoted(cells[unclear])} could have decimals or thousands; "
            "name the decimal mark with --decimal . or --decimal ,"
        )
    return mark
