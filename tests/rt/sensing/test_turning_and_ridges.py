"""A camera that turns with the heading, and ground that terrain hides."""

import numpy as np
import pytest

from feo_rt import InputError, Scenario, evaluate, plan
from feo_rt.sensing.tally import tally_of

FIELD = {
    "workspace": {"lower": [0, 0], "upper": [400, 400]},
    "sensor": {"footprint": "rectangle", "fov_deg": [20, 90], "turns": True},
    "vehicle": {"start": [200, 200, 40]},
    "limits": {"lower": [0, 0, 40], "upper": [400, 400, 40], "acceleration": 3, "speed": 10},
    "planner": {"steps": 20, "dt": 1},
    "belief": {"half_detection_radius": 100},
}
TURNING, FIXED = (
    Scenario.from_dict(FIELD | {"sensor": FIELD["sensor"] | {"turns": each}}) for each in (True, False)
)


def line(heading_deg):
    along_m, heading = np.linspace(-100, 100, 21), np.radians(heading_deg)
    return np.column_stack(
        [200 + along_m * np.cos(heading), 200 + along_m * np.sin(heading), 40 + 0 * along_m]
    )


@pytest.mark.parametrize("heading_deg", [0, 30, 90, 200])
def test_a_turning_camera_sweeps_its_whole_width_in_any_direction(heading_deg):
    swept_m2 = 80 * (199 + 80 * np.tan(np.radians(10)))  # The first look is a metre along.
    assert evaluate(TURNING, line(heading_deg)).seen == pytest.approx(swept_m2 / 400**2, rel=0.015)


def test_flying_north_it_is_the_fixed_camera_with_its_angles_swapped():
    swapped = Scenario.from_dict(FIELD | {"sensor": {"footprint": "rectangle", "fov_deg": [90, 20]}})
    turning, expected = evaluate(TURNING, line(90)), evaluate(swapped, line(90))
    assert turning.found == pytest.approx(expected.found, rel=1e-6)
    assert turning.ergodicity == pytest.approx(expected.ergodicity, rel=1e-3)
    assert evaluate(FIXED, line(90)).seen < 0.3 * turning.seen


def test_at_rest_it_keeps_its_heading_and_the_kernel_matches_the_detector():
    path = line(30)[[0, 0, 1, 1, 1]]
    np.testing.assert_allclose(TURNING.camera.headed(path)[:, 4], np.radians(30))
    ground = TURNING.ground
    places_m = np.stack(np.meshgrid(ground.x_m, ground.y_m, indexing="ij"), axis=-1).reshape(-1, 2)
    chances = TURNING.detector.probabilities(TURNING.camera.headed(path)[-1], places_m)
    np.testing.assert_allclose(1 - tally_of(TURNING, [path[1:3]], 0.1).missed.ravel(), chances, atol=1e-9)


def test_a_plan_makes_use_of_the_turning():
    scenario = Scenario.from_dict(FIELD | {"planner": {"steps": 60, "dt": 2, "goal": "find"}})
    result = plan(scenario, starts=3)
    assert result.seen > 0.85 * 1200 * 80 / 400**2
    assert result.found == pytest.approx(evaluate(scenario, result.trajectory).found)


def test_only_a_rectangle_turns():
    with pytest.raises(InputError, match=r"sensor\.turns"):
        Scenario.from_dict(FIELD | {"sensor": {"turns": True}})


def test_the_ground_behind_a_ridge_is_not_seen():
    heights_m = np.zeros((200, 200))
    heights_m[:, 108:112] = 30.0  # from x = 216 to 224, so its shadow from the start reaches x = 296
    scenario = Scenario.from_dict(
        FIELD | {"sensor": {"radius_per_height": 3}, "surface": {"grid": heights_m}}
    )
    missed = tally_of(scenario, [np.tile([200.0, 200, 40], (2, 1))], 1.0).missed
    places_m = np.column_stack([[150, 210, 230, 250, 280, 310], np.full(6, 200)])
    assert (missed[scenario.ground.cells_at(places_m)] < 1).tolist() == [
        True,
        True,
        False,
        False,
        False,
        True,
    ]
