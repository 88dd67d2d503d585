"""The subcommands. Each reads its inputs, writes its files and returns the text to print."""

import io
import sys
from argparse import Namespace
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from PIL import Image

from rms_ot._many import Cloud, as_distances, solve_pairs
from rms_ot._problem import Ground
from rms_ot._result import Transport
from rms_ot._solve import check_options, solve
from rms_ot.cli import _reports
from rms_ot.cli._arguments import STANDARD_INPUT, UsageError
from rms_ot.cli._outputs import check_outputs, write_all
from rms_ot.cli.readers.images import read_density, read_picture
from rms_ot.cli.readers.points import Choice, align_axes, read_points, warn_of_crossed_axes
from rms_ot.cli.readers.sources import display_name
from rms_ot.cli.readers.table import Layout
from rms_ot.image._clouds import color_cloud, pixel_cloud
from rms_ot.image._transfer import recolor

_AXES = {"lab": ["L*", "a*", "b*"], "ab": ["a*", "b*"], "rgb": ["R", "G", "B"]}
_UNITS = {"lab": "CIELAB units", "ab": "CIELAB units", "rgb": "RGB units"}
_OPTIONS = {  # those that only some kinds of input take
    "points": ("columns", "weights", *Layout._fields),
    "colors": ("space",),
    "spatial": Layout._fields,
}
_WITHOUT_ALPHA = ("BMP", "JPEG", "MPO", "PCX", "PPM")


def compare(arguments: Namespace) -> str:
    """``points``, ``colors`` and ``spatial``."""
    kind = arguments.command
    _check_arguments(arguments)
    (first, second), axes = _read_clouds(arguments, kind)
    options = _solve_options(arguments, kind)
    result = solve(first.points, second.points, first.weights, second.weights, **options)

    files = _plan_file(arguments, result)
    if arguments.plot:
        from rms_ot.cli._plots import draw_moves, render

        figure = draw_moves([first, second], result, axes, kind)
        files[arguments.plot] = render(figure, arguments.plot)
    write_all(files)
    return _report(arguments, result, kind)


def transfer(arguments: Namespace) -> str:
    """``transfer``."""
    _check_arguments(arguments)
    image_format = _image_format(arguments.output)
    if image_format not in Image.SAVE:
        raise UsageError(f"-o {arguments.output}: end the name in .png, .jpg, .tif or .webp")
    source, reference = map(read_picture, arguments.files)
    if source.alpha is not None and image_format in _WITHOUT_ALPHA:
        if not source.is_opaque():
            raise ValueError(f"{image_format} cannot hold the transparency of {source.name}")
        source = source._replace(alpha=None)
    options = _solve_options(arguments, "colors")
    picture, result = recolor(source, reference, _space(arguments), arguments.smooth, **options)

    image, buffer = picture.to_pillow(), io.BytesIO()
    is_lossy = image_format in ("AVIF", "JPEG", "WEBP")
    image.save(buffer, image_format, **({"quality": 95} if is_lossy else {}))
    files = {arguments.output: buffer.getvalue(), **_plan_file(arguments, result)}
    if arguments.plot:
        from rms_ot.cli._plots import draw_images, render

        panels = {"source": source.to_pillow(), "reference": reference.to_pillow(), "result": image}
        files[arguments.plot] = render(draw_images(panels), arguments.plot)
    write_all(files)
    return _report(arguments, result, "colors")


def pairwise(arguments: Namespace) -> str:
    """``pairwise``."""
    names = arguments.files
    if len(names) < 2:
        raise UsageError("pairwise needs at least two files")
    named = (name.removesuffix(".gz") for name in names if name != STANDARD_INPUT)
    kind = arguments.kind or ("colors" if all(map(_image_format, named)) else "points")
    for option in (*_OPTIONS["colors"], *_OPTIONS["points"]):
        if option not in _OPTIONS[kind] and getattr(arguments, option) is not None:
            raise UsageError(f"--{option} does not apply to --kind {kind}")
    _check_arguments(arguments)
    clouds, _ = _read_clouds(arguments, kind)
    bounds = solve_pairs(clouds, None, None, _solve_options(arguments, kind))

    distances = as_distances(bounds.cost, arguments.p)
    table = _reports.matrix_as_csv(distances, names)
    files = {}
    if arguments.output:
        # Excel reads UTF-8 only behind a byte-order mark.
        encoding = "ascii" if table.isascii() else "utf-8-sig"
        files[arguments.output] = table.encode(encoding, "backslashreplace")
    if arguments.plot:
        from rms_ot.cli._plots import draw_matrix, render

        files[arguments.plot] = render(draw_matrix(distances, names), arguments.plot)
    write_all(files)
    ground = _ground(arguments)
    if arguments.json:
        return _reports.as_json(bounds, _context(arguments, kind), ground)
    if arguments.output:
        return _reports.pairs_as_text(bounds, names, ground)
    if sys.stdout.isatty():
        return f"{table}\n{_reports.pairs_as_text(bounds, names, ground)}"
    return table.rstrip("\n")


COMMANDS: dict[str, Callable[[Namespace], str]] = {
    "points": compare,
    "colors": compare,
    "spatial": compare,
    "transfer": transfer,
    "pairwise": pairwise,
}


def _check_arguments(arguments: Namespace) -> None:
    """Refuse bad options and outputs before any file is read."""
    try:
        check_options(0.0, arguments.method, arguments.seed, arguments.threads, *_ground(arguments))
    except ValueError as error:
        raise UsageError(str(error)) from None
    check_outputs([arguments.output, arguments.plan, arguments.plot], arguments.files)
    if arguments.plot:
        if find_spec("matplotlib") is None:
            raise ValueError("--plot needs Matplotlib: pip install 'rms-ot[plot]'")
        from rms_ot.cli._plots import check_format

        check_format(arguments.plot)


def _image_format(path: str) -> str:
    """Pillow's name for the format that a file's extension stands for, or an empty string."""
    return Image.registered_extensions().get(Path(path).suffix.lower(), "")


def _space(arguments: Namespace) -> str:
    return arguments.space or "lab"


def _ground(arguments: Namespace) -> Ground:
    return Ground(arguments.p, arguments.metric)


def _solve_options(arguments: Namespace, kind: str) -> dict[str, Any]:
    eps = arguments.eps
    if eps is None:
        eps = 0.0 if kind == "points" else 0.01
    return {
        "eps": eps,
        "p": arguments.p,
        "metric": arguments.metric,
        "method": arguments.method,
        "seed": arguments.seed,
        "threads": arguments.threads,
        "progress": sys.stderr.isatty(),
    }


def _read_clouds(arguments: Namespace, kind: str) -> tuple[list[Cloud], list[str]]:
    """One cloud for each input, and the names of the coordinates."""
    if kind == "points":
        return _read_point_files(arguments)
    if kind == "spatial":
        densities = (read_density(path, _layout(arguments)) for path in arguments.files)
        return [Cloud(*pixel_cloud(density), density.name) for density in densities], ["x", "y"]
    space, pictures = _space(arguments), map(read_picture, arguments.files)
    return [Cloud(*color_cloud(picture, space), picture.name) for picture in pictures], _AXES[space]


def _layout(arguments: Namespace) -> Layout:
    return Layout(arguments.header, arguments.delimiter, arguments.decimal)


def _read_point_files(arguments: Namespace) -> tuple[list[Cloud], list[str]]:
    paths, layout = arguments.files, _layout(arguments)
    choices = map(
        Choice, _for_each_file(arguments, "columns"), _for_each_file(arguments, "weights")
    )
    files = [read_points(path, choice, layout) for path, choice in zip(paths, choices, strict=True)]
    names = [*map(display_name, paths)]
    for name, file in zip(names, files, strict=True):
        if len(file.axes) != len(files[0].axes):
            raise ValueError(
                f"{names[0]} has {len(files[0].axes)} coordinates but {name} has "
                f"{len(file.axes)}; choose as many in each with --columns"
            )
    if not arguments.columns:
        files = align_axes(files, names)
    elif len(arguments.columns) == 1 or not all(arguments.columns):
        warn_of_crossed_axes(files, names)
    clouds = [Cloud(f.points, f.weights, name) for f, name in zip(files, names, strict=True)]
    return clouds, files[0].axes


def _for_each_file(arguments: Namespace, option: str) -> list[str | None]:
    values, count = getattr(arguments, option) or [None], len(arguments.files)
    if len(values) not in (1, count):
        raise UsageError(f"give --{option} once, or once for each of the {count} files")
    return values * (count // len(values))


def _plan_file(arguments: Namespace, result: Transport) -> dict[str, bytes]:
    if not arguments.plan:
        return {}
    from scipy.sparse import save_npz

    buffer = io.BytesIO()
    save_npz(buffer, result.plan)
    return {arguments.plan: buffer.getvalue()}


def _context(arguments: Namespace, kind: str) -> dict[str, Any]:
    """What was solved, for the JSON record."""
    eps = _solve_options(arguments, kind)["eps"]
    context = {"files": arguments.files, "kind": kind, "eps": eps, "method": arguments.method}
    return {**context, "space": _space(arguments)} if kind == "colors" else context


def _report(arguments: Namespace, result: Transport, kind: str) -> str:
    if arguments.json:
        return _reports.as_json(result, _context(arguments, kind), _ground(arguments))
    unit = {"points": "", "colors": _UNITS[_space(arguments)], "spatial": "pixels"}[kind]
    return _reports.as_text(result, unit, _ground(arguments))
