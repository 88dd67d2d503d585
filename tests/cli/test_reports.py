"""Results as text, JSON and CSV."""

import csv
import io
import json
from types import SimpleNamespace

import numpy as np
import pytest

from rms_ot.cli import _reports


def test_the_text_for_w2_keeps_its_layout():
    result = SimpleNamespace(distance=5.0, cost=25.0, lower_bound=16.0, gap=0.5625)
    assert _reports.as_text(result, "pixels").splitlines() == [
        "distance (W2)    5 pixels",
        "squared cost     25",
        "proven interval  [4, 5] for the distance",
        "                 [16, 25] for the squared cost (gap 0.56)",
    ]


def test_a_bound_that_rounding_made_negative_is_still_reported():
    result = SimpleNamespace(distance=1e-10, cost=1e-20, lower_bound=-1e-18, gap=np.inf)
    assert "[0, 1" in _reports.as_text(result, "")
    record = json.loads(_reports.as_json(result, {}))
    assert (record["distance_lower_bound"], record["gap"]) == (0, None)


@pytest.mark.parametrize("name", ["=1+1.csv", "+a.csv", "-a.csv", "@a.csv", "\t=a", "007", "MAR1"])
def test_file_names_stay_text_in_a_spreadsheet(name):
    rows = list(csv.reader(io.StringIO(_reports.matrix_as_csv(np.zeros((1, 1)), [name]))))
    assert rows[0][1] == rows[1][0]
    assert rows[0][1].startswith("'") and rows[0][1].replace("'", "") == name


def test_file_names_stay_text_under_another_delimiter():
    assert ";=" not in _reports.matrix_as_csv(np.zeros((1, 1)), ["a;=1+1;.csv"])
