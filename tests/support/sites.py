"""Makes a site's files, and checks missions from the files alone. It shares no code with the product."""

import json
from pathlib import Path

import numpy as np
import pyproj
import rasterio
import shapely
from scipy.ndimage import map_coordinates
from shapely.geometry import shape

GEOD = pyproj.Geod(ellps="WGS84")
AREA = [(-150, -120), (700, -160), (760, 260), (420, 300), (400, 620), (-180, 560)]
POND = [(60, 250), (170, 240), (180, 350), (70, 360)]
ZONE = [(300, -40), (460, -30), (460, 40), (380, 40), (380, 130), (300, 130)]
SCENARIO = """
[site]
area = "area.geojson"
no_fly = "zones.geojson"
home = {{ lat = {0}, lon = {1} }}
vehicles = 2
[map]
file = "map.tif"
[surface]
file = "dem.tif"
[sensor]
footprint = "disk"
radius_per_height = 0.41
[limits]
clearance = 40
ceiling = 120
speed = 10
climb = 3
descent = 2
acceleration = 2
[planner]
goal = "find"
steps = {steps}
dt = 2
"""


def to_degrees(home, points_m):
    """Longitude and latitude of places that are so far east and north of home, which is latitude first."""
    x, y = np.moveaxis(np.asarray(points_m, float), -1, 0)
    one = np.ones_like(x)
    lon, lat, _ = GEOD.fwd(home[1] * one, home[0] * one, np.degrees(np.arctan2(x, y)), np.hypot(x, y))
    return np.stack([lon, lat], axis=-1)


def to_metres(home, lon, lat):
    one = np.ones_like(lon, dtype=float)
    bearing, _, distance = GEOD.inv(home[1] * one, home[0] * one, lon, lat)
    return distance * np.sin(np.radians(bearing)), distance * np.cos(np.radians(bearing))


def utm_of(home):
    return f"EPSG:{(32600 if home[0] >= 0 else 32700) + int((home[1] + 180) // 6) + 1}"


def hills(x, y):
    return 900 + 90 * np.exp(-((x - 600) ** 2 + (y - 150) ** 2) / 8e4) + 0.08 * y + 3 * np.sin(x / 40)


def likely(x, y):
    return (
        0.05
        + np.exp(-((x - 560) ** 2 + (y - 170) ** 2) / 3e4)
        + np.exp(-((x - 200) ** 2 + (y - 470) ** 2) / 2e4)
    )


def write_polygons(path, home, *polygons):
    rings = [[to_degrees(home, [*ring, ring[0]]).tolist() for ring in polygon] for polygon in polygons]
    features = [{"type": "Feature", "geometry": {"type": "Polygon", "coordinates": each}} for each in rings]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_raster(path, home, crs, cell, values, box=((-400, -400), (1000, 850)), unit=None, nodata=None):
    forward = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    lon, lat = to_degrees(home, [(x, y) for x, _ in box for _, y in box]).T
    east, north = forward.transform(home[1] + (lon - home[1] + 180) % 360 - 180, lat)
    xs, ys = (
        np.arange(min(east), max(east), cell) + cell / 2,
        np.arange(max(north), min(north), -cell) - cell / 2,
    )
    grid = values(*to_metres(home, *forward.transform(*np.meshgrid(xs, ys), direction="INVERSE")))
    transform = rasterio.Affine(cell, 0, min(east), 0, -cell, max(north))
    with rasterio.open(path, "w", "GTiff", len(xs), len(ys), 1, crs, transform, "float32", nodata) as tiff:
        tiff.write(grid.astype("float32"), 1)
        if unit:
            tiff.units = [unit]


def write_site(folder, home=(46.55, 8.02), steps=110):
    """A concave area with a hole, a concave zone, elevation in degrees and a map in UTM."""
    write_polygons(folder / "area.geojson", home, [AREA, POND])
    write_polygons(folder / "zones.geojson", home, [ZONE])
    write_raster(folder / "dem.tif", home, "EPSG:4326", 1 / 3600, hills)
    write_raster(folder / "map.tif", home, utm_of(home), 15.0, likely)
    (folder / "site.toml").write_text(SCENARIO.format(*home, steps=steps))
    return folder / "site.toml"


class Checker:
    """Of the files that `write_site` names."""

    def __init__(self, folder, home):
        self.folder, self.home = Path(folder), home
        self.area, self.zones = self._polygons("area.geojson"), self._polygons("zones.geojson")

    def sample(self, name, lon, lat, order=1):
        with rasterio.open(self.folder / name) as tiff:
            lon = self.home[1] + (np.asarray(lon) - self.home[1] + 180) % 360 - 180
            places = pyproj.Transformer.from_crs(4326, tiff.crs.to_wkt(), always_xy=True).transform(lon, lat)
            t = tiff.transform
            column, row = (np.atleast_1d(places[0]) - t.c) / t.a, (np.atleast_1d(places[1]) - t.f) / t.e
            return map_coordinates(
                tiff.read(1).astype(float), [row - 0.5, column - 0.5], order=order, mode="nearest"
            )

    def flight(self, plan):
        """Of a .plan file: rows of time, x, y and height above the ground, a metre apart, and its figures."""
        mission = json.loads(Path(plan).read_text())["mission"]
        home_lat, home_lon, _ = mission["plannedHomePosition"]
        corners, speed, hold = [], mission["hoverSpeed"], 0
        for item in mission["items"]:
            if item["command"] == 178:
                speed = item["params"][1]
            elif item["command"] == 16:
                assert item["frame"] == 3
                corners.append([*item["params"][4:], speed])
                hold += item["params"][0]
        lat, lon, alt, speeds = np.array(corners).T
        lon = np.unwrap(lon, period=360)
        lengths = GEOD.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2]
        times, along = np.append(0, np.cumsum(lengths / speeds[1:])), np.append(0, np.cumsum(lengths))
        wanted = np.union1d(along, np.arange(0, along[-1], 1.0))
        t, lats, lons, alts = (np.interp(wanted, along, each) for each in (times, lat, lon, alt))
        above = alts + self.sample("dem.tif", home_lon, home_lat) - self.sample("dem.tif", lons, lats)
        x, y = to_metres(self.home, lons, lats)
        line, rates = shapely.LineString(np.column_stack([x, y])), np.diff(alt) / np.diff(times)
        return np.column_stack([t, x, y, above]), {
            "inside_area_m": line.distance(self.area.boundary) * (1 if self.area.contains(line) else -1),
            "from_zones_m": line.distance(self.zones),
            "lowest_m": above.min(),
            "highest_m": above.max(),
            "climb_mps": rates.max(),
            "descent_mps": -rates.min(),
            "speed_mps": np.hypot(speeds[1:], rates).max(),
            "from_own_home_m": GEOD.inv(lon[-1], lat[-1], home_lon, home_lat)[2],
            "from_home_m": np.hypot(x[-1], y[-1]),
            "duration_s": hold + times[-1] + alt[0] / 3 + alt[-1] / 2,
            "items": len(mission["items"]),
        }

    def smooth(self, table):
        """The same rows for a plan's CSV."""
        rows = np.genfromtxt(table, delimiter=",", names=True)
        ground = self.sample("dem.tif", *to_degrees(self.home, np.column_stack([rows["x"], rows["y"]])).T)
        above = rows["z"] + self.sample("dem.tif", self.home[1], self.home[0]) - ground
        return np.column_stack([rows["t"], rows["x"], rows["y"], above])

    def found(self, flights, cell=3.0, half_radius=49.2):
        """By a disk of 0.41 x the height that looks ten times a second. No slope here hides any ground."""
        west, south, east, north = self.area.bounds
        xs, ys = np.arange(west, east, cell), np.arange(south, north, cell)
        x, y = np.meshgrid(xs, ys, indexing="ij")
        lon, lat = to_degrees(self.home, np.stack([x.ravel(), y.ravel()], axis=-1)).T
        left = self.sample("map.tif", lon, lat, order=0).reshape(x.shape) * shapely.contains_xy(
            self.area, x, y
        )
        left /= left.sum()
        for rows in flights:
            looks = np.arange(0.1, rows[-1, 0], 0.1)
            for at_x, at_y, above in zip(
                *(np.interp(looks, rows[:, 0], each) for each in rows.T[1:]), strict=True
            ):
                radius = 0.41 * above
                i, j = (
                    slice(*np.searchsorted(line, (at - radius, at + radius)))
                    for line, at in ((xs, at_x), (ys, at_y))
                )
                in_view = (xs[i, None] - at_x) ** 2 + (ys[j] - at_y) ** 2 <= radius**2
                left[i, j] *= 1 - in_view * 0.9 / (1 + (radius / half_radius) ** 2)
        return 1 - left.sum()

    def _polygons(self, name):
        features = json.loads((self.folder / name).read_text())["features"]
        local = lambda points: np.column_stack(to_metres(self.home, *points.T))  # noqa: E731
        return shapely.union_all([shapely.transform(shape(each["geometry"]), local) for each in features])


def assert_keeps_limits(figures, duration_s, most_items=500):
    assert min(figures["inside_area_m"], figures["from_zones_m"]) > 4.9, figures
    assert 40 <= figures["lowest_m"] <= figures["highest_m"] <= 120, figures
    assert figures["climb_mps"] <= 3.001 and figures["descent_mps"] <= 2.001, figures
    assert figures["speed_mps"] <= 10.001 and figures["duration_s"] <= duration_s + 0.01, figures
    assert figures["from_own_home_m"] < 0.05 and figures["from_home_m"] < 30, figures
    assert figures["items"] <= most_items, figures
