"""Flown tracks, in the forms that loggers give them."""

from datetime import UTC, datetime

import numpy as np
import pytest

import sites
from feo_rt import InputError, load_scenario
from feo_rt.missions.continuing import continued

HOME = 46.55, 8.02
T = np.arange(0.0, 120.0)  # It climbs for 30 s, and then flies north-east 90 m above the ground.
X, Y = (np.maximum(T - 30, 0) * speed_mps for speed_mps in (7.0, 2.3))
ABOVE = np.minimum(3 * T, 90)
LON, LAT = sites.to_degrees(HOME, np.column_stack([X, Y])).T
SEA = sites.hills(X, Y) + ABOVE
RELATIVE = SEA - SEA[0]
CLOCK = np.array([datetime.fromtimestamp(1.7e9 + t, UTC).isoformat().replace("+00:00", "Z") for t in T])


def table(header, *columns, first=0, separator=","):
    return "\n".join(
        [header, *(separator.join(map(str, row)) for row in list(zip(*columns, strict=True))[first:])]
    )


def gpx(heights, first=0, cut=None):
    fixes = [
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{height}</ele><time>{time}</time></trkpt>'
        for lat, lon, height, time in zip(LAT, LON, heights, CLOCK, strict=True)
    ]
    if cut:
        fixes[cut] = ["</trkseg><trkseg>"]
    return f'<gpx xmlns="http://www.topografix.com/GPX/1/0"><trk><trkseg>{"".join(fixes[first:])}</trkseg></trk></gpx>'


TRACKS = {
    "GPX": gpx(SEA),
    "GPX above the ellipsoid": gpx(SEA + 49),
    "GPX that begins in the air": gpx(SEA, first=30),
    "CSV": table("time,latitude,longitude,altitude", CLOCK, LAT, LON, SEA),
    "CSV without times": table("Lon;Lat;Alt (m)", LON, LAT, SEA, first=30, separator=";"),
    "CSV from take-off, unnamed": table("t,lat,lng,alt", T, LAT, LON, RELATIVE, first=30),
    "CSV in feet": table(
        "time(millisecond),latitude,longitude,height_above_takeoff(feet)",
        1e3 * T,
        LAT,
        LON,
        RELATIVE / 0.3048,
    ),
    "CSV above the ground": table("lat,lon,agl", LAT, LON, ABOVE),
    "CSV in MAVLink's units": table(
        "timestamp,lat,lon,alt_mm", 1e6 * T, *(np.int64(1e7 * each) for each in (LAT, LON)), 1e3 * SEA
    ),
    "CSV with a lost fix": table("t,lat,lon,alt", T, LAT * (T != 70), LON * (T != 70), SEA),
    "an earlier plan": table("t,x,y,z", T, X, Y, RELATIVE),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return sites.write_site(tmp_path_factory.mktemp("site"), HOME).parent


@pytest.fixture(scope="module")
def expected(folder):
    return sites.Checker(folder, HOME).found([np.column_stack([T, X, Y, ABOVE])])


@pytest.fixture(scope="module")
def after(folder):
    scenario = load_scenario(folder / "site.toml")

    def read(text):
        (folder / "track").write_text(text)
        return continued(scenario, [folder / "track"])

    return read


@pytest.mark.parametrize("name", TRACKS)
def test_a_track_takes_what_it_saw_off_the_map(after, expected, name):
    earlier = after(TRACKS[name])
    assert earlier.found_before == pytest.approx(expected, abs=0.003)
    ground = earlier.scenario.ground
    under, beside = ground.prior[ground.cells_at(np.array([[560.0, 184.0], [560.0, 120.0]]))]
    assert under < 1e-6 * beside


def test_what_was_not_recorded_gets_no_credit(after, expected):
    assert after(gpx(SEA, cut=slice(95, 118))).found_before < 0.6 * expected
    jumped = after(table("t,lat,lon,alt", T, LAT + 0.004 * (T == 70), LON, SEA))
    assert jumped.found_before <= expected + 0.003 and "jumps" in " ".join(jumped.notes)


def test_a_track_without_heights_is_noted(after):
    assert "80 m above the ground is assumed" in after(table("latitude,longitude", LAT, LON)).notes[0]


@pytest.mark.parametrize(
    "text, words",
    [
        (table("lat,lon,alt", LON, LAT, SEA), "swapped"),
        (table("lat,lon,alt", LAT + 1, LON, SEA), "Give a track of this site"),
        (table("lat,lon,alt", LAT, LON, SEA / 0.3048, first=30), "altitude_ft"),
        (table("a,b", LAT, LON), "latitude and longitude"),
        (gpx(SEA)[:-30], "not a readable XML file"),
        ("<gpx/>", "holds no track"),
    ],
    ids=range(6),
)
def test_a_track_that_cannot_be_placed_is_refused(after, text, words):
    with pytest.raises(InputError, match=words):
        after(text)
