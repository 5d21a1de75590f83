"""Following a refusal's advice must mend the scenario, and a poor search must come with its reason."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feo_rt.errors import InputError
from feo_rt.model.load import load_scenario, parse_override, scenario_from_dict, with_overrides
from feo_rt.model.shortfall import shortfall_notes
from feo_tools.cli import main

SETTING = re.compile(r"""[a-z_]+\.[\w.\[\]]+ = (?:\[[^\]]*\]|"\w+"|-?[\d.]*\d|true)""")
FIELD = {
    "workspace": {"lower": [0, 0], "upper": [200, 200]},
    "sensor": {"radius_per_height": 0.5},
    "vehicle": {"start": [10, 10, 20]},
    "limits": {"lower": [0, 0, 15], "upper": [200, 200, 20], "acceleration": [3, 3, 2], "speed": 8},
    "planner": {"steps": 300, "dt": 1, "goal": "find"},
}
PILLAR = {"keep_out.cylinders": [{"centre": [0, 0], "radius": 0.6}]}


def advised(text):
    changes = dict(map(parse_override, SETTING.findall(text)))
    assert changes, text
    return changes


def mended(base, mistake):
    with pytest.raises(InputError) as refusal:
        with_overrides(base, mistake)
    return with_overrides(base, mistake | advised(refusal.value.fix)), refusal.value


@pytest.mark.parametrize(
    ("name", "mistake"),
    [
        ("lab", {"vehicle.start": [0, 0, 0]}),
        ("lab", {"vehicle.start": [9, 9, 9], "vehicle.end": [9, 9, 9]}),
        ("lab", {"vehicle.start": [0, 0, 0]} | PILLAR),
        ("lab", {"vehicle.start": [0, 0, 0], "team.other_starts": [[0, 0, 0], [0, 0, 0]]}),
        ("lab", {"team.other_starts": [[1.4, 1.4, 0.5]], "team.communication_range": 0.5}),
        ("lab", {"limits.clearance": 3.0}),
        ("lab", {"surface.grid": np.full((4, 4), 1520.0), "team.other_starts": [[1, 1, 0.5]]}),
        ("lab", {"vehicle.gimbal": True}),
        ("lab", {"sensor.footprint": "rectangle"}),
        ("lab", {"planner.steps": 20000, "workspace.modes": 64}),
        ("terrain-ridge", {"vehicle.start": [1, 1, -5]}),
        ("corridors", {"vehicle.start": [-5, -5, 0]}),
    ],
)
def test_the_values_that_a_refusal_gives_mend_the_scenario(name, mistake):
    mended(load_scenario(name), mistake)


@settings(max_examples=12)
@given(st.lists(st.lists(st.floats(-4, 4), min_size=3, max_size=3), min_size=1, max_size=3))
def test_any_starts_are_mended_by_the_first_message(starts):
    mistake = {"vehicle.start": [0.0, 0.0, starts[0][2]], "team.other_starts": starts} | PILLAR
    mended(load_scenario("lab"), mistake)


def test_a_team_that_cannot_keep_both_distances_is_told_of_both():
    with pytest.raises(InputError, match=r"team\.separation and team\.communication_range"):
        load_scenario("lab", {"team.other_starts": [[1, 1, 0.5]], "team.communication_range": 0.1})


@pytest.mark.parametrize(
    ("mistake", "names"),
    [
        ({"limits.lower": None, "limits.upper": None}, "limits.lower.*limits.upper too"),
        ({"sensor.footprint": None, "sensor.fov": [60, 40]}, 'fov_deg.*sensor.footprint = "rectangle"'),
        ({"planner.step": 3}, "steps is there already"),
        ({"workspace.lower": [9, 9], "limits.lower": [9, 9, 9]}, "workspace: lower x.*here and in limits"),
        ({"limits.lower": [-1, -1, -2], "vehicle.start": [0, 0, -1]}, "limits.upper and vehicle.start too"),
    ],
)
def test_keys_that_must_change_together_are_named_together(mistake, names):
    with pytest.raises(InputError, match=names):
        load_scenario("lab", mistake)


@pytest.mark.parametrize(
    ("west", "south", "side", "swapped", "width_m"),
    [
        (8.02, 46.55, 0.004, False, 306.8),
        (-122.42, 37.77, 0.01, True, 881.0),
        (151.2, -33.9, 0.3, False, 27747),
        (-0.001, 51.48, 0.002, False, 138.9),
    ],
)
def test_degrees_are_refused_with_their_metres(west, south, side, swapped, width_m):
    def at(share):
        return [west + share * side, south + share * side][:: -1 if swapped else 1]

    mistake = {
        "workspace.lower": at(0),
        "workspace.upper": at(1),
        "limits.lower": [*at(0), 30],
        "limits.upper": [*at(1), 60],
        "vehicle.start": [*at(0.25), 40],
        "keep_out.boxes": [{"lower": [*at(0.5), 0], "upper": [*at(0.75), 90]}],
    }
    scenario, refusal = mended(scenario_from_dict(FIELD), mistake)
    assert "look like degrees of longitude and latitude" in refusal.cause
    assert scenario.basis.size_m[0] == pytest.approx(width_m, rel=1e-3)
    assert scenario.zones.boxes_m[0, 0] == pytest.approx(width_m / 2, rel=1e-3)


def test_limits_or_a_zone_alone_in_degrees_do_not_pass_in_silence():
    field, lower, upper = scenario_from_dict(FIELD), [8.02, 46.55, 15], [8.024, 46.553, 20]
    mended(field, {"limits.lower": lower, "limits.upper": upper, "vehicle.start": lower})
    notes = with_overrides(field, {"keep_out.boxes": [{"lower": lower, "upper": upper}]}).load_notes
    assert any("keep_out.boxes[0] looks like degrees" in note for note in notes)


def test_a_table_top_away_from_the_origin_is_metres():
    changes = {"workspace.lower": [3, 3], "workspace.upper": [3.4, 3.4], "vehicle.start": [3.2, 3.2, 1]}
    changes |= {"limits.lower": [3, 3, 0.2], "limits.upper": [3.4, 3.4, 3]}
    assert with_overrides(scenario_from_dict(FIELD), changes).basis.size_m == pytest.approx(0.4)


def test_the_room_detector_is_named_outdoors_until_it_is_set():
    field = scenario_from_dict(FIELD)
    [note] = [note for note in field.notes if "belief.half_detection_radius" in note]
    assert not any("detector" in note for note in with_overrides(field, advised(note)).notes)


@pytest.mark.parametrize(
    ("zone", "share"),
    [
        # The footprint reaches 10 m, which is 8 m past the margin.
        ({"boxes": [{"lower": [40, 40, 0], "upper": [150, 150, 500]}]}, (110 - 16) ** 2 / 200**2),
        ({"cylinders": [{"centre": [100, 100], "radius": 70}]}, np.pi * 62**2 / 200**2),
    ],
)
def test_ground_under_a_no_fly_zone_is_said_to_be_out_of_sight(zone, share):
    field = scenario_from_dict(FIELD | {"keep_out": zone | {"margin": 2, "see_through": True}})
    note = shortfall_notes(field, 0.68, 300)[0]
    assert float(re.match(r"(\d+)% of the map can never be seen", note)[1]) == pytest.approx(
        100 * share, abs=1.5
    )


def test_the_duration_that_a_note_suggests_is_one_that_plan_takes(monkeypatch):
    changes = {"sensor.radius_per_height": 0.002, "workspace.modes": 40}
    [flags] = re.findall(r"Try (.*?), a", shortfall_notes(load_scenario("lab", changes), 0.0, 10)[0])
    monkeypatch.setattr("feo_tools.plan.job.plan_and_write", lambda scenario, arguments: 0)
    sets = [f"--set={key}={value}" for key, value in changes.items()]
    assert "planner.dt" in flags and main(["plan", "lab", *sets, *flags.split()]) == 0


def test_a_data_file_from_another_computer_is_pointed_out_beside_the_scenario(tmp_path):
    (tmp_path / "map.csv").write_text("1,5\n3,4\n")
    text = load_scenario("lab", {"map.grid": np.ones((2, 2))}).files.toml
    (tmp_path / "s.toml").write_text(text.replace("map.grid", "/no/such/home/map.csv"))
    with pytest.raises(InputError, match=r"beside the scenario, write 'map\.csv'"):
        load_scenario(tmp_path / "s.toml")
