"""The ways into the command: standard input, gzip, density maps and many coordinates."""

import gzip
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from rms_ot.cli import main
from rms_ot.image import spatial_distance
from tests.cli.conftest import COST

pytestmark = pytest.mark.usefixtures("files")

GRID = np.random.default_rng(0).integers(500, size=(5, 6))


@pytest.fixture
def distance(run):
    return lambda line: json.loads(run(f"{line} --json"))["distance"]


@pytest.fixture
def refusal(capsys):
    def message(line, status=1):
        assert main(line.split()) == status
        return capsys.readouterr().err

    return message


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
    assert (json.loads(printed.out)["distance"], printed.err) == (0, "")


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
