"""Each remedy that an error or a warning gives is followed here, word for word."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import load_npz

from rms_ot.cli import main
from tests.cli.conftest import COMPILING
from tests.cli.readers.test_points import npy, npz

pytestmark = pytest.mark.usefixtures("files")

NUMBERED = "/".join(f"{row},0.5" for row in range(12))
FRACTIONS = "0.5,1.5/2.5,3.5/4.5,5.5"

# A file, and for each remedy in its message the rows, the coordinates and the weights it gives.
POINTS = [
    ("value,count/1,2", {"--weights count": (1, [1], 2), "--columns value,count": (1, [1, 2], 0)}),
    ("freq,value/1,2", {"--weights freq": (1, [2], 1), "--columns freq,value": (1, [1, 2], 0)}),
    ("id,y,x,w/1,2,3,4", {"--weights w": (1, [3, 2], 4), "--columns x,y": (1, [3, 2], 0)}),
    ("a b,Mass/1,2", {"--weights Mass": (1, [1], 2), "--columns 1,2": (1, [1, 2], 0)}),
    (
        "a,1,2,3/b,4,5,6",
        {
            "--columns 2,3,4": (2, [2, 3, 4], 0),
            "--columns 2,3 --weights 4": (2, [2, 3], 4),
            "--columns 3,4": (2, [3, 4], 0),
        },
    ),
    (NUMBERED, {"--columns 2": (12, [2], 0), "--columns 1,2": (12, [1, 2], 0)}),
    ("1,7,7,7,7/2,8,8,8,8/3,9,9,9,9", {"--columns 2-5": (3, [2, 3, 4, 5], 0)}),
    ("5,1,2,3,9/4,3,2,1,9", {"--columns 1-5": (2, [1, 2, 3, 4, 5], 0)}),
    ("lat,lon,x,y/1,2,3,4", {"--columns x,y": (1, [3, 4], 0)}),
    ("from_lat,to_lat,from_lon,to_lon/1,2,3,4", {"--columns from_lat,from_lon": (1, [1, 3], 0)}),
    (f"0,1/{FRACTIONS}", {"--header": (3, [1, 2], 0), "--no-header": (4, [1, 2], 0)}),
    ("Land,1990,2000/Chad,5,6", {"--header": (1, [2, 3], 0), "--no-header": (2, [2, 3], 0)}),
    (f"size,2020/{FRACTIONS}", {"--header": (3, [1, 2], 0)}),
    ("1,05/2,5", {"--decimal ,": (2, [1], 0), "--delimiter ,": (2, [1, 2], 0)}),
    ("1,234\t5/2,500\t6", {"--decimal .": (2, [1, 2], 0), "--decimal ,": (2, [1, 2], 0)}),
    ("1,5/2/3,5", {"--decimal ,": (3, [1], 0), "--skip-missing": (2, [1, 2], 0)}),
    ("x,y/1,2/3,NA", {"--skip-missing": (1, [1, 2], 0)}),
    ("x y/1 2/3/4 5", {"--skip-missing": (2, [1, 2], 0)}),
    ("size,grade/1.5,2/2.5,3b", {"--columns size": (2, [1], 0)}),
    (npy([[1, 2], [np.nan, 4]]), {"--skip-missing": (1, [1, 2], 0)}),
    (npz(real=[[1, 2]], fake=[[3, 4], [5, 6]]), {"--columns real": (1, [1, 2], 0)}),
    (npz(points=[[1, 2]], weights=[3]), {"--weights weights": (1, [1, 2], 3)}),
]

# The same for grids, with the height and the width.
GRIDS = [
    ("a,b/1,2", {"--header": (1, 2)}),
    ("Day,8,9,10/Mon,0,0,5", {"--header": (1, 3), "--no-header": (2, 3)}),
    ("V1,V2,V3/1,7,7/2,7,7", {"--columns 2,3": (2, 2), "--columns 1-3": (2, 3)}),
    ("V1,V2,Total/1,2,3", {"--header --columns 1,2": (1, 2)}),
    ("1,,3/4,5,6", {"--skip-missing": (2, 3)}),
    (npy([[1, np.nan]]), {"--skip-missing": (1, 2)}),
    (npz(before=[[1, 2]], after=[[1], [2]]), {"--columns before": (1, 2)}),
]


def follow(capsys, command, content, remedy):
    """The reading of a file once the remedy, found in the messages, has silenced them."""
    Path("file").write_bytes(
        content.replace("/", "\n").encode() if type(content) is str else content
    )
    line = [command, "file", "file", "--json"]
    for option in remedy.split(" --"):
        main(line)
        option = "--" + option.removeprefix("--")
        message = capsys.readouterr().err
        if remedy in message:
            line += shlex.split(remedy)
            break
        assert option in message
        line += shlex.split(option)
    assert main(line) == 0
    printed = capsys.readouterr()
    assert COMPILING.sub("", printed.err) == ""
    return json.loads(printed.out)["read"][0]


def cases(table):
    return [
        pytest.param(content, *case, id=f"{number} {case[0]}")
        for number, (content, remedies) in enumerate(table)
        for case in remedies.items()
    ]


@pytest.mark.parametrize(("content", "remedy", "expected"), cases(POINTS))
def test_advice_on_points(capsys, content, remedy, expected):
    read = follow(capsys, "points", content, remedy)
    weights = read["weights"]["number"] if read["weights"] else 0
    assert (read["rows"], [column["number"] for column in read["columns"]], weights) == expected


@pytest.mark.parametrize(("content", "remedy", "expected"), cases(GRIDS))
def test_advice_on_grids(capsys, content, remedy, expected):
    read = follow(capsys, "spatial", content, remedy)
    assert (read["height"], read["width"]) == expected


@pytest.mark.parametrize(
    ("first", "second", "options", "advice", "followed"),
    [
        ("u,v,t/0,0,9", "v,u/4,3", "", "--columns u,v", "--columns u,v"),
        ("x,y/0,0", "X,Y,Z/3,4,9", "", "--columns x,y", "--columns x,y"),
        ("lat,lon/0,0", "x,y/3,4", "", "one --columns for each", "--columns lon,lat --columns x,y"),
        ("x,y,w/0,0,2", "3,4", "--weights w", "--weights for each", "--weights w --weights ''"),
    ],
)
def test_advice_on_two_files(refusal, distance, first, second, options, advice, followed):
    Path("p").write_text(first.replace("/", "\n"))
    Path("q").write_text(second.replace("/", "\n"))
    assert advice in refusal(f"points p q {options}")
    assert distance(f"points p q {followed}") == 5


@pytest.mark.parametrize(
    ("text", "line", "rows"),
    [("2/water/O 0 0 0/H 1.5 0 0", 1, 2), ("name,x,y/a,1,2/b,3,4/Total,4,6", 4, 2)],
)
def test_advice_to_remove_a_line(refusal, record, text, line, rows):
    lines = text.split("/")
    Path("p").write_text("\n".join(lines))
    message = refusal("points p p")
    assert f"line {line} " in message and "remove it" in message
    Path("p").write_text("\n".join(lines[: line - 1] + lines[line:]))
    assert record("points p p")["read"][0]["rows"] == rows


@pytest.mark.parametrize("command", ["pairwise", "nearest"])
def test_a_stray_among_images_is_named(refusal, record, command):
    Path("notes.txt").write_text("1 2\n3 4\n")
    assert "error: notes.txt is not an image" in refusal(f"{command} a.png notes.txt b.png")
    assert record(f"{command} a.png notes.txt b.png --kind spatial")["kind"] == "spatial"
    assert "error: a.png is an image" in refusal(f"{command} a.csv a.png b.npy")
    Path("photo").write_bytes(Path("b.png").read_bytes())
    assert record(f"{command} a.png photo")["kind"] == "colors"


def test_advice_on_files_that_look_transposed(capsys, distance):
    np.save("wide.npy", np.zeros((2, 16)))
    np.savetxt("wide.txt", np.ones((2, 16)))
    assert main(["points", "wide.npy", "wide.txt"]) == 0
    (warning,) = COMPILING.sub("", capsys.readouterr().err).splitlines()
    assert "look transposed" in warning and warning.endswith("--columns 1-16")
    assert distance("points wide.npy wide.txt --columns 1-16") == 4


@pytest.mark.parametrize("other", ["a.png", "b.npy"])
def test_advice_on_columns_for_a_grid_that_has_none(refusal, record, other):
    Path("grid").write_text("7,1,2\n8,3,4\n")
    line = f"spatial grid {other} --columns 2,3"
    assert "give --columns '' for it" in refusal(line)
    assert record(f"{line} --columns ''")["read"][0]["width"] == 2


def test_advice_on_the_columns_of_a_mesh(refusal, distance):
    Path("mesh").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    assert "give --columns x,y,z" in refusal("points mesh mesh --columns 1-3")
    assert distance("points mesh mesh --columns x,y,z") == 0


def test_advice_on_a_sparse_matrix(refusal, run, record):
    run("points a.csv b.npy --plan plan.npz")
    assert "save its toarray() as .npy" in refusal("spatial plan.npz b.npy")
    np.save("plan.npy", load_npz("plan.npz").toarray())
    assert record("spatial plan.npy b.npy")["read"][0]["width"] == 30
