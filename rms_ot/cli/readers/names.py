"""What a column's name says about its contents."""

import re

from rms_ot.cli.readers.table import bare_name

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

_LABELS = {"", "#", "idx", "index", "label", "name", "no", "no.", "row", "unnamed: 0"}
_ID = re.compile(
    r"identifier|(cell|geo|item|node|object|particle|point|pt|record|row|sample|site|station"
    r"|track|user|[fgopu]|[gu]u)?id"
)
_COUNT = re.compile(
    r"(count|weight|occurrence)s?|cnt|freqs?|frequenc(y|ies)|mass|probs?|probabilit(y|ies)|pmf"
    r"|multiplicity|tally|anzahl|h(ä|ae)ufigkeit|effectif|fréquence|frecuencia"
)
_AMOUNT = re.compile(
    r"amount|density|pdf|frac(tion)?|intensity|pct|percent(age)?|pop(ulation)?|prop(ortion)?"
    r"|qty|quantity|share|total|wg?t|gewicht|poids|peso"
)
_ORDINAL = re.compile(
    r"n|no|nr|num|number|nummer|idx|index|key|code|serial|rank|label|class|cluster|group|category"
)


def axis_of(name: str) -> str:
    """One spelling for the names of an axis, as "lat" for "Latitude (deg)"; else the bare name."""
    words = _words(name)
    axes = {_AXIS_OF[word] for word in words if word in _AXIS_OF}
    if geographic := axes & {"lat", "lon"}:
        axes = geographic
    elif len(words) > 1:
        axes -= {"col", "row"}  # as in "column 1"
    return axes.pop() if len(axes) == 1 else bare_name(name)


def direction_of(name: str) -> str:
    """As ``axis_of``, but longitude and a grid's column are x, and latitude and its row are y."""
    axis = axis_of(name)
    return _DIRECTION_OF.get(axis, axis)


def is_id(name: str) -> bool:
    """Whether the column identifies its rows, as ``point_id`` or ``OBJECTID`` does."""
    words = _words(name)
    return bool(words) and (words[0] == "id" or _ID.fullmatch(words[-1]) is not None)


def is_label(name: str) -> bool:
    """Whether the column labels its rows. Beside a single other column, it may be a position."""
    return bare_name(name) in _LABELS


def is_count(name: str) -> bool:
    """Whether the column is named as weights are."""
    return bare_name(name) == "w" or any(map(_COUNT.fullmatch, _words(name)))


def is_amount(name: str) -> bool:
    """Whether the column may be the weights of another, or a measurement in its own right."""
    return bare_name(name) in ("p", "%") or any(map(_AMOUNT.fullmatch, _words(name)))


def is_ordinal(name: str) -> bool:
    """Whether whole numbers under this name are likely to count or to classify."""
    return any(map(_ORDINAL.fullmatch, _words(name)))


def _words(name: str) -> list[str]:
    """The words of a name in snake case, camel case or prose, without its unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", bare_name(spaced))
