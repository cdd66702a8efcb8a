"""No unit, column or decimal mark in a table is misread in silence."""

import numpy as np
import pytest
from cases import EXAMPLES
from hypothesis import given
from hypothesis import strategies as st

import zmp_planner as zp
from zmp_planner.io.files import read_text
from zmp_planner.io.log_file import read_csv_log
from zmp_planner.io.stems import read_stems
from zmp_planner.io.table import read_table

JOB = """machine: feller_buncher
terrain: {slope_deg: 0}
obstacles: s.csv
start: {x: 0, y: 0}
job:
  - pick: {marked: fell, height: 1.3, %s}
  - place: {x: 0, y: 6, height: 1.5}
"""


def stems(folder, text, name="s.csv"):
    (folder / name).write_text(text)
    return read_stems(folder / name, zp.Plane())


def tree(folder, text, pick):
    (folder / "s.csv").write_text(text)
    (folder / "s.yaml").write_text(JOB % pick)
    return zp.load_scenario(folder / "s.yaml").request.goal.steps[0].grasp


@given(
    st.lists(st.integers(-(10**7), 10**7), min_size=1, max_size=6),
    st.integers(0, 4),
    st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]),
    st.sampled_from(";\t"),
)
def test_a_number_is_read_truly_or_refused(tmp_path_factory, whole, decimals, marks, delimiter):
    """The marks are those for thousands, where _ is none, and for decimals."""
    values, path = [each / 10**decimals for each in whole], tmp_path_factory.mktemp("t") / "t.csv"
    spelling = str.maketrans({",": marks[0].strip("_"), ".": marks[1]})
    rows = [f"{0.5}{delimiter}{each:,.{decimals}f}".translate(spelling) for each in values]
    path.write_text("\n".join([f"a{delimiter}b", *rows]))
    table = read_table(path, 10**6, lambda titles: titles == ["a", "b"], "a and b")
    try:
        assert [row.number(1) for row in table] == values
    except zp.InputError as error:
        assert "which may be" in str(error)  # noqa: PT017
        assert (decimals, marks[0] in ".,") == (0, True)


@pytest.mark.parametrize(
    ("title", "cell"),
    [("mass_t", "2.5"), ("Mass (tonnes)", "2.5"), ("weight_lb", "5511.557"), ("mass", "2500")],
)
def test_a_mass_is_in_the_unit_of_its_column(tmp_path, title, cell):
    text = f"id,x,y,dbh_cm,height_m,{title},fell\nt1,0.5,-6.5,52,24,{cell},yes\n"
    assert tree(tmp_path, text, f"mass: {title}").mass == pytest.approx(2500)


@pytest.mark.parametrize(
    ("title", "cell", "words"),
    [
        ("mass", "2.500", "line 2: mass is '2.500', which may be 2500 or 2.5"),
        ("mass", "2,5", "line 2: a tree of the size of .* cannot weigh 2.5 kg"),
        ("mass_t", "2500", "cannot weigh 2.5e"),
        ("mass_tons", "2,5", "unit of 'mass_tons' is not clear"),
    ],
)
def test_a_mass_that_is_in_doubt_is_never_used(tmp_path, title, cell, words):
    text = f"id;x;y;dbh_cm;height_m;{title};fell\nt1;0,5;-6,5;52;24;{cell};yes\n"
    with pytest.raises(zp.InputError, match=words):
        tree(tmp_path, text, f"mass: {title}")


@pytest.mark.parametrize(
    ("pick", "height", "tilt"),
    [
        ("mass: m", 24, 20),
        ("grasp: {mass: 2000}", 24, 20),
        ("mass: m, grasp: {mass: 900, size: [1, 1, 9]}", 9, 20),
        ("mass: m, grasp: {mass: 900, max_tilt_deg: 60}", 24, 60),
    ],
)
def test_a_marked_tree_has_its_stems_shape_and_stays_upright(tmp_path, pick, height, tilt):
    found = tree(tmp_path, "id,x,y,dbh_cm,height,m,fell\nt1,0,-6,52,24,2500,yes\n", pick)
    assert (found.size[2], found.max_tilt_deg) == (height, tilt)


@pytest.mark.parametrize(
    "text",
    [
        "R,id,x,y,dbh_cm\n0,,14,3,90\n",
        "POINT_X,POINT_Y,radius\n14,3,0.45\n",
        "x_coord,y_coord,radius,dbh_cm\n14,3,0.1,90\n",
        "x,y,dbh_cm,age,mass_kg\n14,3,90,80,7000\n",
    ],
)
def test_the_columns_that_are_meant_are_read(tmp_path, text):
    found = stems(tmp_path, text)
    assert (found, found.warnings) == ((zp.Obstacle(14, 3, 0.45),), ())


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("s.csv", "R,x,y\n0,1,2\n1,5,2\n2,9,2\n", "radii count the rows"),
        ("s.csv", "x,y,x\n1,2,3\n", "column x is repeated"),
        ("s.gpkg", "", "a GeoPackage. Convert it first: ogr2ogr -f GeoJSON"),
        ("s.shp", "", "a Shapefile"),
        ("s.xlsx", "", "a workbook. Convert it first: ogr2ogr -f CSV"),
    ],
)
def test_what_is_no_list_of_stems_is_named(tmp_path, name, text, words):
    with pytest.raises(zp.InputError, match=words):
        stems(tmp_path, text, name)


def test_a_log_is_in_the_units_of_its_titles(tmp_path):
    rows = np.loadtxt(EXAMPLES / "simulated_log.csv", delimiter=",", skiprows=1)[:50, :6]
    titles = "time (ms),cmd_v [km/h],cmd_w (deg/s),x (mm),y (m),yaw [°]"
    scaled = rows * (1000, 3.6, 180 / np.pi, 1000, 1, 180 / np.pi)
    np.savetxt(path := tmp_path / "log.csv", scaled, "%.6f", ",", header=titles, encoding="cp1252")
    told, did = read_csv_log(path, ()).drive
    assert np.c_[told.time, told.values, did.values] == pytest.approx(rows, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,cmd_v,cmd_w,x,y,yaw\n0,0,0,0,0,0\n#DIV/0!,0,0,0,0,0\n", "line 3: time is '#DIV/0!'"),
        ("time,cmd_v (knots),cmd_w,x,y,yaw\n0,0,0,0,0,0\n", "unit of 'cmd_v .knots.'"),
    ],
)
def test_what_a_log_does_not_say_plainly_is_refused(tmp_path, text, words):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(zp.InputError, match=words):
        read_csv_log(tmp_path / "log.csv", ())


@given(
    st.text("abc 12.,;#\näöé°“”", max_size=40),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
)
def test_text_is_the_same_in_any_usual_encoding(tmp_path_factory, rest, encoding):
    path, text = tmp_path_factory.mktemp("text") / "t.csv", f"id;Fällung\n{rest}"
    path.write_bytes(text.encode(encoding))
    assert read_text(path, 1000) == text
