"""The subcommands. Each reads its inputs, writes its files and returns the text to print."""

import contextlib
import io
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from rms_ot._pairwise import Cloud, solve_pairs
from rms_ot._result import Transport
from rms_ot._solve import solve
from rms_ot.cli import _reports
from rms_ot.cli._arguments import UsageError
from rms_ot.cli._outputs import check_outputs, write_all
from rms_ot.cli._points import Choice, align_axes, read_points
from rms_ot.cli._table import Layout

_AXES = {"lab": ["L*", "a*", "b*"], "ab": ["a*", "b*"], "rgb": ["R", "G", "B"]}
_UNITS = {"lab": "CIELAB units", "ab": "CIELAB units", "rgb": "RGB units"}
_POINT_OPTIONS = ("columns", "weights", "header", "delimiter", "decimal")
_WITHOUT_ALPHA = ("BMP", "JPEG", "MPO", "PCX", "PPM")


def compare(arguments: Namespace) -> str:
    """``points``, ``colors`` and ``spatial``."""
    kind = arguments.command
    _check_outputs(arguments)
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
    from rms_ot.image._picture import read
    from rms_ot.image._transfer import recolor

    _check_outputs(arguments)
    image_format = _image_format(arguments.output)
    if image_format not in Image.SAVE:
        raise UsageError(f"-o {arguments.output}: end the name in .png, .jpg, .tif or .webp")
    with _decoders_silenced():
        source, reference = (read(path, path) for path in arguments.files)
    if source.alpha is not None and image_format in _WITHOUT_ALPHA:
        if not source.is_opaque():
            raise ValueError(f"{image_format} cannot hold the transparency of {source.name}")
        source = source._replace(alpha=None)
    options = _solve_options(arguments, "colors")
    picture, result = recolor(source, reference, _space(arguments), **options)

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
    are_images = all(_image_format(name) for name in names)
    kind = arguments.kind or ("colors" if are_images else "points")
    unused = (["space"] if kind != "colors" else []) + [*_POINT_OPTIONS] * (kind != "points")
    for option in unused:
        if getattr(arguments, option) is not None:
            raise UsageError(f"--{option} does not apply to --kind {kind}")
    _check_outputs(arguments)
    clouds, _ = _read_clouds(arguments, kind)
    bounds = solve_pairs(clouds, None, None, _solve_options(arguments, kind))

    distances = np.sqrt(bounds.cost)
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
    if arguments.json:
        return _reports.as_json(bounds, _context(arguments, kind))
    if arguments.output:
        return _reports.pairs_as_text(bounds, names)
    if sys.stdout.isatty():
        return f"{table}\n{_reports.pairs_as_text(bounds, names)}"
    return table.rstrip("\n")


COMMANDS: dict[str, Callable[[Namespace], str]] = {
    "points": compare,
    "colors": compare,
    "spatial": compare,
    "transfer": transfer,
    "pairwise": pairwise,
}


def _check_outputs(arguments: Namespace) -> None:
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


def _solve_options(arguments: Namespace, kind: str) -> dict[str, Any]:
    eps = arguments.eps
    if eps is None:
        eps = 0.0 if kind == "points" else 0.01
    return {
        "eps": eps,
        "method": arguments.method,
        "seed": arguments.seed,
        "threads": arguments.threads,
        "progress": sys.stderr.isatty(),
    }


def _read_clouds(arguments: Namespace, kind: str) -> tuple[list[Cloud], list[str]]:
    """One cloud for each input, and the names of the coordinates."""
    if kind == "points":
        return _read_point_files(arguments)
    from rms_ot.image import color_distribution, pixel_distribution

    paths = arguments.files
    with _decoders_silenced():
        if kind == "spatial":
            return [Cloud(*pixel_distribution(path), path) for path in paths], ["x", "y"]
        space = _space(arguments)
        return [Cloud(*color_distribution(path, space), path) for path in paths], _AXES[space]


@contextlib.contextmanager
def _decoders_silenced() -> Iterator[None]:
    """Hide what libtiff prints from C about a damaged file; Pillow raises an error as well."""
    original = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)


def _read_point_files(arguments: Namespace) -> tuple[list[Cloud], list[str]]:
    paths = arguments.files
    layout = Layout(arguments.header, arguments.delimiter, arguments.decimal)
    choices = map(
        Choice, _for_each_file(arguments, "columns"), _for_each_file(arguments, "weights")
    )
    files = [read_points(path, choice, layout) for path, choice in zip(paths, choices, strict=True)]
    clouds = []
    for path, file in zip(paths, files, strict=True):
        if len(file.axes) != len(files[0].axes):
            raise ValueError(
                f"{paths[0]} has {len(files[0].axes)} coordinates but {path} has "
                f"{len(file.axes)}; choose as many in each with --columns"
            )
        aligned = file if arguments.columns else align_axes(file, files[0])
        clouds.append(Cloud(aligned.points, aligned.weights, path))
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
        return _reports.as_json(result, _context(arguments, kind))
    if kind == "colors":
        return _reports.as_text(result, _UNITS[_space(arguments)])
    return _reports.as_text(result, "pixels" if kind == "spatial" else "")
