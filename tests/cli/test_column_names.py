"""Names decide which columns are coordinates and how two files pair up, or else the reader asks."""

import pytest

from rms_ot.cli.readers.points import align_axes
from tests.cli.test_point_files import parse


def aligned(*headers):
    files = [parse(f"{header}\n1.5,2.5\n") for header in headers]
    return [file.points[0].tolist() for file in align_axes(files, "ABC"[: len(files)])]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("lat,lon", "Lon,Lat"),
        ("lat,lon", "longitude,latitude"),
        ("Latitude (deg),Longitude (deg)", "lng,lat"),
        ("decimalLatitude,decimalLongitude", "LONG,LAT"),
        ("pickup_latitude,pickup_longitude", "lon_dd,lat_dd"),
        ("x,y", "centroid_y,centroid_x"),
        ("easting,northing", "YCoord,XCoord"),
        ("Position (x),Position (y)", "Position (y),Position (x)"),
        ("height,age", "Age [years],Height [cm]"),
    ],
)
def test_the_same_axes_in_another_order_are_aligned(first, second):
    assert aligned(first, second) == [[1.5, 2.5], [2.5, 1.5]]


def test_files_are_aligned_with_each_other_when_the_first_has_no_names():
    assert aligned("", "lat,lon", "longitude,latitude") == [[1.5, 2.5], [1.5, 2.5], [2.5, 1.5]]


@pytest.mark.parametrize("headers", [("lon,lat", "x,y"), ("u,v", "x,y"), ("lat,lon", "")])
def test_names_that_do_not_conflict_pair_by_position(headers):
    assert aligned(*headers) == [[1.5, 2.5]] * 2


@pytest.mark.parametrize("headers", [("lat,lon", "x,y"), ("height,age", "size,height")])
def test_crossed_names_are_asked_about(headers):
    with pytest.raises(ValueError, match=r"A has .* where B has .* --columns"):
        aligned(*headers)


@pytest.mark.parametrize(
    "name", ["id", "point_id", "PointID", "sampleid", "OBJECTID", "fid", "id_point", "Site ID"]
)
@pytest.mark.parametrize("ids", [(101, 107), ("P1", "P2")])
def test_an_id_is_no_coordinate(name, ids):
    assert parse(f"{name},value\n{ids[0]},1.5\n{ids[1]},2\n").points.tolist() == [[1.5], [2]]
    assert parse(f"lat,{name},lon\n1,{ids[0]},2\n").points.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    "content",
    [
        *(
            f"value,{name}\n1,10\n2,30\n"
            for name in ["freq", "n", "cnt", "pixelCount", "num_cells", "prob", "p", "Density"]
        ),
        "Häufigkeit;Wert\n10;1\n30;2\n",
        "count\n3\n4\n",
        "value,cluster\n1.5,0\n2.5,1\n",
        "sample_no,value\n4,1.5\n9,2.5\n",
        "trial,value\n101,1.5\n102,2.5\n103,0.5\n",
        "Vg,Id\n1,0.02\n2,0.05\n",
        "row,col\n4,5\n",
        ",value\n0,1.5\n1,2.5\n",
    ],
)
def test_a_column_that_may_count_or_number_is_asked_about(content):
    with pytest.raises(ValueError, match="--columns"):
        parse(content)


def test_the_question_names_the_likely_weights():
    with pytest.raises(ValueError, match=r"--weights 1 if column 1 \('freq'\) holds weights"):
        parse("freq,value\n10,1\n30,2\n")
    file = parse("freq,value\n10,1\n30,2\n", weights="1")
    assert (file.points.tolist(), file.weights.tolist()) == ([[1], [2]], [0.25, 0.75])


@pytest.mark.parametrize("header", ["centroid,grid", "refractive_index,speed", "x,y", "a,b"])
def test_measurements_with_such_names_stay_coordinates(header):
    assert parse(f"{header}\n1.5,7\n2,8\n").points.tolist() == [[1.5, 7], [2, 8]]


def test_an_unnamed_column_that_numbers_the_rows_warns():
    with pytest.warns(UserWarning, match="column 1 numbers the rows"):
        assert parse("".join(f"{row},0.5\n" for row in range(12))).points.shape == (12, 2)
