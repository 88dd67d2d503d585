"""Which coordinates answer to each other across files."""

from collections import Counter
from collections.abc import Sequence

from rms_ot.cli.readers.names import axis_of, bare_name, direction_of, spelling_of
from rms_ot.cli.readers.points import PointFile
from rms_ot.cli.readers.reading import described, listed


def check_dimensions(files: Sequence[PointFile], paths: Sequence[str]) -> None:
    """Refuse files that have different numbers of coordinates."""
    first = files[0]
    for file, path in zip(files, paths, strict=True):
        if len(file.axes) == len(first.axes):
            continue
        others = {name.casefold() for name in file.axes}
        shared = [name for name in first.axes if name.isidentifier() and name.casefold() in others]
        example = f" {','.join(shared)}" if 0 < len(set(shared)) == len(shared) else ""
        raise ValueError(
            f"{paths[0]} has {len(first.axes)} coordinates but {path} has {len(file.axes)}: "
            f"{described(first.reading.columns)} against {described(file.reading.columns)}; "
            f"choose as many in each with --columns{example}"
        )


def align_axes(files: Sequence[PointFile], paths: Sequence[str]) -> list[PointFile]:
    """Put each file's coordinates in the order of the first file that names the same axes."""
    models: dict[tuple[str, ...], str] = {}
    aligned = []
    for file, path in zip(files, paths, strict=True):
        order = next(filter(None, (_matching_order(file.axes, model) for model in models)), None)
        if order and order != sorted(order):
            reading = file.reading._replace(columns=[file.reading.columns[i] for i in order])
            file = file._replace(points=file.points[:, order], reading=reading)
        for model, other in models.items():
            if _are_crossed(file.axes, model):
                crossing = _crossing(other, model, path, file.axes)
                raise ValueError(f"{crossing}; pair them with one --columns for each file")
        models.setdefault(tuple(file.axes), path)
        aligned.append(file)
    return aligned


def crossed_axes(files: Sequence[PointFile], paths: Sequence[str]) -> list[str]:
    """A warning for each file in which one choice of columns, made for all, pairs unlike axes."""
    return [
        f"{_crossing(paths[0], files[0].axes, path, file.axes)}; they are paired in that order"
        for file, path in zip(files[1:], paths[1:], strict=True)
        if _are_crossed(file.axes, files[0].axes)
    ]


def _matching_order(names: Sequence[str], model: Sequence[str]) -> list[int] | None:
    """The order that puts ``names`` as in ``model``, if both name the same axes."""
    for simplify in (str, str.casefold, bare_name, spelling_of, axis_of):
        own, wanted = [*map(simplify, names)], [*map(simplify, model)]
        position = {name: index for index, name in enumerate(own)}
        if len(position) == len(own) and sorted(own) == sorted(wanted):
            return [position[name] for name in wanted]
    return None


def _are_crossed(names: Sequence[str], model: Sequence[str]) -> bool:
    """Whether pairing by position would set an axis against another, though both files have it."""
    if list(names) == list(model):
        return False
    for simplify in (str.casefold, bare_name, spelling_of, direction_of):
        own, wanted = _places([*map(simplify, names)]), _places([*map(simplify, model)])
        if any(own[name] != wanted[name] for name in own.keys() & wanted.keys()):
            return True
    return False


def _places(names: list[str]) -> dict[str, int]:
    """The position of each name that occurs once."""
    times = Counter(names)
    return {name: index for index, name in enumerate(names) if name and times[name] == 1}


def _crossing(first: str, model: Sequence[str], second: str, names: Sequence[str]) -> str:
    return f"{first} has {listed(model)} where {second} has {listed(names)}"
