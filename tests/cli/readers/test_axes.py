"""Which columns are coordinates, and how two files pair up."""

import pytest

from rms_ot.cli.readers.columns import Choice
from rms_ot.cli.readers.pairing import align_axes
from rms_ot.cli.readers.points import read_points
from rms_ot.cli.readers.text.rows import Layout
from tests.cli.readers.test_points import parse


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
        ("GPSLatitude,GPSLongitude", "lon,lat"),
        ("GPSLATITUDE,GPSLONGITUDE", "lon,lat"),
        ("Sepal.Width,Sepal.Length", "sepal_length,sepal_width"),
        ("SepalWidthCm,SepalLengthCm", "sepal length cm,sepal width cm"),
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
    ("header", "columns"),
    [
        *((name, [1]) for name in ["body_mass_g", "word_count", "prob", "count", "id"]),
        *(
            (pair, [1, 2])
            for pair in [
                "height_cm,weight_kg",
                "total_bill,tip",
                "mpg,wt",
                "area,mean_intensity",
                "year,temp",
                "UTM_E,UTM_N",
                "PATIENTID,value",
                "age,cases",
                "Height (cm),Weight (kg)",
                "centroid,grid",
                "row,col",
                "user_id,item_id",
            ]
        ),
        ("rownames,x,y", [2, 3]),
        ("name,pop,latitude,longitude", [3, 4]),
        ("t,y,x", [3, 2]),
        ("X,x,y", [2, 3]),
        ("x,y,z,r,g,b", [1, 2, 3]),
        ("x,x_err,y,y_err", [1, 3]),
        ("u,v,w", [1, 2, 3]),
        (",value", [2]),
        (",0", [2]),
        (",0,1,2,3", [2, 3, 4, 5]),
        ("id,alcohol,ash,hue,proline", [2, 3, 4, 5]),
    ],
)
def test_the_plain_reading(header, columns):
    """The rows hold whole numbers, and the first column is consecutive years or an index."""
    first, width = 0 if header[0] == "," else 1990, header.count(",") + 1
    rows = [[first + row, *range(7 * row % 5, 99, 3)][:width] for row in range(12)]
    file = parse("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    assert [column.number for column in file.reading.columns] == columns
    assert file.points.tolist() == [[row[number - 1] for number in columns] for row in rows]
    assert not file.reading.doubts


@pytest.mark.parametrize(
    ("content", "points"),
    [
        ("species,length\ncat,1.5\nNA,2\n", [[1.5], [2]]),
        ("Vg,Id\n1,0.02\n2,0.05\n", [[1, 0.02], [2, 0.05]]),
        ("a,b,notes\n1,2,\n3,4,\n", [[1, 2], [3, 4]]),
        ("0.5 1.5 2.5\n3.5 4.5 5.5\n", [[0.5, 1.5, 2.5], [3.5, 4.5, 5.5]]),
        ("red,green,blue\n1,5,0\n2,5,0\n3,5,9\n", [[1, 5, 0], [2, 5, 0], [3, 5, 9]]),
        ('x,y\n"12,34,567.5",2\n', [[1234567.5, 2]]),
        ("7,2,3,4,5\n", [[7, 2, 3, 4, 5]]),
    ],
)
def test_contents_decide_too(content, points):
    assert parse(content).points.tolist() == points


@pytest.mark.parametrize("more", ["", " 255 0 0"])
def test_the_first_three_columns_of_an_xyz_file(tmp_path, more):
    (path := tmp_path / "scan.XYZ").write_text(f"1 2 3{more}\n2 5 6{more}\n3 0 1{more}\n")
    points = read_points(str(path), Choice(), Layout()).points
    assert points.tolist() == [[1, 2, 3], [2, 5, 6], [3, 0, 1]]


def test_saying_that_there_are_no_weights_settles_the_question():
    assert parse("value,count\n1,2\n", weights="").points.tolist() == [[1, 2]]
