"""Loading a scenario with [site]: where things are placed, and what is refused."""

import json
import zipfile

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import sites
from feo_rt import InputError, load_scenario
from feo_rt.geometry.polygons import depth_inside
from feo_rt.geometry.site import edges_of
from feo_rt.model.load import scenario_from_files

HOME = 46.55, 8.02
PLACES = {
    "south and west": (-33.45, -70.66),
    "far north": (70.0, 23.3),
    "a UTM zone's edge": (47.0, 11.997),
    "the equator at Greenwich": (-0.001, -0.002),
    "the date line": (-16.8, 179.998),
}
PROBES_M = np.array([[0, 0], [600, 150], [-100, 500], [650, -100], [200, 470], [390, 590.0]])


@pytest.fixture
def path(tmp_path):
    return sites.write_site(tmp_path)


def refusal(path, overrides=None):
    with pytest.raises(InputError) as caught:
        load_scenario(path, overrides)
    return str(caught.value)


def write_dem(path, values=sites.hills, **options):
    sites.write_raster(path.parent / "dem.tif", HOME, "EPSG:4326", 1 / 3600, values, **options)


def assert_ground_is_placed(scenario, tolerance_m=0.6):
    expected_m = sites.hills(*PROBES_M.T) - sites.hills(0, 0)
    np.testing.assert_allclose(scenario.surface.height(*PROBES_M.T), expected_m, atol=tolerance_m)
    np.testing.assert_allclose(scenario.site.ground_m(*PROBES_M.T), expected_m, atol=tolerance_m)
    assert scenario.site.home_elevation_m == pytest.approx(sites.hills(0, 0), abs=tolerance_m)


def swap(path):
    document = json.loads(path.read_text())
    for feature in document["features"]:
        feature["geometry"]["coordinates"] = [
            [p[::-1] for p in ring] for ring in feature["geometry"]["coordinates"]
        ]
    path.write_text(json.dumps(document))


@pytest.mark.parametrize("home", PLACES.values(), ids=PLACES)
def test_everything_is_placed_by_its_own_georeference(home, tmp_path):
    scenario = load_scenario(sites.write_site(tmp_path, home))
    assert_ground_is_placed(scenario)
    area = shapely.Polygon(sites.AREA, [sites.POND])
    assert scenario.site.area.hausdorff_distance(area) < 0.1
    ground = scenario.ground
    expected = sites.likely(ground.x_m[:, None], ground.y_m) * shapely.contains_xy(
        area, ground.x_m[:, None], ground.y_m
    )
    assert np.abs(ground.prior - expected / expected.sum()).sum() < 0.05
    assert scenario.zones.distance([[340, 0, 90], [120, 300, 90], [600, 500, 90]]).max() < 0


def test_a_site_loads_again_from_its_files_and_names_its_defaults(path):
    scenario = load_scenario(path)
    assert scenario_from_files(scenario.files).spec == scenario.spec
    notes = " ".join(scenario.notes)
    assert all(
        key in notes for key in ("keep_out.margin", "team.separation", "half_detection_radius", "feet")
    )
    assert scenario.spec.belief.half_detection_radius == pytest.approx(0.41 * 120, abs=0.1)
    assert (
        scenario.starts_m[0].tolist() == pytest.approx([0, 0, 48])
        and 10 < np.hypot(*scenario.starts_m[1, :2]) < 20
    )


@pytest.mark.parametrize("crs, cell", [("EPSG:3857", 25.0), ("EPSG:2056", 5.0), ("EPSG:32631", 12.0)])
def test_elevation_may_be_in_any_projection(path, crs, cell):
    sites.write_raster(path.parent / "dem.tif", HOME, crs, cell, sites.hills)
    assert_ground_is_placed(load_scenario(path))


def test_an_ascii_grid_is_placed_by_its_prj(path):
    import pyproj

    east, north = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(*HOME[::-1])
    xs, ys = east + np.arange(-400, 1000, 20), north + np.arange(900, -400, -20)
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(*np.meshgrid(xs, ys))
    header = f"ncols {len(xs)}\nnrows {len(ys)}\nxllcenter {xs[0]}\nyllcenter {ys[-1]}\ncellsize 20"
    np.savetxt(
        path.parent / "dem.asc",
        sites.hills(*sites.to_metres(HOME, lon, lat)),
        "%.2f",
        header=header,
        comments="",
    )
    path.write_text(path.read_text().replace("dem.tif", "dem.asc"))
    assert "does not say where on Earth" in refusal(path)
    (path.parent / "dem.prj").write_text(pyproj.CRS(32632).to_wkt("WKT1_ESRI"))
    assert_ground_is_placed(load_scenario(path))


def test_an_srtm_tile_is_placed_by_its_name(tmp_path):
    path, steps = sites.write_site(tmp_path, PLACES["south and west"]), np.arange(1201)
    (tmp_path / "S34W071.hgt").write_bytes((2 * steps[:, None] + steps).astype(">i2").tobytes())
    path.write_text(path.read_text().replace("dem.tif", "S34W071.hgt"))
    assert load_scenario(path).site.home_elevation_m == pytest.approx(1200 * (2 * 0.45 + 0.34), abs=0.01)


@pytest.mark.parametrize("name", ["area.kml", "area.kmz"])
def test_kml_gives_the_same_area(path, name):
    rings = [
        " ".join(f"{lon}, {lat},0" for lon, lat in sites.to_degrees(HOME, ring))
        for ring in (sites.AREA, sites.POND)
    ]
    outer, inner = (f"<LinearRing><coordinates>\n{ring}\n</coordinates></LinearRing>" for ring in rings)
    text = (
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Folder><Placemark><Polygon>'
        f"<outerBoundaryIs>{outer}</outerBoundaryIs><innerBoundaryIs>{inner}</innerBoundaryIs>"
        "</Polygon></Placemark></Folder></kml>"
    )
    (path.parent / "area.kml").write_text(text)
    with zipfile.ZipFile(path.parent / "area.kmz", "w") as archive:
        archive.writestr("doc.kml", text)
    area = load_scenario(path, {"site.area": path.parent / name}).site.area
    assert area.hausdorff_distance(shapely.Polygon(sites.AREA, [sites.POND])) < 0.1


@pytest.mark.parametrize("name", ["dem.tif", "map.tif"])
def test_a_raster_of_another_place_is_refused_with_both_extents(path, name):
    sites.write_raster(path.parent / name, (46.6, 8.02), "EPSG:32632", 30.0, sites.hills)
    message = refusal(path)
    assert name in message and "does not cover" in message
    assert "latitude 46.596" in message and "latitude 46.548" in message


@pytest.mark.parametrize("wrong", ["home", "area", "zones", "home and area"])
@pytest.mark.parametrize("home", [HOME, (37.4, -122.1)])
def test_swapped_latitude_and_longitude_are_named(tmp_path, home, wrong):
    path = sites.write_site(tmp_path, home)
    for name in {"area", "zones"} & set(wrong.split()) | ({"zones"} if "and" in wrong else set()):
        swap(tmp_path / f"{name}.geojson")
    assert "swapped" in refusal(
        path, {"site.home": {"lat": home[1], "lon": home[0]}} if "home" in wrong else None
    )


@pytest.mark.parametrize("name", ["area.geojson", "zones.geojson"])
def test_a_polygon_that_crosses_itself_is_refused_with_the_place(path, name):
    sites.write_polygons(path.parent / name, HOME, [[(-100, -100), (300, 300), (300, -100), (-100, 300)]])
    assert f"{name}: polygon 1: it crosses itself at latitude 46.5509" in refusal(path)


def test_a_zone_that_is_no_polygon_is_not_dropped(path):
    (path.parent / "zones.geojson").write_text('{"type": "Point", "coordinates": [8.021, 46.551]}')
    assert "Point, which encloses no ground" in refusal(path)


@pytest.mark.parametrize(
    "at_m, cause", [((-400, 0), "m outside the area"), ((340, 0), "inside a no-fly zone")]
)
def test_home_must_be_where_the_vehicle_may_fly(path, at_m, cause):
    lon, lat = sites.to_degrees(HOME, at_m).tolist()
    assert cause in refusal(path, {"site.home": {"lat": lat, "lon": lon}})


def test_a_home_on_the_edge_gets_a_pad_inside(path):
    lon, lat = sites.to_degrees(HOME, sites.AREA[0]).tolist()
    scenario = load_scenario(path, {"site.home": {"lat": lat, "lon": lon}})
    assert scenario.zones.distance(scenario.starts_m).min() >= 9.9
    assert any("vehicle 0 takes off" in note for note in scenario.notes)


def test_feet_are_converted_once(path):
    write_dem(path, lambda x, y: sites.hills(x, y) / 0.3048, unit="ft")
    assert_ground_is_placed(load_scenario(path))
    assert "converted already" in refusal(path, {"surface.height_scale": 0.3048})


def test_feet_that_are_not_named_are_refused_where_they_can_be_told(path):
    write_dem(path, lambda x, y: (2500 + sites.hills(x, y)) / 0.3048)
    assert "feet" in refusal(path)
    crs = "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"
    sites.write_raster(path.parent / "dem.tif", HOME, crs, 60.0, lambda x, y: sites.hills(x, y) / 0.3048)
    assert "surface.height_scale = 0.3048" in refusal(path)
    assert_ground_is_placed(load_scenario(path, {"surface.height_scale": 0.3048}))


@pytest.mark.parametrize(
    "mark, nodata", [(-32768, -32768), (np.nan, None), (-9999, None), (0, None), (65535, None)]
)
def test_a_small_void_is_interpolated_and_a_wide_one_refused(path, mark, nodata):
    def with_void(radius_m):
        return lambda x, y: np.where(np.hypot(x - 650, y + 100) < radius_m, mark, sites.hills(x, y))

    write_dem(path, with_void(25), nodata=nodata)
    scenario = load_scenario(path)
    assert_ground_is_placed(scenario, 1.5)
    assert any("voids" in note for note in scenario.notes)
    write_dem(path, with_void(130), nodata=nodata)
    assert "void (no data)" in refusal(path)


def test_a_void_outside_the_area_does_no_harm(path):
    write_dem(path, lambda x, y: np.where((x > 520) & (y > 420), np.nan, sites.hills(x, y)))
    assert_ground_is_placed(load_scenario(path))


def test_a_mast_in_fine_elevation_is_not_lost(path):
    mast = lambda x, y: 900.0 + 50 * (np.hypot(x - 200, y - 100) < 0.4)  # noqa: E731
    sites.write_polygons(
        path.parent / "area.geojson", HOME, [[(-30, -30), (230, -30), (230, 130), (-30, 130)]]
    )
    sites.write_raster(path.parent / "dem.tif", HOME, "EPSG:32632", 0.5, mast, box=((-40, -40), (240, 140)))
    assert load_scenario(path, {"sensor.radius_per_height": 4}).elevation_m.max() == 50


@pytest.mark.parametrize(
    "key, value, words",
    [
        ("vehicle.start", [0, 0, 50], "[site] takes its place"),
        ("limits.upper", [1, 1, 1], "limits.ceiling"),
        ("limits.ceiling", 41, "limits.ceiling = 42"),
        ("limits.clearance", None, "limits.clearance"),
        ("planner.steps", 10, "take-off and landing"),
        ("site.vehicles", 0, "at least 1"),
        ("site.hom", 1, "'home'"),
        ("team.communication_range", 5, "team.communication_range"),
        ("map.grid", np.ones((4, 4)), "where on Earth"),
    ],
)
def test_keys_that_do_not_fit_a_site_are_refused(path, key, value, words):
    assert words in refusal(path, {key: value})


def test_without_a_site_a_grid_that_loses_its_size_or_place_gets_a_note(path):
    assert any(
        "scaled to a workspace of 4 x" in note for note in load_scenario(path.parent / "map.tif").notes
    )
    grids = {"map.file": path.parent / "map.tif", "surface.file": path.parent / "dem.tif"}
    scenario = load_scenario("lab", grids | {"workspace.stretch_grids": True, "surface.height_scale": 1e-6})
    assert any("different places on Earth" in note for note in scenario.notes)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_the_depth_inside_a_region_is_shapelys(seed):
    rng = np.random.default_rng(seed)
    region = shapely.union_all([shapely.box(*corner, *(corner + 3)) for corner in rng.integers(0, 8, (6, 2))])
    region = region.difference(shapely.Point(rng.uniform(2, 8, 2)).buffer(1, quad_segs=2))
    points = np.vstack([rng.uniform(-1, 12, (100, 2)), rng.integers(-1, 12, (100, 2))])
    distances = shapely.distance(shapely.points(points), region.boundary)
    expected = np.where(shapely.contains_xy(region, *points.T), distances, -distances)
    np.testing.assert_allclose(depth_inside(points, edges_of(region)), expected, atol=1e-9)
