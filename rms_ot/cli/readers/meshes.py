"""The vertices of PLY, OBJ, OFF and PTS files, each once and in the file's order.

trimesh builds meshes for display: it splits vertices along seams, repeats them for each material
and drops those that no face uses. So it is shown the vertices alone. It also trusts the counts in
a header, so those are checked here.
"""

import importlib
import io
import re
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.cli.readers.arrays import from_array
from rms_ot.cli.readers.columns import Columns
from rms_ot.cli.readers.text.columns import from_text
from rms_ot.cli.readers.text.numbers import quoted
from rms_ot.cli.readers.text.rows import Layout

_XYZ = ["x", "y", "z"]
_RESAVE = "save it again as PLY from a mesh editor, or as CSV"
_COMMENTS = r"(?:\s|#.*+)*+"
_NUMBER = r"[ \t]+[-+.\d][-+.\deE]*"
_NUMBERS = re.compile(rf"({_NUMBER})+[ \t]*")
_FLOAT = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_VERTEX = re.compile(rf"{_FLOAT} {_FLOAT} {_FLOAT}", re.ASCII | re.IGNORECASE)
# A weight or a colour, which may be NaN as any C library prints it.
_EXTRA = re.compile(rf"{_FLOAT}|[-+]?nan\(\w*\)", re.IGNORECASE)

_PLY = re.compile(rb"(?:\xef\xbb\xbf)?(?i:ply)\s+(?:comment.*\s+)*format\s+(ascii|binary_\w+)")
_PLY_BYTES = {"char": 1, "short": 2, "int": 4, "float": 4, "double": 8}

_OFF = re.compile(rf"{_COMMENTS}(?:ST)?C?N?(4?n?)OFF(?= BINARY|{_COMMENTS}\d+\s+\d)")

_OBJ_START = re.compile(rf"{_COMMENTS}(v[nt]?|[ogs]|mtllib|usemtl)\s")
_OBJ_VERTEX = re.compile(rf"^[ \t]*v({_NUMBER}){{3}}", re.MULTILINE)
_OBJ_OTHER_NUMBERS = re.compile(rf"^[ \t]*(v[cnpt]|[flp]){_NUMBER}", re.MULTILINE)
_OBJ_KEYWORD = re.compile(
    r"v[cnpt]?|[flpogs]|mg|(mtl|map)lib|use(mtl|map)|cstype|deg|bmat|step|curv2?|surf|parm|trim"
    r"|hole|scrv|sp|end|con|bevel|[cd]_interp|lod|(shadow|trace)_obj|[cs]tech"
)

_PTS_COUNT = re.compile(r"[ \t]*(\d{1,12})[ \t]*\n(?=(.*))")
_PTS_HEADERS = {3: "x y z", 4: "x y z intensity", 6: "x y z r g b", 7: "x y z intensity r g b"}


def is_ply(data: bytes) -> bool:
    """Whether the file starts as PLY does."""
    return _PLY.match(data) is not None


def from_ply(data: bytes) -> Columns:
    """The vertices of a PLY file, in text or binary."""
    start, end = _PLY.match(data), re.search(rb"^end_header[ \t]*\r?\n", data, re.MULTILINE)
    if start is None or end is None:
        raise ValueError("the PLY header is truncated")
    encoding, body = start[1].decode(), data[end.end() :]
    elements = _ply_elements(data[: end.start()].decode("latin-1"))
    count, properties = elements.get("vertex", (0, []))
    if next(iter(elements), "") != "vertex" or any(len(words) != 2 for words in properties):
        raise ValueError(f"the PLY file does not start with plain vertices; {_RESAVE}")
    if not {name for _, name in properties}.issuperset(_XYZ):
        raise ValueError("the PLY file's vertices have no x, y and z")

    if encoding == "ascii":
        rows = _statements(body.decode("latin-1"))
        _check_count("PLY", "rows", len(rows), sum(count for count, _ in elements.values()))
        _check_widths("PLY", rows[:count], len(properties))
        places = [[name for _, name in properties].index(axis) for axis in _XYZ]
        body = "\n".join(_coordinates("PLY", rows[:count], places)).encode()
        properties = [["double", axis] for axis in _XYZ]  # keep every digit
    else:
        size = count * sum(_ply_bytes(kind) for kind, _ in properties)
        if len(body) < size or (len(elements) == 1 and body[size:].strip()):
            _check_count("PLY", "bytes of vertices", len(body), size)
        body = body[:size]
    header = ["ply", f"format {encoding} 1.0", f"element vertex {count}"]
    header += [f"property {kind} {name}" for kind, name in properties]
    content = "\n".join([*header, "end_header\n"]).encode() + body
    return from_array(_load("PLY", content, count), "PLY vertices", _XYZ)


def _ply_elements(header: str) -> dict[str, tuple[int, list[list[str]]]]:
    """For each element, its count and the words that declare each property."""
    elements: dict[str, tuple[int, list[list[str]]]] = {}
    properties: list[list[str]] = []
    for keyword, *words in filter(None, map(str.split, header.split("\n"))):
        if keyword == "element" and len(words) == 2 and words[1].isdecimal():
            properties = []
            elements[words[0]] = (int(words[1]), properties)
        elif keyword == "property":
            properties.append(words)
    return {name: element for name, element in elements.items() if element[0] or name == "vertex"}


def _ply_bytes(kind: str) -> int:
    if sized := re.fullmatch(r"(?:u?int|float)(8|16|32|64)", kind):
        return int(sized[1]) // 8
    if kind.removeprefix("u") not in _PLY_BYTES:
        raise ValueError(f"the PLY header has the unknown type {quoted(kind)}")
    return _PLY_BYTES[kind.removeprefix("u")]


def is_off(text: str) -> bool:
    """Whether the file starts as OFF does."""
    return _OFF.match(text) is not None


def from_off(text: str) -> Columns:
    """The vertices of an OFF file. Its counts may follow the keyword without a break."""
    start = _OFF.match(text)
    counts, *rows = _statements(text[start.end() if start else 0 :])
    sizes = re.match(r"(\d+)\s+(\d+)\b", counts)
    if start is None or start[1] or sizes is None:
        raise ValueError(f"only OFF files in text, with 3 coordinates, are read; {_RESAVE}")
    count, faces = map(int, sizes.groups())
    _check_count("OFF", "rows", len(rows), count + faces)
    _check_widths("OFF", rows[:count], max(3, len(rows[0].split()) if rows else 0))
    content = "\n".join(["OFF", f"{count} 0 0", *_coordinates("OFF", rows[:count])])
    return from_array(_load("OFF", content.encode(), count), "OFF vertices", _XYZ)


def is_obj(text: str) -> bool:
    """Whether the file starts with an OBJ statement, and has a vertex."""
    return bool(_OBJ_START.match(text) and _OBJ_VERTEX.search(text))


def has_only_vertices(text: str) -> bool:
    """Whether an OBJ file is without faces, normals and texture coordinates."""
    return _OBJ_OTHER_NUMBERS.search(text) is None


def from_obj(text: str) -> Columns:
    """The vertices of an OBJ file. As on its lines, x, y and z are columns 2 to 4."""
    rows = []
    for statement in _statements(text.replace("\\\n", " ")):
        keyword, *words = statement.split()
        if not _OBJ_KEYWORD.fullmatch(keyword):
            raise ValueError(f"the OBJ file has the unknown statement {quoted(statement)}")
        if keyword == "v":
            # A weight or a colour may follow. Anything else is damage, left for the check below.
            has_extras = len(words) > 3 and all(map(_EXTRA.fullmatch, words[3:]))
            rows.append(" ".join(words[:3] if has_extras else words))
    _check_widths("OBJ", rows, 3)
    content = "".join(f"v {row}\n" for row in _coordinates("OBJ", rows))
    vertices = _load("OBJ", content.encode(), len(rows))
    table = from_array(np.pad(vertices, [(0, 0), (1, 0)]), "OBJ vertices", ["v", *_XYZ])

    def values(chosen: list[int]) -> Floats:
        if 0 in chosen:
            raise ValueError("column 1 of an OBJ file is the letter v; give --columns x,y,z")
        return table.values(chosen)

    return table._replace(axes=[1, 2, 3], values=values, without_numbers=lambda: {0: ""})


def from_pts(text: str) -> Columns | None:
    """The points of a PTS file, whose first line counts the others; None for any other file."""
    start = _PTS_COUNT.match(text)
    header = _PTS_HEADERS.get(len(start[2].split())) if start else None
    if not start or not header or text.rstrip().count("\n") != int(start[1]):
        return None
    if not _NUMBERS.fullmatch(" " + start[2]):
        return None
    table = from_text(f"{header}\n{text[start.end() :]}", Layout(True, " ", "."))
    return table._replace(format="PTS", axes=[0, 1, 2], header_line=None)


def _statements(text: str) -> list[str]:
    """The lines, without comments, padding and blank ones."""
    return list(filter(None, map(str.strip, re.sub("#.*", "", text).split("\n"))))


def _check_count(kind: str, what: str, found: int, declared: int) -> None:
    if found != declared:
        raise ValueError(
            f"the {kind} file is truncated or damaged: "
            f"it has {found:,} {what} where its header declares {declared:,}"
        )


def _check_widths(kind: str, rows: list[str], width: int) -> None:
    for number, row in enumerate(rows, 1):
        if len(row.split()) != width:
            raise ValueError(f"{kind} vertex {number}, {quoted(row)}, is not {width} numbers")


def _coordinates(kind: str, rows: list[str], places: Sequence[int] = (0, 1, 2)) -> list[str]:
    """Each row's x, y and z. Before version 2.3, NumPy would only warn at a damaged one."""
    vertices = [" ".join(itemgetter(*places)(row.split())) for row in rows]
    for number, vertex in enumerate(vertices, 1):
        if not _VERTEX.fullmatch(vertex):
            raise ValueError(f"the {kind} file has a damaged vertex {number}, {quoted(vertex)}")
    return vertices


def _load(kind: str, content: bytes, count: int) -> Floats:
    if count == 0:
        raise ValueError(f"the {kind} file has no vertices")
    try:
        module = importlib.import_module(f"trimesh.exchange.{kind.lower()}")
    except ImportError:
        raise ValueError(f"reading {kind} needs trimesh: pip install 'rms-ot[mesh]'") from None
    try:
        with np.errstate(all="ignore"):
            mesh = getattr(module, f"load_{kind.lower()}")(io.BytesIO(content))
            return np.asarray(mesh["vertices"], np.float64).reshape(count, 3)
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"the {kind} file has a damaged vertex: {error}") from error
