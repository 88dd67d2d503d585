"""Reading point files."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats
from rms_ot.cli.readers import axes as _axes
from rms_ot.cli.readers import meshes as _meshes
from rms_ot.cli.readers.columns import Columns, from_array, from_text
from rms_ot.cli.readers.sources import named_errors, plain_path, read_bytes, refuse_other_formats
from rms_ot.cli.readers.table import Layout
from rms_ot.cli.readers.text import decode
from rms_ot.image._grids import NPY_MAGIC, parse_npy


class Choice(NamedTuple):
    """The columns that the user asked for, as typed."""

    columns: str | None = None
    weights: str | None = None


class PointFile(NamedTuple):
    """The contents of a point file."""

    points: Floats
    weights: Floats | None  # total 1
    axes: list[str]  # the coordinates' names; empty strings where there are none


def read_points(path: str, choice: Choice, layout: Layout) -> PointFile:
    """Read a point file. Every refusal and warning names the file."""
    data = read_bytes(path)
    with named_errors(path):
        return parse_points(data, choice, layout, plain_path(path, data))


def parse_points(data: bytes, choice: Choice, layout: Layout, path: str | None = None) -> PointFile:
    """Read the bytes of a point file. Its content decides the format, whatever its name."""
    table = _table_in(data, choice, layout, path)
    mass = [_axes.find_column(choice.weights, table, "--weights")] if choice.weights else []
    if choice.columns:
        axes = _axes.find_columns(choice.columns, table)
    else:
        axes = _axes.evident_axes(table, [i for i in table.candidates() if i not in mass])
    if len({*axes, *mass}) < len(axes + mass):
        raise ValueError("--columns and --weights name one column twice")

    values = table.values(axes + mass)
    weights = _normalised(values[:, -1], lambda row: table.place(row, mass[0])) if mass else None
    points = np.ascontiguousarray(values[:, : len(axes)])
    return PointFile(points, weights, [table.names[index] for index in axes])


def _table_in(data: bytes, choice: Choice, layout: Layout, path: str | None) -> Columns:
    if data.startswith(NPY_MAGIC):
        return from_array(parse_npy(data))
    if _meshes.is_ply(data):
        return _meshes.from_ply(data)
    refuse_other_formats(data)
    text = decode(data)
    if _meshes.is_off(text):
        return _meshes.from_off(text)
    # With vertices alone an OBJ file is a table too, and --columns reads it as one.
    if _meshes.is_obj(text) and not (choice.columns and _meshes.has_only_vertices(text)):
        return _meshes.from_obj(text)
    return _meshes.from_pts(text) or from_text(text, layout, path)


def align_axes(files: Sequence[PointFile], paths: Sequence[str]) -> list[PointFile]:
    """Put each file's coordinates in the order of the first file that names the same axes."""
    models: dict[tuple[str, ...], str] = {}
    aligned = []
    for file, path in zip(files, paths, strict=True):
        orders = (_axes.matching_order(file.axes, model) for model in models)
        order = next(filter(None, orders), None)
        if order and order != sorted(order):
            file = file._replace(points=file.points[:, order], axes=[file.axes[i] for i in order])
        for model, other in models.items():
            if _axes.are_crossed(file.axes, model):
                crossing = _crossing(other, model, path, file.axes)
                raise ValueError(f"{crossing}; pair them with one --columns for each file")
        models.setdefault(tuple(file.axes), path)
        aligned.append(file)
    return aligned


def warn_of_crossed_axes(files: Sequence[PointFile], paths: Sequence[str]) -> None:
    """Warn if one choice of columns, made for all the files, pairs unlike axes."""
    for file, path in zip(files[1:], paths[1:], strict=True):
        if _axes.are_crossed(file.axes, files[0].axes):
            crossing = _crossing(paths[0], files[0].axes, path, file.axes)
            warnings.warn(f"{crossing}; they are paired in that order", stacklevel=1)


def _crossing(first: str, model: Sequence[str], second: str, names: Sequence[str]) -> str:
    return f"{first} has {_axes.listed(model)} where {second} has {_axes.listed(names)}"


def _normalised(weights: Floats, place: Callable[[int], str]) -> Floats:
    if weights.min() < 0:
        row = int(np.argmax(weights < 0))
        raise ValueError(f"{place(row)}: the weight {weights[row]:g} is negative")
    if not weights.any():
        raise ValueError("every weight is 0")
    weights = weights / weights.max()  # first, so that the total cannot overflow
    return weights / weights.sum()
