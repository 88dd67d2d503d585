"""``--mass`` and ``--penalty``, on problems whose answers can be seen."""

import re
from pathlib import Path

import numpy as np
import pytest

from rms_ot.cli import main

pytestmark = pytest.mark.usefixtures("files")


@pytest.fixture(autouse=True)
def clouds(files):
    Path("p.csv").write_text("x,w\n0,2\n100,3\n")
    Path("q.csv").write_text("x,w\n3,2\n500,1\n")


@pytest.mark.parametrize(
    ("options", "cost", "moved"),
    [
        ("--columns x --mass 0.5", 0.5 * 3, 0.5),
        ("--weights w --mass 2", 2 * 3, 2),
        ("--weights w --mass all", 2 * 3 + 400, 3),
        ("--weights w --penalty 10", 2 * 3 + 10 * (3 + 1), 2),
    ],
)
def test_each_command_reports_the_cost_and_the_mass_moved(run, record, options, cost, moved):
    line, expected = f"p.csv q.csv --p 1 {options}", pytest.approx([cost, moved])
    one, many, ranked = (record(f"{name} {line}") for name in ("points", "pairwise", "nearest"))
    assert [one["cost"], one["moved"]] == expected
    assert [many["cost"][1][0], many["moved"][1][0]] == expected
    assert [ranked["cost"][0], ranked["moved"][0]] == expected
    text = run(f"points {line}")
    assert re.search(f"^moved +{moved}$", text, re.MULTILINE)
    assert f"the weights total {5 if 'weights' in options else 1}" in text
    for command in ("nearest", "pairwise -o matrix.csv"):
        assert run(f"{command} {line}").splitlines()[1].endswith(f" {moved}")


def test_an_outlier_does_not_spoil_a_ranking(record):
    Path("r.csv").write_text("x\n20\n120\n")
    line = "nearest p.csv r.csv q.csv --columns x"
    assert record(line)["nearest"] == ["r.csv", "q.csv"]
    assert record(f"{line} --mass 0.5")["nearest"] == ["q.csv", "r.csv"]


def test_images_total_one(record):
    np.save("g.npy", [[7, 0, 0, 0, 7]])
    np.save("h.npy", [[0, 2, 0, 0, 0]])
    assert record("spatial g.npy h.npy --mass 0.5 --eps 0")["cost"] == pytest.approx(0.5)
    assert record("colors a.png b.png --mass 0.25")["moved"] == pytest.approx(0.25)


def test_the_advice_on_totals(capsys, refusal, record):
    line = "points p.csv q.csv --weights w --mass"
    assert "more than q.csv has; give --mass 3 at most" in refusal(f"{line} 4")
    assert record(f"{line} 3")["moved"] == pytest.approx(3)
    assert main(["points", "a.csv", "b.npy", "--mass", "all"]) == 0
    assert "as in --mass 0.9" in capsys.readouterr().err
    assert record("points a.csv b.npy --mass 0.9")["moved"] == pytest.approx(0.9)
