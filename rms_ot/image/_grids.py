"""Density maps that are stored as numbers, not as images."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

NPY_MAGIC = b"\x93NUMPY"
GRID_SUFFIXES = (".npy", ".csv", ".tsv", ".txt")


def parse_npy(data: bytes) -> NDArray[Any]:
    """The array in a .npy file, which is never unpickled."""
    try:
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header reaches Python's own parser, and fails many ways
        if "allow_pickle" in str(error) and "Object arrays" in str(error):
            raise ValueError(
                "holds pickled objects, which are never loaded; save numbers"
            ) from None
        raise ValueError(f"the .npy file is truncated or damaged: {error}") from error


def load_grid(path: str | os.PathLike[str]) -> NDArray[Any]:
    """The array in a .npy file, or in text as ``numpy.savetxt`` writes it."""
    data = Path(path).read_bytes()
    try:
        return parse_npy(data) if data.startswith(NPY_MAGIC) else _parse_text(data)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error


def _parse_text(data: bytes) -> NDArray[Any]:
    remedy = "load it yourself and give the array, or use 'rms-ot spatial'"
    try:
        lines = data.decode("utf-8-sig").splitlines()
        rows = [row for line in lines if (row := line.strip()) and not row.startswith("#")]
        with warnings.catch_warnings(action="ignore"):  # of an empty file, which is refused later
            delimiter = "," if any("," in row for row in rows) else None
            grid = np.loadtxt(rows, comments=None, delimiter=delimiter, ndmin=2)
    except ValueError as error:
        raise ValueError(f"not a bare grid of numbers ({error}); {remedy}") from error
    numbers = [str(column) for column in range(grid.shape[1])]
    if len(rows) > 1 and len(numbers) > 2 and rows[0].replace(",", " ").split() == numbers:
        raise ValueError(f"the first row could be column numbers or masses; {remedy}")
    return grid
