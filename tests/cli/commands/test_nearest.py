"""``nearest``."""

import re
from pathlib import Path

import numpy as np
import pytest

from rms_ot.image import color_distance
from tests.cli.conftest import X

pytestmark = pytest.mark.usefixtures("files")

SHIFTS = [4, 1, 6, 3, 2, 7, 5]


@pytest.fixture
def shifted():
    for shift in SHIFTS:
        np.savetxt(f"{shift}.csv", X[:, ::-1] + (shift, 0), delimiter=",", header="y,x")
    return " ".join(f"{shift}.csv" for shift in SHIFTS)


def test_points_are_ranked(run, record, shifted):
    found = record(f"nearest a.csv {shifted} -k 3")
    assert (found["nearest"], found["indices"]) == (["1.csv", "2.csv", "3.csv"], [1, 4, 3])
    assert found["distance"] == pytest.approx([1, 2, 3])
    assert found["distance_lower_bound"] == pytest.approx([1, 2, 3])
    assert len(found["read"]) == 8
    rows = re.findall(r"^(\d) +(\S+) +(\S+)", run(f"nearest a.csv {shifted}"), re.MULTILINE)
    assert rows == [(str(rank), f"{rank}.csv", str(rank)) for rank in range(1, 6)]


def test_a_folder_stands_for_its_images(record):
    Path("set").mkdir()
    for name in ("a.png", "b.png"):
        Path("set", name).write_bytes(Path(name).read_bytes())
    found = record("nearest b.png set --eps 0")
    assert [Path(name).name for name in found["nearest"]] == ["b.png", "a.png"]
    assert found["distance"] == pytest.approx([0, color_distance("a.png", "b.png", eps=0)])
