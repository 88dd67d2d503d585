"""The .cube format: keywords, then one line of RGB for each node, with red changing fastest."""

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.image.luts.lattice import Lattice, node_indices, plain_lattice

CUBE_NODES = 65  # the finest of the sizes that editors commonly take

_LARGEST = 256  # the format's own limit


def format_cube(lattice: Lattice) -> bytes:
    """The file for a map. It always spans the unit cube, as editors differ over other domains."""
    if not lattice.is_plain():
        lattice = plain_lattice(lattice(node_indices(CUBE_NODES) / (CUBE_NODES - 1)))
    values = lattice.table.transpose(2, 1, 0, 3).ravel().tolist()
    rows = "%.6f %.6f %.6f\n" * (len(values) // 3) % tuple(values)
    return f'TITLE "rms_ot colour map"\nLUT_3D_SIZE {len(lattice.table)}\n{rows}'.encode()


def parse_cube(data: bytes) -> Lattice:
    """The map in a file, in Adobe's dialect or in DaVinci Resolve's."""
    keywords: dict[str, list[str]] = {}
    rows: dict[int, str] = {}  # by line number
    for number, whole in enumerate(data.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
        line = whole.partition(b"#")[0].strip().decode("ascii", "replace")
        if line[:1].isalpha() and not rows:
            keyword, *words = line.split()
            keywords[keyword.upper()] = words
        elif line:
            rows[number] = line

    nodes = _size(keywords)
    if len(rows) != nodes**3:
        raise ValueError(
            f"LUT_3D_SIZE {nodes} needs {nodes**3:,} rows, and there are {len(rows):,}; "
            "the file is truncated or damaged"
        )
    table = _table(rows).reshape(nodes, nodes, nodes, 3).transpose(2, 1, 0, 3)
    low, high = _domain(keywords)
    return plain_lattice(table)._replace(origin=low, step=(high - low) / (nodes - 1))


def _size(keywords: dict[str, list[str]]) -> int:
    if "LUT_1D_SIZE" in keywords:
        raise ValueError("it holds a 1D table (LUT_1D_SIZE); export a 3D table without a shaper")
    if "LUT_3D_SIZE" not in keywords:
        raise ValueError("no LUT_3D_SIZE line comes before the rows, so it is not a .cube file")
    size = " ".join(keywords["LUT_3D_SIZE"])
    if not (size.isdigit() and 2 <= int(size) <= _LARGEST):
        raise ValueError(f"LUT_3D_SIZE must be a whole number from 2 to {_LARGEST}, not {size!r}")
    return int(size)


def _domain(keywords: dict[str, list[str]]) -> tuple[Floats, Floats]:
    """The colours of the first node and the last."""
    ends = _numbers(keywords.get("LUT_3D_INPUT_RANGE", ["0", "1"]), 2, "LUT_3D_INPUT_RANGE")
    low, high = (
        _numbers(keywords[keyword], 3, keyword) if keyword in keywords else np.full(3, end)
        for keyword, end in zip(("DOMAIN_MIN", "DOMAIN_MAX"), ends, strict=True)
    )
    if not (high - low > 1e-30).all():
        raise ValueError(f"the domain from {low.tolist()} to {high.tolist()} is empty")
    return low, high


def _table(rows: dict[int, str]) -> Floats:
    try:
        table = np.loadtxt(list(rows.values()))
        if table.shape[1:] == (3,) and _in_range(table):
            return table
    except ValueError:
        pass  # the slow way names the line
    return np.array([_numbers(row.split(), 3, f"line {number}") for number, row in rows.items()])


def _numbers(words: list[str], count: int, place: str) -> Floats:
    try:
        numbers = np.array(words, np.float64)
        if len(numbers) == count and _in_range(numbers):
            return numbers
    except ValueError:
        pass
    raise ValueError(f"{place} must have {count} finite numbers, not {' '.join(words)[:60]!r}")


def _in_range(numbers: Floats) -> bool:
    """Whether all are within the format's range, where no interpolation overflows."""
    return bool((np.abs(numbers) <= 1e37).all())
