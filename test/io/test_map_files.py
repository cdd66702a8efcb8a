from dataclasses import replace
from types import SimpleNamespace as Message

import numpy as np
import pytest
import rasterio
from cases import DRY, hills
from hypothesis import given
from hypothesis import strategies as st
from rasterio.transform import Affine

import zmp_planner as zp
from zmp_planner.io.grid_map import decode_grid_map

NORTH_UP = Affine(2, 0, 1000, 0, -0.5, 5000)


def everything(terrain):
    return terrain.cells(terrain.extent)


def raster(path, values, transform=NORTH_UP, crs="EPSG:32633", scale=None, units=None, **profile):
    rows, columns = values.shape
    profile = {"driver": "GTiff", "count": 1, "dtype": values.dtype} | profile
    with rasterio.open(
        path, "w", width=columns, height=rows, transform=transform, crs=crs, **profile
    ) as file:
        file.write(values, 1)
        if scale:
            file.scales, file.offsets = [scale], [100]
        if units:
            file.units = [units]
    return path


def test_integers_with_a_scale_a_nodata_value_and_oblong_cells(tmp_path):
    values = np.array([[1, 2, 3], [4, 777, 6]], dtype=np.int16)
    cells = everything(zp.load_terrain(raster(tmp_path / "a.tif", values, scale=0.1, nodata=777)))
    assert cells.heights == pytest.approx(
        np.array([[100.4, 100.1], [np.nan, 100.2], [100.6, 100.3]]), nan_ok=True
    )
    assert [*cells.origin, *cells.size] == [1001, 4999.25, 2, 0.5]


@pytest.mark.parametrize("mark", [-9999, -3.4e38, np.nan, np.inf, 32767])
def test_an_undeclared_nodata_mark_is_not_a_height(tmp_path, mark):
    values = np.array([[1, mark], [3, 4]], dtype=np.float32)
    assert (
        np.isnan(everything(zp.load_terrain(raster(tmp_path / "a.tif", values))).heights).sum() == 1
    )


def test_esri_ascii(tmp_path):
    header = (
        "ncols 2\r\nnrows 2\r\nxllcorner 10\r\nyllcorner 20\r\ncellsize 1\r\nNODATA_value -1\r\n"
    )
    (tmp_path / "a.asc").write_text(header + "1.5 2\r\n-1 4\r\n")
    cells = everything(zp.load_terrain(tmp_path / "a.asc"))
    assert cells.heights == pytest.approx(np.array([[np.nan, 1.5], [4, 2]]), nan_ok=True)
    assert list(cells.origin) == [10.5, 20.5]


@pytest.mark.parametrize(
    ("given_as", "options", "across", "upward"),
    [
        ({"crs": "EPSG:2286"}, {}, 1200 / 3937, 1200 / 3937),
        ({"crs": "EPSG:2286", "units": "metre"}, {}, 1200 / 3937, 1),
        ({"crs": "EPSG:26910+6360"}, {}, 1, 1200 / 3937),
        ({}, {"z_unit": "cm"}, 1, 0.01),
        ({"crs": None}, {"xy_unit": "ft"}, 0.3048, 0.3048),
    ],
)
def test_units(tmp_path, given_as, options, across, upward):
    cells = everything(
        zp.load_terrain(raster(tmp_path / "a.tif", np.full((2, 2), 50.0), **given_as), **options)
    )
    assert (cells.origin[0], cells.heights[0, 0]) == pytest.approx((1001 * across, 50 * upward))


@pytest.mark.parametrize(
    ("given_as", "cause"),
    [
        (
            {"crs": "EPSG:4326", "transform": Affine(1e-5, 0, 15, 0, -1e-5, 46)},
            "gdalwarp -t_srs EPSG:32633",
        ),
        ({"crs": None, "transform": Affine(1e-5, 0, -70, 0, -1e-5, -33)}, "degrees.*EPSG:32719"),
        ({"crs": "EPSG:3857"}, "Web Mercator"),
        ({"transform": Affine(1, 0.2, 0, 0.2, -1, 0)}, "rotated"),
        ({"count": 3}, "3 bands"),
    ],
)
def test_a_raster_that_would_be_misread_is_refused(tmp_path, given_as, cause):
    with pytest.raises(zp.InputError, match=cause):
        zp.load_terrain(raster(tmp_path / "a.tif", np.ones((2, 2)), **given_as))


def test_a_huge_raster_is_refused_from_its_header(tmp_path):
    (tmp_path / "a.vrt").write_text(
        '<VRTDataset rasterXSize="90000" rasterYSize="90000">'
        '<VRTRasterBand dataType="Float32" band="1"/></VRTDataset>'
    )
    with pytest.raises(zp.InputError, match="90000 x 90000"):
        zp.load_terrain(tmp_path / "a.vrt")


def test_a_raster_in_feet_gives_the_route_that_it_gives_in_metres(tmp_path, planner):
    heights = everything(hills(5, 3)).heights
    request = zp.Request(zp.State(20, -20), zp.Relocation(100, -90), safety=DRY)
    routes = []
    for crs, unit in (("EPSG:32149", 1), ("EPSG:2286", 3937 / 1200)):
        terrain = zp.load_terrain(
            raster(tmp_path / "a.tif", heights * unit, Affine.scale(unit, -unit), crs)
        )
        routes.append(planner.plan(terrain, request).base)
    assert len(routes[0].x) > 1000
    assert np.c_[routes[0].x, routes[0].y] == pytest.approx(
        np.c_[routes[1].x, routes[1].y], abs=0.01
    )


def test_the_oso_slide_in_feet_and_in_metres(shared, planner):
    """The two files place the same heights 8 cm apart, so the request moves with them."""
    scenario = zp.load_scenario(shared / "scenarios/routes/oso_empty_2.yaml")
    feet = zp.load_terrain(shared / "terrain/oso_landslide_6ft_usfeet.tif")
    request = scenario.request
    east = feet.extent.west - scenario.terrain.extent.west
    north = feet.extent.north - scenario.terrain.extent.north
    assert np.hypot(east, north) < 0.1
    moved = {
        key: replace(end, x=end.x + east, y=end.y + north)
        for key, end in (("start", request.start), ("goal", request.goal))
    }
    first = planner.plan(scenario.terrain, request).base
    second = planner.plan(feet, replace(request, **moved)).base
    assert (
        np.hypot(first.x[::20, None] + east - second.x, first.y[::20, None] + north - second.y)
        .min(axis=1)
        .max()
        < 0.25
    )


def test_the_tahoe_raster_in_degrees_is_refused_with_its_fix(shared):
    with pytest.raises(zp.InputError, match="gdalwarp -t_srs EPSG:32611"):
        zp.load_terrain(shared / "terrain/tahoe_bareearth_wgs84.tif")


def grid_map(layers, shape=(3, 2), start=(0, 0), rows_first=False, basic=(), turn=0.0):
    labels = [
        Message(label="column_index", size=shape[1]),
        Message(label="row_index", size=shape[0]),
    ]
    layout = Message(dim=labels[:: -1 if rows_first else 1], data_offset=0)
    pose = Message(position=Message(x=10, y=20), orientation=Message(x=0, y=0, z=turn, w=1))
    return Message(
        info=Message(resolution=1.0, length_x=shape[0], length_y=shape[1], pose=pose),
        layers=list(layers),
        basic_layers=basic,
        data=[Message(layout=layout, data=values) for values in layers.values()],
        outer_start_index=start[0],
        inner_start_index=start[1],
    )


def test_a_worked_example_of_the_ring_buffer():
    cells = everything(decode_grid_map(grid_map({"elevation": range(6)}, start=(2, 1))))
    places = [(10, 19.5), (9, 19.5), (11, 19.5), (10, 20.5), (9, 20.5), (11, 20.5)]
    assert [cells.heights[tuple((place - cells.origin).astype(int))] for place in places] == list(
        range(6)
    )


@given(st.integers(2, 7), st.integers(2, 7), st.integers(0, 9), st.integers(0, 9), st.booleans())
def test_any_start_index_and_either_layout(nx, ny, outer, inner, rows_first):
    cells = everything(
        decode_grid_map(
            grid_map({"elevation": range(nx * ny)}, (nx, ny), (outer, inner), rows_first)
        )
    )
    for i in range(nx):
        for j in range(ny):
            place = 10 + nx / 2 - ((i - outer) % nx + 0.5), 20 + ny / 2 - ((j - inner) % ny + 0.5)
            assert cells.heights[tuple(np.rint(place - cells.origin).astype(int))] == (
                i * ny + j if rows_first else j * nx + i
            )


def test_basic_layers_and_the_obstacle_layer():
    layers = {
        "variance": [0, np.nan, 0, 0, 0, 0],
        "elevation": [1] * 6,
        "trees": [1, 0, np.nan, 0, 0, 0],
    }
    cells = everything(
        decode_grid_map(grid_map(layers, basic=["variance"]), obstacle_layer="trees")
    )
    assert np.argwhere(np.isnan(cells.heights)).tolist() == [[1, 1]]
    assert np.argwhere(cells.blocked).tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (grid_map({"elevation": range(6)}, turn=0.1), "rotated"),
        (grid_map({"elevation": range(5)}), "holds 5 values"),
        (grid_map({"elevatoin": range(6)}), "did you mean 'elevatoin'"),
        (grid_map({}), "no layers"),
        (grid_map({"elevation": []}, (60000, 60000)), "limit"),
    ],
)
def test_a_bad_grid_map_is_refused_by_name(message, cause):
    with pytest.raises(zp.InputError, match=cause):
        decode_grid_map(message)


def test_the_shared_bags(shared):
    bags = shared / "bags"
    hill = everything(zp.load_terrain(bags / "hoenggerberg.bag"))
    assert np.isnan(hill.heights).mean() == pytest.approx(0.69, abs=0.01)
    assert np.isfinite(
        everything(zp.load_terrain(bags / "traversability_elevation_map.bag")).heights
    ).any()
    assert np.nanstd(everything(zp.load_terrain(bags / "grid_map_bag")).heights) > 0
    with pytest.raises(zp.InputError, match="no layers"):
        zp.load_terrain(bags / "test_multitopic")


@pytest.mark.parametrize("name", ["a.bag", "a.mcap", "a.db3", "a.tif"])
def test_a_file_of_junk_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(256)) * 9)
    with pytest.raises(zp.InputError, match="cannot be read"):
        zp.load_terrain(tmp_path / name)


@pytest.mark.parametrize("transform", [NORTH_UP, Affine(-1, 0, 900, 0, 1, 5000)])
def test_a_large_raster_is_read_by_window_and_gives_the_same_ground(
    tmp_path, monkeypatch, transform
):
    values = np.random.default_rng(0).uniform(0, 50, (70, 90)).astype("float32")
    values[5:9, 20:30] = -9999
    whole = zp.load_terrain(path := raster(tmp_path / "a.tif", values, transform), z_unit="ft")
    monkeypatch.setattr("zmp_planner.io.raster._READ_WHOLE", 100)
    large = zp.load_terrain(path, z_unit="ft")
    assert type(large) is not type(whole)
    for bounds, most in ((whole.extent, None), (whole.extent.padded(-7), None), (whole.extent, 9)):
        found, wanted = (each.cells(bounds, 1, most) for each in (large, whole))
        assert np.array_equal(found.heights, wanted.heights, equal_nan=True)
        assert (found.origin == wanted.origin).all()
    raster(path, values[:60], transform)
    with pytest.raises(zp.InputError, match="has changed since it was loaded"):
        large.cells(large.extent)


def test_a_second_band_is_spoken_of(tmp_path):
    path = raster(tmp_path / "a.tif", np.zeros((5, 5), "float32"), count=2)
    assert "has 2 bands, and the first is taken" in zp.load_terrain(path).warnings[0]
