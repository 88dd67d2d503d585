"""Arrays of records, which give kernels named fields in few arguments."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rms_ot._arrays import Ints
from rms_ot.runtime.parallel import checkpoint

# A structured array. Python reads a field as ``array["name"]``, a kernel as ``array[k].name``.
Records = Any


def integer_record(names: str, width: str = "i4") -> np.dtype[np.void]:
    """A record of integer fields, named by the words of ``names``."""
    return np.dtype([(name, width) for name in names.split()])


def spans(start: Ints, stop: Ints) -> Ints:
    """The ranges ``start[k]:stop[k]``, one after another."""
    length = stop - start
    return np.arange(length.sum()) + np.repeat(stop - np.cumsum(length), length)


def slices(count: int, size: int) -> Iterator[slice]:
    """Cut ``range(count)`` into short runs of work, between which a solve can be stopped."""
    for start in range(0, count, size):
        checkpoint()
        yield slice(start, start + size)


def distinct(values: Ints) -> Ints:
    """The values, sorted and without repeats: ``np.unique``, but faster when large."""
    values = np.sort(values)
    is_new = np.ones(len(values), np.bool_)
    is_new[1:] = values[1:] != values[:-1]
    return values[is_new]


def runs(keys: Ints) -> tuple[Ints, Ints]:
    """The start and stop of each run of equal keys."""
    cuts = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    return np.append(0, cuts), np.append(cuts, len(keys))
