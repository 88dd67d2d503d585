"""NumPy's parser must change nothing but the time that a file takes."""

import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rms_ot.cli.readers.columns import Choice
from rms_ot.cli.readers.points import read_points
from rms_ot.cli.readers.text import columns as _columns
from rms_ot.cli.readers.text.rows import Layout
from tests.cli.readers.test_points import REFUSALS, SAME_POINTS, parse

POINTS = np.random.default_rng(0).normal(size=(3000, 2))
LONG = {
    "plain": "x,y\n" + "".join(f"{x},{y}\n" for x, y in POINTS),
    "spaces": "".join(f" {x}  {y}\r\n" for x, y in POINTS),
    "european": "Title\nx;y\n" + "".join(f"{x};{y}\n" for x, y in POINTS).replace(".", ","),
    "from R": '"","x","y"\n' + "".join(f'"{i}",{x},{y}\n' for i, (x, y) in enumerate(POINTS)),
    "labelled": "x,y,kind\n" + "".join(f'{x},{y},"oak, red"\n' for x, y in POINTS),
}
JUNK = [*'"#,;. \t\n-e_a0\xa0\x1c', "nan", "1e999", "Total", '""', "\n\n", "1.234", "١", ""]


def outcome(read):
    try:
        file = read()
    except ValueError as error:
        return str(error.__cause__ if "a.csv" in str(error) else error)
    return file.points.tobytes(), file.axes, np.asarray(file.weights).tolist()


def check_both_ways(content, columns=None, weights=None, **layout):
    in_memory = partial(parse, content, columns, weights, **layout)
    with mock.patch.object(_columns, "read_bulk", return_value=None):
        expected = outcome(in_memory)
    assert outcome(in_memory) == expected
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.csv")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        on_disk = partial(read_points, str(path), Choice(columns, weights), Layout(**layout))
        assert outcome(on_disk) == expected


@pytest.mark.parametrize("name", LONG)
def test_a_regular_file_is_never_split_into_cells(name):
    with mock.patch.object(_columns, "read_table", side_effect=AssertionError):
        np.testing.assert_array_equal(parse(LONG[name]).points, POINTS)


@pytest.mark.parametrize("name", ["plain", "european", "labelled"])
@pytest.mark.parametrize(
    "last", ["1", "1,2,3,4", "nan,1", "1;2.5", "# 1,2", "1,2,Total", '1,2,"a', "1,2,3", "1,-2"]
)
def test_a_fault_far_down_is_still_found(name, last):
    check_both_ways(LONG[name] + last)


def test_known_files_and_refusals():
    for content in [*SAME_POINTS.values(), *(content for content, _ in REFUSALS)]:
        check_both_ways(content)


@settings(max_examples=200)
@given(
    st.sampled_from([text for text in SAME_POINTS.values() if isinstance(text, str)]),
    st.lists(st.tuples(st.integers(0, 99), st.integers(0, 2), st.sampled_from(JUNK)), max_size=3),
    st.sampled_from([{}, {"columns": "2"}, {"weights": "2"}, {"decimal": ","}, {"header": True}]),
)
def test_edited_files(text, edits, options):
    for position, cut, junk in edits:
        position %= len(text) + 1
        text = text[:position] + junk + text[position + cut :]
    check_both_ways(text, **options)
