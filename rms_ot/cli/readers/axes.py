"""Which columns are the coordinates, and which of them answer to each other across files."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.cli.readers import names as _names
from rms_ot.cli.readers.columns import Columns, label
from rms_ot.cli.readers.numbers import quoted
from rms_ot.cli.readers.table import bare_name

# These names also give the order.
_ORDERED = (
    ("x", "y", "z"),
    ("r", "g", "b"),
    ("l", "a", "b"),
    ("x1", "x2", "x3"),
    ("x", "y"),
    ("x",),
)
_FAMILIES = (["x", "y"], ["x", "y", "z"], ["lat", "lon"], ["b", "g", "r"], ["a", "b"], ["u", "v"])


def find_columns(keys: str, table: Columns) -> list[int]:
    """The indices of the names, numbers and ranges such as 2-9 that ``--columns`` lists."""
    indices: list[int] = []
    for key in map(str.strip, keys.split(",")):
        ends = re.fullmatch(r"(\d+)-(\d+)", key)
        if ends is None or key in map(bare_name, table.names):
            indices.append(find_column(key, table, "--columns"))
            continue
        first, last = (find_column(end, table, "--columns") for end in ends.groups())
        if first > last:
            raise ValueError(f"--columns {key}: give the lower number first")
        indices.extend(range(first, last + 1))
    return indices


def find_column(key: str, table: Columns, option: str) -> int:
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
    found = [i for i, name in enumerate(table.names) if _names.axis_of(name) == key.casefold()]
    if key and len(found) == 1:
        return found[0]
    if not any(table.names):
        raise ValueError(f"{option} {key!r}: there is no header, so give numbers, 1 to {count}")
    raise ValueError(f"{option} {key!r}: {table.origin} names only {listed(table.names)}")


def listed(names: Sequence[str]) -> str:
    """Names as a message shows them."""
    return ", ".join(map(quoted, names[:8])) + (", ..." if len(names) > 8 else "")


def evident_axes(table: Columns, columns: list[int]) -> list[int]:
    """The coordinates among ``columns``, where the file leaves no doubt about them."""
    if not columns:
        raise ValueError("no column is left for the coordinates")
    names = table.names
    if table.is_matrix:
        return columns
    if not any(bare_name(names[index]) for index in columns) and len(columns) <= 2:
        if len(columns) == 2 and _numbers_the_rows(table.values(columns)[:, 0], least=10):
            warnings.warn(
                f"column {columns[0] + 1} numbers the rows, yet is read as a coordinate; "
                "choose with --columns",
                stacklevel=1,
            )
        return columns

    # Under a header, a column with no name is pandas' or R's row label if it comes first.
    labels = [i for i in columns if _names.is_label(names[i]) and (names[i] or i == columns[0])]
    ids = [i for i in columns if _names.is_id(names[i])]
    kept = [i for i in columns if i not in labels + ids]
    bare = [bare_name(names[index]) for index in kept]
    for axes in _ORDERED:
        if sorted(bare) == sorted(axes):
            return [kept[bare.index(axis)] for axis in axes]
    if all(bare) and not any(_names.is_count(names[index]) for index in kept):
        if sorted(_names.axis_of(names[index]) for index in kept) in _FAMILIES:
            return kept
        if len(kept) == 2 and not _may_count_or_number(table, kept):
            return kept
        if len(kept) == 1 and not labels and not any(_has_fractions(table, i) for i in ids):
            return kept
    raise ValueError(_question(table, columns))


def _may_count_or_number(table: Columns, pair: list[int]) -> bool:
    """Whether one of two columns could be the other's weights or ids."""
    if any(_names.is_amount(table.names[index]) for index in pair):
        return True
    if any(_names.is_ordinal(table.names[i]) and not _has_fractions(table, i) for i in pair):
        return True
    return _numbers_the_rows(table.values(pair)[:, 0], least=3)


def _numbers_the_rows(values: Floats, least: int) -> bool:
    if len(values) < least or values[0] % 1 or values[-1] != values[0] + len(values) - 1:
        return False
    return bool((values[1:] == values[:-1] + 1).all())


def _has_fractions(table: Columns, index: int) -> bool:
    try:
        values = table.values([index])
    except ValueError:
        return False
    return bool((values != np.rint(values)).any())


def _question(table: Columns, columns: list[int]) -> str:
    names, count = [table.names[index] for index in columns], len(table.names)
    shown = f" ({listed(names)})" if any(names) else ""
    facts = f"{table.origin} has {count} column{'s' * (count > 1)}{shown}"
    if len(columns) == count == 3:
        return (
            f"{facts}: is one of them z, a weight or an id? Choose "
            "with --columns 1,2,3, or --columns 1,2 --weights 3, or --columns 2,3"
        )
    facts += ", and which are coordinates is unclear"
    if len(columns) == 2:
        first, second = columns
        if _names.is_count(names[0]) or _names.is_amount(names[0]):
            first, second = second, first
        return (
            f"{facts}; give --weights {second + 1} if {label(table.names, second)} holds weights, "
            f"or --columns {second + 1} or --columns {columns[0] + 1},{columns[1] + 1}"
        )
    example = f", as in --columns {columns[0] + 1}-{columns[-1] + 1}" if len(columns) > 3 else ""
    return f"{facts}; choose them with --columns{example}, and any weights with --weights"


def matching_order(names: Sequence[str], model: Sequence[str]) -> list[int] | None:
    """The order that puts ``names`` as in ``model``, if both name the same axes."""
    for simplify in (str.casefold, bare_name, _names.axis_of):
        own, wanted = [*map(simplify, names)], [*map(simplify, model)]
        position = {name: index for index, name in enumerate(own)}
        if len(position) == len(own) and sorted(own) == sorted(wanted):
            return [position[name] for name in wanted]
    return None


def are_crossed(names: Sequence[str], model: Sequence[str]) -> bool:
    """Whether pairing by position would set an axis against another, though both files have it."""
    for simplify in (str.casefold, bare_name, _names.direction_of):
        own, wanted = [*map(simplify, names)], [*map(simplify, model)]
        shared = {name for name in {*own} & {*wanted} if own.count(name) == wanted.count(name) == 1}
        if any(own.index(name) != wanted.index(name) for name in shared - {""}):
            return True
    return False
