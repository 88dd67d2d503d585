"""Point files: the same points as from a clean file, or a message that names the cause."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rms_ot.cli.readers.columns import Choice
from rms_ot.cli.readers.points import parse_points
from rms_ot.cli.readers.text.rows import Layout

POINTS = [[0.5, -1.25], [1234.5, 2.0], [3.0, 0.004]]
BODY = "0.5,-1.25\n1234.5,2\n3,4e-3\n"
CLEAN = "x,y\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def parse(content, columns=None, weights=None, **layout):
    data = content.encode() if isinstance(content, str) else content
    return parse_points(data, Choice(columns, weights), Layout(**layout))


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


SAME_POINTS = {
    "clean": CLEAN,
    "no header": BODY,
    "no final newline": BODY.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "  x (m)   y (m)\n  0.5 \t -1.25\n1234.5   2\n 3\t4D-3 \n",
    "padded": CLEAN.replace(",", " ,\t"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-8 mark": BODY.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": BODY.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Höhe,Länge\n" + BODY).encode("cp1252"),
    "decimal commas": EUROPEAN,
    "decimal commas, no header": EUROPEAN[4:],
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"0,5","-1,25"\n"1234,5",2\n3,"0,004"\n',
    "semicolons and points": CLEAN.replace(",", ";"),
    "grouped": EUROPEAN.replace("1234", "1.234"),
    "grouped by spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "grouped and quoted": CLEAN.replace("1234.5", '"1,234.5"'),
    "typographic minus": CLEAN.replace("-1", "−1"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "blank rows": "\n,\n" + CLEAN.replace("\n", "\n\n,\n"),
    "blank columns": "".join(f",{line},,\n" for line in CLEAN.split()),
    "title": "Survey of 2024, plot 7\n\n" + CLEAN,
    "padded title": "Survey,\n" + CLEAN,
    "title, no header": "Run 3 of the survey\n" + BODY,
    "title over spaces": "My points\n" + CLEAN.replace(",", " "),
    "metadata": "count,3\n2024-05-01\n" + CLEAN,
    "comments": "# it's 5\" wide\n" + CLEAN + "# 7,8\n",
    "savetxt header": "# y x\n-1.25 0.5\n2 1234.5\n.004 3\n",
    "two-line name": '"x\n(m)","y\n(m)"\n' + BODY,
    "pandas": ",x,y\n0,0.5,-1.25\n1,1234.5,2\n2,3,4e-3\n",
    "pandas, unnamed": ",0,1\n0,0.5,-1.25\n1,1234.5,2\n2,3,4e-3\n",
    "labels": "name\tx\ty\nsite 1\t0.5\t-1.25\n#2\t1234.5\t2\nsite 3\t3\t4e-3\n",
    "remarks": "x,y,remarks\n0.5,-1.25,\n1234.5,2,checked twice\n3,4e-3,\n",
    "labels, no header": "a,0.5,-1.25\nb,1234.5,2\nc,3,4e-3\n",
    "units": "x,y\nm,km/h\n" + BODY,
    "units in brackets": "x y\n[a] [b]\n" + BODY.replace(",", " "),
    "dates": "day,u,v\n2024-01-31,0.5,-1.25\n2024-02-01,1234.5,2\n2024-02-02,3,4e-3\n",
    "R's table": '"u" "v"\n"7" 0.5 -1.25\n"2" 1234.5 2\n"9" 3 4e-3\n',
    "R's table, unquoted": "u\tv\n1\t0.5\t-1.25\n2\t1234.5\t2\n3\t3\t4e-3\n",
    "npz": npz(points=POINTS, title="a survey", seed=3),
    "npz, vectors": npz(y=np.array(POINTS)[:, 1], x=np.array(POINTS)[:, 0]),
    "npy": npy(POINTS),
    "npy, other order": npy(np.asfortranarray(np.array(POINTS, ">f8"))),
    "npy, fields": npy(np.array([(y, x) for x, y in POINTS], [("y", "f8"), ("x", "f8")])),
}


@pytest.mark.parametrize("name", SAME_POINTS)
def test_the_same_points_however_they_are_saved(name):
    file = parse(SAME_POINTS[name])
    assert (file.points.tolist(), file.weights) == (POINTS, None)


REFUSALS = [
    ("1,2,3\n4,5,6\n", "line 1 has 3 columns: is one of them z, a weight or an id"),
    ("Title\nx,y,w\n1,2,3\n", r"line 2: it is unclear whether column 3 \('w'\) holds weights"),
    ("x,weight\n1,2\n", "unclear"),
    ("x,y\n1,2\n\n3,\n5,6\n", r"line 4, column 2 \('y'\): the cell is empty"),
    ("1 2\n3\n5 6\n", "line 2 has 1 cell where others have 2"),
    ("1,2\n3,4,5\n6,7\n", "line 2 has 3 cells"),
    ("x,y,z\n1,2\n3,4\n", "line 2 has 2 cells where the header on line 1 has 3"),
    ("x,y\n1,5,2,5\n3,5,4,5\n", "line 2 has 4 cells"),
    ("x,y\n1,2\nnan,4\n", "line 3, .*'nan' is not a finite number"),
    ("x,y\n1,2\n#N/A,#N/A\n", "line 3, .*not a finite number"),
    ("x,y\n1,2\n1e999,4\n", "line 3, .*too large"),
    ("x,y\n1,2\n1_0,4\n", "line 3, .*not a number"),
    ("x,y\n1,2\n10²,4\n", "line 3, .*not a number"),
    ("x,y\n1,2\nx,y\n3,4\n", "line 3, .*not a number"),
    # A damaged first row is neither a title nor a header.
    ("1.5,\n3.5,4\n5,6\n", "line 1, column 2"),
    ("1.5\n3.5,4\n5,6\n", "line 1 has 1 cell"),
    ("1.5,abc\n3.5,4\n5,6\n", "line 1, column 2"),
    ("NA,NA\n3.5,4\n5,6\n", "line 1, column 1"),
    ("1.5;2\n3.5,4\n5,6\n", "line 1 has 1 cell"),
    ("1.O\n2\n3\n", "line 1, column 1"),
    ("a,NA,NA\nb,1,2\nc,3,4\n", "line 1"),
    ("Rome,Italy,1\nOslo,Norway,1,2\nBern,Swiss,3,4\n", "line 1 has 3 cells"),
    ("<0.1\n2\n3\n", "line 1, column 1"),
    ("x\nabc\n9,96\n1,82\n", "line 3 has 2 cells .* --decimal"),
    ('Run 3\nx\n-23\n"\n-9', "line 4: a quote"),
    ('1 2\n"\n3 4', "line 2: a quote"),
    ("x,y,z\n1,2,high\n", "line 2, column 3"),
    ("name,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "line 4 looks like a summary"),
    ('x\n1\n"\n2\n"\n3\n', "line 3: a quote"),
    ("4,617531e+03\n6,276568e-01\n", "decimal marks or separate two columns"),
    ("-0,41\n7,62\n", "decimal marks or separate two columns"),
    ("x,y\nabc,def\n3,4\n", "line 2, column 1"),
    ('x,y,name\n1,2,"a\n3,4,b"\n5,6,c\n', "line 2: a quote"),
    ('x,y,name\n1,2,"a\n3,4,b\n', "line 2: a quote"),
    ("1,5;2\n3.5;4\n", "line 2, .*another decimal mark"),
    ("1,234\t5\n2,500\t6\n", "line 1, .*decimals or thousands"),
    ("1.234;987\n2.500;6\n", "line 1, .*decimals or thousands"),
    ("1,5;2.125\n", "decimals or thousands"),
    ("1,05\n2,5\n", "decimal marks or separate two columns"),
    ("height\n1,5\n2,5\n", "decimal marks or separate two columns"),
    ("0,1\n0.5,1.5\n2.5,3.5\n4.5,5.5\n", "line 1 could be column numbers or a point"),
    ("", "no rows"),
    ("x,y\n", "no numbers"),
    (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
    (CLEAN + "\0\0", "NUL"),
    (b"PK\x03\x04", "xlsx"),
    (npy(POINTS)[:-3], "truncated"),
    (npz(a=POINTS)[:-30], "npz file is truncated"),
    (b".txt".join(npz(a=POINTS).rsplit(b".npy", 1)), "npz file .* lists no array"),
    (npz(a=POINTS)[:40] + npz(a=POINTS)[50:], "npz file is truncated"),
    (npy(np.zeros(2, [("x", "f4"), ("y", "f4", 2)])), "column 2 .* holds arrays"),
    (npz(a=np.array([None])), "pickled"),
    (npz(a=np.zeros((2, 2, 2))), "'a' has shape"),
    (npz(format="csr", shape=(2, 2), data=[1.0]), "SciPy sparse"),
    ("u,v\n5 kg,1\n6 kg,2\n", "line 2, column 1 .* not a number"),
    (npy([[1, np.inf]]), "row 1, column 2: 'inf'"),
    (npy([[1j, 2]]), "not real numbers"),
    (npy(np.zeros((2, 2, 2))), "shape"),
    (npy(np.zeros((0, 2))), "shape"),
    ("0,1,2,3,4\n" + "7,0,0,9,1\n" * 3, "line 1 could be column numbers or a point"),
    ("2\nwater\nO 0 0 0\nH 1 0 0\n", "counts the points"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS)
def test_doubt_and_damage_are_named(content, message):
    with pytest.raises(ValueError, match=message):
        parse(content)


def test_npy_is_never_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with pytest.raises(ValueError, match="pickled"):
        parse(npy(np.array([Marker()])))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "options", "points"),
    [
        ("1\n2.5\n", {}, [[1], [2.5]]),
        ("Run 3\nx\n1\u202f234\n5\u202f678\n", {}, [[1234], [5678]]),
        ("1,2\n3,4\n", {}, [[1, 2], [3, 4]]),
        ("1,234;5,678\n", {}, [[1.234, 5.678]]),
        ("X [mm],Z [mm],Y [mm]\n1,3,2\n", {}, [[1, 2, 3]]),
        (npy([[1, 2, 3]]), {}, [[1, 2, 3]]),
        (npy([1, 2]), {}, [[1], [2]]),
        (npy([[1, 2, 3, 4, 5]]), {}, [[1, 2, 3, 4, 5]]),
        (npy([[1, 2, 3, 4, 5]]), {"weights": "2"}, [[1, 3, 4, 5]]),
        ("1,2,3,4,5,6\n", {"columns": "6,2-4,1"}, [[6, 2, 3, 4, 1]]),
        ("a,b,1-2\n7,8,9\n", {"columns": "1-2", "header": True}, [[9]]),
        ("Longitude,n,Latitude\n1,2,3\n", {"columns": "lat,lon"}, [[3, 1]]),
        (npz(a=[[1, 2]], b=[[3, 4], [5, 6]]), {"columns": "b"}, [[3, 4], [5, 6]]),
        (npz(a=[[1, 2]], b=[7]), {"columns": "b,a"}, [[7, 1, 2]]),
        (npz(a=[[1, 2]], w=[7]), {"columns": "2", "weights": "w"}, [[2]]),
        ("place,2019,2020\nChad,5.5,6.5\n", {"columns": "2020"}, [[6.5]]),
        ("Sepal.Width,b\n1,2\n", {"columns": "sepal_width"}, [[1]]),
        ("1,2,3\n", {"columns": "3,1"}, [[3, 1]]),
        ("Lon,note,Lat\n1,,2\n3,a b,4\n", {"columns": "lat, lon"}, [[2, 1], [4, 3]]),
        ("h\n1,5\n2\n", {"decimal": ","}, [[1.5], [2]]),
        ("1,234\t5\n", {"decimal": "."}, [[1234, 5]]),
        ("1,05\n", {"delimiter": ","}, [[1, 5]]),
        ("0,1\n2.5,3.5\n", {"header": True}, [[2.5, 3.5]]),
        ("0\n.2\n.4\n.6\n", {"header": False}, [[0], [0.2], [0.4], [0.6]]),
    ],
)
def test_options_and_other_shapes(content, options, points):
    assert parse(content, **options).points.tolist() == points


@pytest.mark.parametrize("weights", ["w", "1"])
def test_weights_are_normalised(weights):
    file = parse("w,x,y\n5e307,1,2\n15e307,3,4\n", weights=weights)
    assert file.points.tolist() == [[1, 2], [3, 4]]
    assert file.weights == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "0,1"}, "numbered from 1 to 5"),
        ({"columns": "x,q"}, "names only 'x', 'y'"),
        ({"columns": "x,v"}, "several columns"),
        ({"columns": "4-2"}, "lower number first"),
        ({"columns": "2-9"}, "numbered from 1 to 5"),
        ({"columns": "x,y", "weights": "2"}, "twice"),
        ({"columns": "x", "weights": "w"}, "line 3, .*-1 is negative"),
        ({"columns": "x", "weights": "4"}, "every weight is 0"),
    ],
)
def test_bad_choices_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        parse("x,y,w,v,v\n1,2,3,0,0\n4,5,-1,0,0\n", **options)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1),
    st.sampled_from([",.", ";,", ";.", "\t.", " .", "|."]),
    st.sampled_from(["", "x,y\n", "Some points of mine\n\nx,y\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_floats_survive_any_dialect(points, dialect, head, encoding):
    text = head + "".join(f"{x!r},{y!r}\n" for x, y in points)
    data = text.translate(str.maketrans(",.", dialect)).encode(encoding)
    assert parse(data).points.tolist() == [list(point) for point in points]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(list(SAME_POINTS.values())), st.integers(0, 200), st.binary(max_size=3))
def test_damage_gives_finite_points_or_a_refusal(content, position, junk):
    data = content.encode() if isinstance(content, str) else content
    position %= len(data)
    try:
        points = parse(data[:position] + junk + data[position + 1 :]).points
    except ValueError as error:
        assert type(error) is ValueError
    else:
        assert np.isfinite(points).all() and 1 <= points.shape[1] <= 3


@pytest.mark.parametrize("row", ["3,", "NA,4", "3,#N/A", "3", "nan,nan"])
def test_rows_that_lack_a_number_are_skipped_on_request(row):
    file = parse(f"x,y\n1,2\n{row}\n5,6\n", skip_missing=True)
    assert file.points.tolist() == [[1, 2], [5, 6]]
    assert file.reading.skipped == ["1 row with a missing number, from line 3"]


@pytest.mark.parametrize(
    ("content", "message"),
    [("x,y\n1,2\n3,inf\n", "finite"), ("x,y\n1,2\n3,4x\n", "4x"), ("x,y\n1,\n,2\n", "no row")],
)
def test_damage_is_not_skipped(content, message):
    with pytest.raises(ValueError, match=message):
        parse(content, skip_missing=True)


@pytest.mark.parametrize(
    "content", ["x,y,w\nNA,inf,0\n3,4,2\n", npy([[np.nan, np.inf, 0], [3, 4, 2]])]
)
def test_a_row_without_weight_needs_no_coordinates(content):
    file = parse(content, weights="3")
    assert (file.points.tolist(), file.weights.tolist()) == ([[3, 4]], [1])
