"""The little that a column's name can tell: an axis, a row's label, or weights.

No list can know every name. These hold only the conventions, and any other column of numbers is
a coordinate.
"""

import re

UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$", re.DOTALL)

_AXIS_WORDS = {
    "lon": "lon long lng longitude longitud longitudine längengrad laengengrad",
    "lat": "lat latitude latitud latitudine breitengrad",
    "x": "x xcoord coordx xpos posx east easting",
    "y": "y ycoord coordy ypos posy north northing",
    "z": "z zcoord coordz zpos posz",
    "col": "col column",
    "row": "row",
    "r": "r red",
    "g": "g green",
    "b": "b blue",
}
_AXIS_OF = {word: axis for axis, words in _AXIS_WORDS.items() for word in words.split()}
_DIRECTION_OF = {"lon": "x", "lat": "y", "col": "x", "row": "y"}

_LABEL = re.compile(r"|#|idx|index|label|name|no\.?|row|row[._]?names?|unnamed: 0")
_ID = re.compile(
    r"identifier|(cell|geo|item|node|object|particle|point|pt|record|row|sample|site|station"
    r"|track|user|[fgopu]|[gu]u)?id"
)
_WEIGHTS = re.compile(r"counts?|frequency|mass|probability|w|weights?")
_PERHAPS_WEIGHTS = re.compile(r"cnt|freq|n|prob")


def bare_name(name: str) -> str:
    """A column's name without case, padding or a unit in brackets."""
    return UNIT.sub("", name.strip()).casefold()


def spelling_of(name: str) -> str:
    """One spelling for ``Sepal.Width``, ``sepal_width`` and ``SepalWidth (cm)``."""
    return "".join(_words(name)) or bare_name(name)


def axis_of(name: str) -> str:
    """One name for an axis, as "lat" for "GPSLatitude (deg)"; else the name's spelling."""
    words = [re.sub(r".*(?=(latitude|longitude)$)", "", word) for word in _words(name)]
    axes = {_AXIS_OF[word] for word in words if word in _AXIS_OF}
    if geographic := axes & {"lat", "lon"}:
        axes = geographic
    elif len(words) > 1:
        axes -= {"col", "row"}  # as in "column 1"
    return axes.pop() if len(axes) == 1 else spelling_of(name)


def direction_of(name: str) -> str:
    """As ``axis_of``, but longitude and a grid's column are x, and latitude and its row are y."""
    axis = axis_of(name)
    return _DIRECTION_OF.get(axis, axis)


def is_label(name: str) -> bool:
    """Whether the column labels its rows, as ``index``, ``point_id`` or ``OBJECTID`` does."""
    if _LABEL.fullmatch(bare_name(name)):
        return True
    words = _words(name)
    return bool(words) and (words[0] == "id" or _ID.fullmatch(words[-1]) is not None)


def is_weights(name: str) -> bool:
    """Whether the whole name is one that weights have. With a unit, it is a measurement."""
    return _WEIGHTS.fullmatch(name.casefold()) is not None


def may_be_weights(name: str) -> bool:
    """Whether the name is short for one that weights have, and for other things too."""
    return _PERHAPS_WEIGHTS.fullmatch(name.casefold()) is not None


def _words(name: str) -> list[str]:
    """The words of a name in snake case, camel case or prose, without its unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", bare_name(spaced))
