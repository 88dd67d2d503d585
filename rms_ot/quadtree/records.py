"""Arrays of records, which give kernels named fields in few arguments."""

from typing import Any

import numpy as np

from rms_ot._arrays import Ints

# A structured array. Python reads a field as ``array["name"]``, a kernel as ``array[k].name``.
Records = Any


def integer_record(names: str, width: str = "i4") -> np.dtype[np.void]:
    """A record of integer fields, named by the words of ``names``."""
    return np.dtype([(name, width) for name in names.split()])


def spans(start: Ints, stop: Ints) -> Ints:
    """The ranges ``start[k]:stop[k]``, one after another."""
    length = stop - start
    return np.arange(length.sum()) + np.repeat(stop - np.cumsum(length), length)


def distinct(values: Ints) -> Ints:
    """Non-negative values, sorted and without repeats: ``np.unique``, but faster when large."""
    values = np.sort(values)
    return values[np.diff(values, prepend=-1) != 0]


def runs(keys: Ints) -> tuple[Ints, Ints]:
    """The start and stop of each run of equal keys."""
    cuts = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    return np.append(0, cuts), np.append(cuts, len(keys))
