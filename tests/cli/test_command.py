"""The command, end to end."""

import csv
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scipy.optimize import linear_sum_assignment
from scipy.sparse import load_npz
from scipy.spatial.distance import cdist
from skimage import data

import rms_ot
from rms_ot.cli import _commands, _plots, _reports, main
from rms_ot.image import color_distance, spatial_distance, transfer_colors
from tests.cli.conftest import COST, COSTS, X, Y

pytestmark = pytest.mark.usefixtures("files")


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_points_prints_distance_cost_and_interval(run):
    text = run("points a.csv b.npy")
    assert float(re.search(r"distance \(W2\) +(\S+)", text)[1]) == pytest.approx(COST**0.5)
    assert float(re.search(r"squared cost +(\S+)", text)[1]) == pytest.approx(COST)
    low, high = json.loads(re.search(r"proven interval +(\[.*\])", text)[1])
    assert low <= COST**0.5 <= high < low + 1e-8


@pytest.mark.parametrize("options", ["", "--eps 0.1", "--eps 0.1 --method quadtree"])
def test_json_and_plan(run, options):
    record = json.loads(run(f"points a.csv b.npy --json --plan plan.npz {options}"))
    assert record["lower_bound"] - 1e-12 <= COST <= record["cost"] + 1e-12
    assert record["gap"] <= record["eps"] + 1e-9
    assert record["distance"] ** 2 == pytest.approx(record["cost"])
    assert (load_npz("plan.npz").toarray() * COSTS).sum() == pytest.approx(record["cost"])


def test_the_text_for_w2_keeps_its_layout():
    result = SimpleNamespace(distance=5.0, cost=25.0, lower_bound=16.0, gap=0.5625)
    assert _reports.as_text(result, "pixels").splitlines() == [
        "distance (W2)    5 pixels",
        "squared cost     25",
        "proven interval  [4, 5] for the distance",
        "                 [16, 25] for the squared cost (gap 0.56)",
    ]


@pytest.mark.parametrize(
    ("p", "metric", "label"), [(1, "euclidean", "W1"), (1.5, "cityblock", "W1.5, cityblock")]
)
def test_other_powers_and_metrics(run, p, metric, label):
    costs = cdist(X, Y, metric) ** p
    cost = costs[linear_sum_assignment(costs)].mean()
    distance, line = cost ** (1 / p), f"a.csv b.npy --p {p} --metric {metric}"
    record = json.loads(run(f"points {line} --json"))
    assert (record["p"], record["metric"], record["cost"]) == (p, metric, pytest.approx(cost))
    assert [record["distance"], record["distance_lower_bound"]] == pytest.approx([distance] * 2)
    assert json.loads(run(f"pairwise {line} --json"))["distance"][0][1] == pytest.approx(distance)
    for text in (run(f"points {line}"), run(f"pairwise {line} -o matrix.csv")):
        assert f"distance ({label})" in text and "squared" not in text
        low, high = json.loads(re.search(r"\[.*?\]", text)[0])
        assert low <= distance <= high < low + 1e-8
    assert float(Path("matrix.csv").read_text().split(",")[-2]) == pytest.approx(distance)


def test_many_coordinates(run, capsys):
    points = np.random.default_rng(0).random((30, 9))
    np.savetxt("e.csv", points, delimiter=",")
    np.save("e.npy", points[::-1] + 1)
    assert main(["points", "e.csv", "e.npy"]) == 1
    assert "--columns 1-9" in capsys.readouterr().err
    record = json.loads(run("points e.csv e.npy --columns 1-9 --json --plot plot.png"))
    assert record["distance"] == pytest.approx(3) and Path("plot.png").exists()
    assert json.loads(run("pairwise e.npy e.npy --json"))["distance"] == [[0, 0], [0, 0]]


def test_many_coordinates_are_drawn_in_their_widest_plane():
    rng = np.random.default_rng(0)
    flat = rng.normal(size=(40, 2))
    ends = flat @ np.linalg.qr(rng.normal(size=(20, 2)))[0].T + 7
    drawn = _plots._principal_plane(ends.reshape(20, 2, 20)).reshape(40, 2)
    np.testing.assert_allclose(cdist(drawn, drawn), cdist(flat, flat), atol=1e-9)


def test_a_bound_that_rounding_made_negative_is_still_reported():
    result = SimpleNamespace(distance=1e-10, cost=1e-20, lower_bound=-1e-18, gap=np.inf)
    assert "[0, 1" in _reports.as_text(result, "")
    record = json.loads(_reports.as_json(result, {}))
    assert (record["distance_lower_bound"], record["gap"]) == (0, None)


def test_columns_and_weights_for_each_file(run):
    Path("w.csv").write_text("n,east\n3,0\n1,4\n")
    Path("o.csv").write_text("7,0\n")
    text = run("points w.csv o.csv --json --columns east --columns 2 --weights n --weights", "")
    assert json.loads(text)["cost"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("colors a.png b.png", lambda: color_distance("a.png", "b.png")),
        ("colors a.png b.png --space ab", lambda: color_distance("a.png", "b.png", "ab")),
        ("spatial a.png b.png", lambda: spatial_distance("a.png", "b.png")),
    ],
)
def test_images_agree_with_the_library(run, line, expected):
    assert json.loads(run(f"{line} --json"))["distance"] == pytest.approx(expected())
    matrix = json.loads(run(f"pairwise --json --kind {line}"))["distance"]
    assert matrix[0][1] == pytest.approx(expected())


@pytest.mark.parametrize("smooth", [False, True])
def test_transfer(run, smooth):
    assert "CIELAB" in run("transfer a.png b.png -o out.png" + " --smooth" * smooth)
    with Image.open("out.png") as written:
        np.testing.assert_array_equal(written, transfer_colors("a.png", "b.png", smooth=smooth))


def test_pairwise_prints_or_writes_a_matrix(run):
    printed = run("pairwise a.csv b.npy a.csv")
    rows = list(csv.reader(io.StringIO(printed)))
    assert rows[0][1:] == [row[0] for row in rows[1:]] == ["a.csv", "b.npy", "a.csv"]
    expected = COST**0.5 * np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    np.testing.assert_allclose(np.array([row[1:] for row in rows[1:]], float), expected)
    assert "proven interval" in run("pairwise a.csv b.npy a.csv -o matrix.csv")
    assert Path("matrix.csv").read_text() == printed


@pytest.mark.parametrize("name", ["=1+1.csv", "+a.csv", "-a.csv", "@a.csv", "\t=a", "007", "MAR1"])
def test_file_names_stay_text_in_a_spreadsheet(name):
    rows = list(csv.reader(io.StringIO(_reports.matrix_as_csv(np.zeros((1, 1)), [name]))))
    assert rows[0][1] == rows[1][0]
    assert rows[0][1].startswith("'") and rows[0][1].replace("'", "") == name


def test_file_names_stay_text_under_another_delimiter():
    assert ";=" not in _reports.matrix_as_csv(np.zeros((1, 1)), ["a;=1+1;.csv"])


@pytest.mark.parametrize(
    "line",
    [
        "points a.csv b.npy",
        "points a.csv b.npy --columns 1",
        "colors a.png b.png",
        "spatial a.png b.png",
        "transfer a.png b.png -o out.jpg",
        "pairwise a.png b.png",
    ],
)
def test_plots(run, line):
    run(f"{line} --plot plot.png")
    with Image.open("plot.png") as plot:
        assert len(plot.convert("RGB").getcolors(1 << 24)) > 100


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required"),
        ("points a.csv", 2, "required"),
        ("points a.csv b.npy --eps -1", 2, "at least 0"),
        ("points a.csv b.npy --p 0.5", 2, "1 or more"),
        ("points a.csv b.npy --p nan", 2, "1 or more"),
        ("points a.csv b.npy --metric cosine", 2, "cityblock"),
        ("colors a.png b.png --p 1 --method quadtree", 2, "only p=2"),
        ("points a.csv missing.csv", 1, "missing.csv: No such file"),
        ("points a.csv a.png", 1, "a.png: the file is an image"),
        ("points a.csv b.npy --columns 1 --columns 1,2", 1, "a.csv has 1 coordinates but b.npy"),
        ("colors a.png a.csv", 1, "a.csv is not an image"),
        ("spatial a.png black.png", 1, "black.png is all black"),
        ("colors a.png cut.tif", 1, "cut.tif is truncated"),
        ("pairwise a.csv", 2, "at least two"),
        ("pairwise a.csv b.npy --space ab", 2, "does not apply"),
        ("points a.csv b.npy --plan ./b.npy", 2, "over the input"),
        ("points a.csv b.npy --plan hard.npz", 2, "over the input"),
        ("transfer a.png b.png -o soft.png", 2, "over the input"),
        ("colors a.png b.png --plot b.png", 2, "over the input"),
        ("pairwise a.csv b.npy -o a.csv", 2, "over the input"),
        ("transfer a.png b.png -o c.png --plot c.png", 2, "two outputs"),
        ("transfer a.png b.png -o c.xyz", 2, "end the name"),
        ("transfer glass.png b.png -o c.jpg", 1, "transparency"),
        ("points a.csv b.npy --plot c.xyz", 2, "end the name"),
        ("points a.csv b.npy --plan nowhere/c.npz", 2, "folder does not exist"),
        ("points a.csv b.npy --plan .", 2, "not a regular file"),
    ],
)
def test_errors_are_one_line_and_touch_no_file(capfd, line, status, message):
    os.link("a.csv", "hard.npz")
    os.symlink("a.png", "soft.png")
    Image.new("L", (4, 4)).save("black.png")
    Image.new("RGBA", (4, 4), (9, 9, 9, 9)).save("glass.png")
    Image.fromarray(data.coffee()[:64, :64]).save("cut.tif", compression="tiff_deflate")
    whole = Path("cut.tif").read_bytes()
    Path("cut.tif").write_bytes(whole[:500] + bytes(2000) + whole[2500:])
    before = folder()
    assert main(line.split()) == status
    printed = capfd.readouterr()
    assert printed.out == "" and printed.err.count("\n") == 1 and message in printed.err
    assert folder() == before


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(28, "No space left"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_leaves_every_old_file(monkeypatch, capsys, failure, status):
    def fail_on_the_second_file(_):
        monkeypatch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(failure))

    Path("out.png").write_bytes(b"old")
    before = folder()
    monkeypatch.setattr(os, "fsync", fail_on_the_second_file)
    assert main(["transfer", "a.png", "b.png", "-o", "out.png", "--plan", "p.npz"]) == status
    assert capsys.readouterr().err.count("\n") == 1
    assert folder() == before


@pytest.mark.parametrize("command", ["points", "pairwise"])
def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys, command):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main([command, "a.csv", "b.npy"]) == 0
    assert "%|" in capsys.readouterr().err


def test_a_terminal_gets_each_pair_with_its_proof(monkeypatch, run):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert re.search(rf"a\.csv +b\.npy +{COST**0.5:.10g} .*\[", run("pairwise a.csv b.npy"))


def test_plot_without_matplotlib(monkeypatch, capsys):
    monkeypatch.setattr(_commands, "find_spec", lambda _: None)
    assert main(["points", "a.csv", "b.npy", "--plot", "plot.png"]) == 1
    assert "rms-ot[plot]" in capsys.readouterr().err


def test_python_dash_m():
    command = [sys.executable, "-m", "rms_ot", "--version"]
    assert subprocess.check_output(command, text=True) == f"rms-ot {rms_ot.__version__}\n"
