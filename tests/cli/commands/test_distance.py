"""``points``, ``colors`` and ``spatial``."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse import load_npz
from scipy.spatial.distance import cdist

import rms_ot
from rms_ot.image import color_distance, pooled_colors, spatial_distance
from tests.cli.conftest import COST, COSTS, X, Y

pytestmark = pytest.mark.usefixtures("files")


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


def test_many_coordinates(run):
    points = np.random.default_rng(0).random((30, 9))
    np.savetxt("e.csv", points, delimiter=",")
    np.save("e.npy", points[::-1] + 1)
    record = json.loads(run("points e.csv e.npy --json --plot plot.png"))
    assert record["distance"] == pytest.approx(3) and Path("plot.png").exists()
    assert json.loads(run("pairwise e.npy e.npy --json"))["distance"] == [[0, 0], [0, 0]]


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


def test_shuffles_report_what_compare_does(run, record):
    line = "points a.csv b.npy --shuffles 19 --seed 3 --p 1"
    expected = vars(rms_ot.compare(X, Y, shuffles=19, seed=3, p=1))
    found = record(line)
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    printed = dict(line.split()[:2] for line in run(line).splitlines()[4:7])
    assert [*map(float, printed.values())] == pytest.approx(
        [expected[key] for key in ("floor", "p_value", "excess")], rel=5e-3
    )


def test_folders_are_pooled(run, record, distance):
    for folder, names in {"both": ["a.png", "b.png"], "one": ["a.png"]}.items():
        Path(folder).mkdir()
        for name in names:
            Path(folder, name).write_bytes(Path(name).read_bytes())
    (x, a), (y, b) = (pooled_colors(folder, bits=3) for folder in ("both", "one"))
    found = record("colors both one --bits 3 --eps 0")
    assert found["distance"] == pytest.approx(rms_ot.wasserstein(x, y, a, b))
    assert found["read"][0] == {"file": "both", "format": "a folder", "images": 2, "bits": 3}
    assert distance("colors one a.png") == 0
    assert distance("pairwise both one --bits 3 --eps 0")[0][1] == pytest.approx(found["distance"])
