"""No row of a stem map is dropped, moved or resized without a word."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import zmp_planner as zp
from zmp_planner.io.geojson import read_zones
from zmp_planner.io.stems import read_stems

TRUNK = zp.Obstacle(10, 2, 0.8)


def read(folder, text, name="t.csv"):
    (folder / name).write_text(text)
    return read_stems(folder / name, zp.Plane())


def points(*features, **more):
    return json.dumps(
        {
            "type": "FeatureCollection",
            "features": [
                {
                    "type": "Feature",
                    "geometry": place and {"type": "Point", "coordinates": place},
                    "properties": properties,
                }
                for place, properties in features
            ],
            **more,
        }
    )


@pytest.mark.parametrize(
    "text",
    [
        "tree,x,y,dbh_cm\n#1,10,2,160\n",
        "x,y,Tree diameter (cm)\n10,2,160\n",
        "x,y,Crown diameter (m),stem_radius_m\n10,2,9,0.8\n",
        "x,y,dbh_cm\n# the north plot, surveyed in May\n10,2,160\n",
        "x,y,dbh_cm,age\n10,2,160,31\n",
    ],
)
def test_ordinary_lists_are_read_as_they_are(tmp_path, text):
    stems = read(tmp_path, text)
    assert (stems, stems.warnings) == ((TRUNK,), ())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,dbh_cm\n10,2,1.6\n", "thickest trunk is 1.6 cm"),
        ("x,y,dbh_cm,species,height,note\n10,0,2,0,160\n", "thickest trunk is 2 cm"),
        ("x,y,dbh_cm\n10,2,160\n#N/A,4,30\n", "line 3: x is '#N/A'"),
        ("id,x,y\n#REF!,#REF!,#REF!\n", "line 2: x is '#REF!'"),
        ('x,y,note\n1,2,"big\n5,6,old\n7,8,small"\n', "quotation mark"),
        ("x,y\n15.00012,59.30011\n15.00031,59.30002\n", "look like degrees"),
        ("x,y\n" + "1,2\n" * 1_000_000, "1,000,000 rows"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_be_right_is_refused(tmp_path, text, words):
    with pytest.raises(zp.InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,girth\n10,2,500\n", "line 2: no column such as dbh_cm"),
        ("x,y,radius\n10,2,22\n", "line 2: a radius of over 4 m"),
        ("id,x,y,dbh_cm\n1,10,2,160\nSum,10,2,160\n", "line 3: left out"),
        ("x,y,dbh_cm\n#10,2,160\n#11,2,160\n", "line 2 and 1 more: left out"),
        ("x,y,dbh_cm\n10,2,160\n20,2,0.45\n", "line 3: a trunk under 2.5 cm"),
        ("x,y,dbh_mm\n10,2,45\n", "thickest trunk is 4.5 cm"),
        ("x,y,dbh_cm,species,height,note\n10,25,20,75,45\n", "line 2: whole numbers spill"),
        ("x,y\n15.00012,59.30011\n", "looks like degrees"),
    ],
)
def test_what_is_doubtful_is_said_with_every_plan(planner, tmp_path, text, words):
    request = zp.Request(zp.State(-90, 0), zp.Manipulation(), obstacles=read(tmp_path, text))
    assert words in planner.plan(zp.Plane(), request).message.partition("warning: t.csv")[2]


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["7", "#7", "# 7", "T-7", "", "#N/A", "Total", "'7"]),
            st.sampled_from(["12.5", "-3", "#N/A", "", "12,5"]),
            st.sampled_from(["45", "45.5", "0.45", "4500", ""]),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_every_row_is_read_truly_or_spoken_of(tmp_path_factory, rows):
    lines = [f"{label},{x},{k}.5,{size}" for k, (label, x, size) in enumerate(rows)]
    try:
        stems = read(tmp_path_factory.mktemp("stems"), "\n".join(["id,x,y,dbh_cm", *lines]))
    except zp.InputError as error:
        assert "t.csv" in str(error)  # noqa: PT017
    else:
        assert stems.warnings or [(each.x, round(200 * each.radius, 6)) for each in stems] == [
            (float(x), float(size)) for _, x, size in rows
        ]


def test_geojson_points_without_a_place_or_a_size_are_spoken_of(tmp_path):
    text = points(([10, 2], {"dbh_cm": 160}), (None, {}), ([20, 2], {"dbh_cm": None}))
    stems = read(tmp_path, text, "t.geojson")
    assert stems == (TRUNK, zp.Obstacle(20, 2, 0.5))
    assert [each.split(": ")[0] for each in stems.warnings] == [
        f"t.geojson, point {k}" for k in "23"
    ]


def test_degrees_are_never_taken_for_metres(tmp_path):
    ring = [[15.0, 59.3], [15.001, 59.3], [15.001, 59.301]]
    (tmp_path / "z.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    for attempt in (
        lambda: read_zones(tmp_path / "z.geojson", zp.Plane()),
        lambda: read(tmp_path, points(*((each, {}) for each in ring)), "t.geojson"),
        lambda: read(tmp_path, points(([15, 59], {}), crs=named), "t.geojson"),
    ):
        with pytest.raises(zp.InputError, match="in degrees, and the terrain has no projection"):
            attempt()
    with pytest.raises(zp.InputError, match="look like degrees"):
        zp.Request(zp.State(), zp.Manipulation(), keep_out=[ring])


@pytest.mark.parametrize("place", [(48.75, 9.0), (3500074, 5401710)], ids=["swapped", "other grid"])
def test_geojson_that_lands_far_off_a_projected_map_is_refused(tmp_path, place):
    terrain = zp.ElevationMap([[0, 0], [0, 0]], (500000, 5400000), 50)
    terrain.crs = "EPSG:25832"
    (tmp_path / "t.geojson").write_text(points((place, {})))
    with pytest.raises(zp.InputError, match="far off the map"):
        read_stems(tmp_path / "t.geojson", terrain)


@pytest.mark.parametrize("geometry", [None, {"type": "MultiPolygon", "coordinates": []}])
def test_a_zone_without_a_geometry_is_refused(tmp_path, geometry):
    (tmp_path / "z.geojson").write_text(json.dumps({"type": "Feature", "geometry": geometry}))
    with pytest.raises(zp.InputError, match="polygon 1: it has no geometry"):
        read_zones(tmp_path / "z.geojson", zp.Plane())
