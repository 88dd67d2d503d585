"""The command's arguments."""

import argparse
import math
import sys
from collections.abc import Sequence
from typing import NoReturn

from rms_ot import __version__

STANDARD_INPUT = "-"

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}


class UsageError(ValueError):
    """The arguments are wrong, whatever the files hold."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see '{self.prog} --help')")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the arguments; ``--help`` and ``--version`` print and exit."""
    parser = _Parser(
        prog="rms-ot",
        description="The Wasserstein distance between point clouds or images, with a proof.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rms-ot {__version__}")
    parser.set_defaults(output=None, plan=None, space=None)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(name: str, summary: str, *inputs: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for placeholder in inputs:
            command.add_argument("files", metavar=placeholder, action="append")
        _add_common_options(command)
        if inputs:
            command.add_argument("--plan", metavar="FILE", help="save the plan as SciPy's .npz")
        return command

    _add_point_options(add("points", "compare two point files", "A", "B"))
    _add_space(add("colors", "compare the colours of two images", "A", "B"))
    spatial = add("spatial", "compare where two images or grids have mass, in pixels", "A", "B")
    _add_layout_options(spatial)

    transfer = add("transfer", "give an image the colours of another", "SOURCE", "REFERENCE")
    transfer.add_argument("-o", "--output", metavar="OUT", required=True, help="the new image")
    transfer.add_argument(
        "--smooth", action="store_true", help="remove the blotches that a JPEG's blocks can become"
    )
    _add_space(transfer)

    pairwise = add("pairwise", "the matrix of distances between many files, as CSV")
    pairwise.add_argument("files", metavar="FILES", nargs="+")
    pairwise.add_argument(
        "-o", "--output", metavar="OUT", help="write the CSV here, and print each pair's proof"
    )
    pairwise.add_argument(
        "--kind",
        choices=("points", "colors", "spatial"),
        help="what to compare (default: colors for images, else points)",
    )
    _add_space(pairwise)
    _add_point_options(pairwise)

    summary = "run a Python script, with POT's exact solvers replaced"
    usage = "rms-ot run [-h] SCRIPT [ARGS ...]"
    run = commands.add_parser("run", usage=usage, help=summary, description=summary)
    run.add_argument("script", metavar="SCRIPT", help="all that follows it is the script's own")

    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["run"]:
        # argparse must not see the script's arguments: it would drop a "--" among them.
        end = 3 if words[1:2] == ["--"] else 2
        return parser.parse_args(words[:end], argparse.Namespace(passed_on=words[end:]))
    arguments = parser.parse_args(words)
    if arguments.files.count(STANDARD_INPUT) > 1:
        raise UsageError("standard input can be read only once; give '-' for one file at most")
    return arguments


def _add_common_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--eps",
        type=_tolerance,
        help="the largest relative error of the cost (default: 0 for points, 0.01 for images)",
    )
    add("--p", type=float, default=2.0, help="the power, 1 or more: 1 gives W1 (default: 2)")
    add(
        "--metric",
        choices=("euclidean", "cityblock"),
        default="euclidean",
        help="the distance between two points (default: euclidean)",
    )
    add("--method", choices=("multiscale", "quadtree"), default="multiscale", help="the engine")
    add("--seed", type=int, default=0, help="for the engine's random choices (default: 0)")
    add("--threads", type=int, help="default: one for each core that may be used")
    add("--json", action="store_true", help="print the result as JSON")
    add("--plot", metavar="FILE", help="draw the result (.png, .svg, .pdf, ...)")


def _add_space(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--space", choices=("lab", "rgb", "ab"), help="the colour space (default: lab)"
    )


def _add_point_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "point files", "Give --columns and --weights once for all files, or once for each."
    ).add_argument
    add(
        "--columns",
        action="append",
        metavar="X,Y",
        help="the coordinates, by name, by number from 1, or as a range such as 2-65",
    )
    add("--weights", action="append", metavar="W", help="the column of weights; '' for none")
    _add_layout_options(command)


def _add_layout_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("text files").add_argument
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is names")
    add("--delimiter", type=_delimiter, help=", ".join(_DELIMITERS) + ", or one character")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")


def _tolerance(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of at least 0, such as 0.01")


def _delimiter(text: str) -> str:
    delimiter = "\t" if text == r"\t" else _DELIMITERS.get(text, text)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '".+-#\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} cannot separate numbers")
    return delimiter
