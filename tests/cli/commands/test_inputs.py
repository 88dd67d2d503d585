"""The ways into the command: standard input, gzip, density maps and many coordinates."""

import gzip
import io
import json
import re
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.sparse import load_npz

from rms_ot.cli import main
from rms_ot.cli.readers.columns import Choice
from rms_ot.cli.readers.images import read_density
from rms_ot.cli.readers.points import read_points
from rms_ot.cli.readers.text.rows import Layout
from rms_ot.image import spatial_distance
from tests.cli.conftest import COMPILING, COST

pytestmark = pytest.mark.usefixtures("files")

GRID = np.random.default_rng(0).integers(500, size=(5, 6))


def feed(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("command", "name"),
    [("points", "a.csv"), ("points", "b.npy"), ("colors", "a.png"), ("spatial", "a.png")],
)
def test_standard_input_and_gzip(monkeypatch, distance, pack, command, name):
    data = pack(Path(name).read_bytes())
    Path(f"{name}.gz").write_bytes(data)
    assert distance(f"{command} {name}.gz {name}") == 0
    feed(monkeypatch, data)
    assert distance(f"{command} {name} -") == 0


def test_pairwise_reads_standard_input(monkeypatch, distance):
    feed(monkeypatch, Path("a.csv").read_bytes())
    assert distance("pairwise - b.npy")[0][1] == pytest.approx(COST**0.5)
    feed(monkeypatch, Path("a.png").read_bytes())
    assert distance("pairwise - a.png")[0][1] == 0


def test_bad_streams_are_named(monkeypatch, refusal):
    feed(monkeypatch, b"")
    assert "standard input: the file has no rows" in refusal("points - a.csv")
    assert "only once" in refusal("points - -", 2)
    Path("cut.gz").write_bytes(gzip.compress(Path("a.csv").read_bytes())[:-9])
    assert "cut.gz: the gzip file is truncated" in refusal("points cut.gz a.csv")


def test_the_file_behind_standard_input_is_not_overwritten():
    command = [sys.executable, "-m", "rms_ot", "points", "-", "b.npy", "--plan", "a.csv"]
    with open("a.csv") as file:
        done = subprocess.run(command, stdin=file, capture_output=True, text=True)
    assert done.returncode == 2 and "over the input" in done.stderr


def test_one_choice_of_columns_warns_of_crossed_names(capsys):
    Path("p.csv").write_text("lat,lon,n\n1,2,3\n")
    Path("q.csv").write_text("longitude,latitude,n\n2,1,3\n")
    assert main(["points", "p.csv", "q.csv", "--columns", "1,2"]) == 0
    assert "warning: p.csv has 'lat', 'lon' where q.csv has" in capsys.readouterr().err
    assert main(["points", "p.csv", "q.csv", "--columns", "lat,lon", "--json"]) == 0
    printed = capsys.readouterr()
    assert (json.loads(printed.out)["distance"], COMPILING.sub("", printed.err)) == (0, "")


def test_a_warning_names_its_file(capsys):
    Path("n.csv").write_text("".join(f"{row},0.5\n" for row in range(12)))
    assert main(["points", "a.csv", "n.csv"]) == 0
    assert "warning: n.csv: column 1 numbers the rows" in capsys.readouterr().err


@pytest.mark.parametrize(
    "write",
    [
        lambda path: np.savetxt(path, GRID, header="A density map"),
        lambda path: np.savetxt(path, GRID, "%d", ","),
        lambda path: pd.DataFrame(GRID).to_csv(path),
        lambda path: pd.DataFrame(GRID / 8).to_csv(path, sep=";", decimal=","),
        lambda path: pd.DataFrame(GRID, columns=[f"V{i}" for i in range(6)]).to_csv(path),
        lambda path: pd.DataFrame(GRID, [""] * len(GRID)).to_csv(path, index_label="day"),
        lambda path: Image.fromarray(GRID.astype(np.float32)).save(path, "TIFF"),
    ],
)
def test_density_maps(distance, write):
    write("grid")
    np.save("flipped.npy", GRID[::-1])
    expected = pytest.approx(spatial_distance(GRID / 500, GRID[::-1] / 500, eps=0))
    assert distance("spatial grid flipped.npy --eps 0") == expected
    assert distance("pairwise --kind spatial grid flipped.npy --eps 0")[0][1] == expected


def test_what_may_not_be_a_grid_is_asked_about(distance, refusal):
    np.save("grid.npy", GRID)
    assert "rms-ot points" in refusal("spatial a.csv grid.npy")
    pd.DataFrame(GRID).to_csv("grid.csv", index=False)
    assert "--header or --no-header" in refusal("spatial grid.csv grid.npy")
    assert distance("spatial grid.csv grid.npy --header") == 0
    Path("grid.csv").write_text("1,2,3\n4,-5,6\n")
    assert "line 2, column 2: the mass -5 is negative" in refusal("spatial grid.csv grid.npy")
    Path("grid.csv").write_text("1,,3\n4,,6\n")
    assert "the cell is empty" in refusal("spatial grid.csv grid.npy")


TABLE = (
    "Cities\nname,pop,latitude,longitude,w\n,,deg,deg,\nA,5,1,2,1\n# later\nB,6,,4,1\nC,7,5,6,3\n"
)


def test_how_each_file_was_read(run, record):
    Path("t.csv").write_text(TABLE)
    Path("u.txt").write_text("lon lat\n2 1\n")
    line = "points u.txt t.csv --weights '' --weights w --skip-missing"
    skipped = [
        "line 1, above the table",
        "line 3, as units",
        "1 blank or comment line",
        "1 row with a missing number, from line 6",
        "column 1 ('name'), as text",
        "column 2 ('pop')",
    ]
    assert record(line)["read"][1] == {
        "file": "t.csv",
        "format": "comma-separated text",
        "rows": 2,
        "header_line": 2,
        "columns": [{"number": 4, "name": "longitude"}, {"number": 3, "name": "latitude"}],
        "weights": {"number": 5, "name": "w"},
        "skipped": skipped,
        "notes": ["degrees are taken as a plane"],
    }
    first, second = run(line).splitlines()[4:]
    assert "u.txt: 1 row of space-separated text" in first and "equal weights" in first
    facts = ["columns 4,3 ('longitude', 'latitude')", "column 5 ('w')", "a plane", *skipped]
    assert all(fact in second for fact in facts)


def test_a_plan_keeps_the_place_of_a_skipped_row(run):
    Path("t.csv").write_text("x\n1\nNA\n5\nNA\n")
    Path("u.csv").write_text("x\nNA\n6\n2\n")
    run("points t.csv u.csv --skip-missing --plan plan.npz")
    expected = [[0, 0, 0.5], [0, 0, 0], [0, 0.5, 0], [0, 0, 0]]
    assert load_npz("plan.npz").toarray().tolist() == expected


def test_a_piped_matrix_stays_bare_and_a_choice_is_told_beside_it(capsys):
    Path("t.csv").write_text("age,cases\n1,2\n")
    assert main(["pairwise", "t.csv", "b.npy"]) == 0
    printed = capsys.readouterr()
    assert pd.read_csv(io.StringIO(printed.out), index_col=0).shape == (2, 2)
    assert "read t.csv" in printed.err and "('age', 'cases')" in printed.err


def test_many_like_files_share_a_line(run):
    text = run("pairwise -o matrix.csv b.npy" + " a.csv" * 12)
    assert text.count("read ") == 2 and "read a.csv and 11 more: comma-separated" in text


@pytest.mark.parametrize("command", ["points", "spatial", "colors"])
def test_a_file_too_large_for_memory_is_named_unread(monkeypatch, refusal, command):
    with open("huge.npy", "wb") as file:
        file.truncate(3 * 10**8)
    monkeypatch.setattr("rms_ot.runtime.limits._installed_memory", lambda: 2e8)
    message = refusal(f"{command} huge.npy huge.npy")
    assert "huge.npy (300.0 MB)" in message and "0.2 GB" in message


def test_a_failed_allocation_names_the_file(monkeypatch, refusal):
    monkeypatch.setattr(np, "loadtxt", mock.Mock(side_effect=MemoryError))
    assert re.search(r"a\.csv .*out of memory.* GB", refusal("points a.csv b.npy"))


def test_reading_leaves_the_warning_filters_alone(monkeypatch):
    Path("v.obj").write_text("v 1 2 3\n")
    read_points("v.obj", Choice(), Layout())  # trimesh's own import is not ours to judge
    monkeypatch.setattr(warnings, "catch_warnings", None)
    assert read_points("v.obj", Choice(), Layout()).points.tolist() == [[1, 2, 3]]
    assert read_density("a.csv", Layout(), "1,2")[1].height == 30
