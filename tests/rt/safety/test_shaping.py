import numpy as np
import pytest

from feo_rt.estimation.position.values import Motion
from feo_rt.safety import shaping
from feo_rt.safety.limiter import Setpoint

STILL = (0.0, 0.0, 0.0)


@pytest.mark.parametrize(
    ("now_mps", "later_mps", "mps2"), [(0.0, 0.15, 0.75), (0.7, 1.0, 1.5), (1.2, 1.2, 0.24)]
)
def test_the_vehicle_is_told_to_tilt_ahead_of_time_against_its_drag_and_within_the_limit(
    now_mps, later_mps, mps2
):
    reference = Setpoint(STILL, (now_mps, 0.0, 0.0), (0.0, 0.0, 0.3))
    led = shaping.lead_tilt(reference, (later_mps, 0.0, 0.0), 0.2, (1.5, 1.5, 1.5))
    assert led[:2] == reference[:2] and led.acceleration_mps2 == pytest.approx((mps2, 0.0, 0.3))


def test_a_vehicle_outside_the_fence_is_brought_in_slowly_at_the_speed_that_it_is_told():
    fence, steps = Setpoint((1.8, 0.0, 1.0)), []
    offset_m = shaping.offset_to_ease((2.8, 0.0, 1.3), fence.position_m)
    for _ in range(250):
        eased, offset_m = shaping.ease(fence, offset_m, 0.02)
        steps.append(eased[:2])
    positions_m, velocities_mps = np.array(steps).transpose(1, 0, 2)
    assert positions_m[0] == pytest.approx((2.8, 0.0, 1.0)) and eased == fence
    assert velocities_mps.min() == pytest.approx(-0.4)
    assert np.diff(positions_m, axis=0) == pytest.approx(0.02 * velocities_mps[:-1], abs=0.002)


@pytest.mark.parametrize("climb_mps", [0.0, -1.2])
@pytest.mark.parametrize("mass_kg", [0.03, 0.045])
def test_a_hard_pull_on_the_height_is_softened_both_ways(climb_mps, mass_kg):
    sinking = Setpoint((0.0, 0.0, 1.0), (0.0, 0.0, -0.6), (0.3, 0.0, 0.0))
    assert shaping.soften(sinking, Motion(*sinking[:2]), mass_kg) == sinking
    x, _, z = shaping.soften(
        sinking, Motion(sinking.position_m, (0.0, 0.0, climb_mps)), mass_kg
    ).acceleration_mps2
    assert x == 0.3 and abs(z + 0.4 / mass_kg * (-0.6 - climb_mps)) == pytest.approx(2.5)


def test_a_vehicle_that_is_ahead_of_its_estimate_is_aimed_short():
    aimed = shaping.cancel_drift(Setpoint((1.0, 0.0, 1.0)), ((0.25, 0, 0), (0.1, 0, 0), (0, 0.5, 0)))
    assert aimed[:3] == ((0.75, 0, 1), (-0.1, 0, 0), (0, -0.5, 0))


def test_the_heading_turns_to_zero_and_stops_there():
    assert [shaping.turn_to_zero(heading, 0.5) for heading in (1.0, -1.0, 0.1)] == [0.7, -0.7, 0.0]


@pytest.mark.parametrize(
    ("climb_mps", "height_m", "may_be_down", "is_slack"),
    [
        (-0.3, 0.3, False, True),
        (-0.3, -0.6, False, True),  # a light vehicle lags, and may still be in the air
        (-0.3, 0.6, False, False),
        (0.0, 0.3, False, False),  # on its way to a clear spot
        (-0.3, 0.0, True, False),
    ],
)
def test_a_decks_height_is_slack_only_in_the_last_of_the_sinking(climb_mps, height_m, may_be_down, is_slack):
    reference = Setpoint((0.0, 0.0, height_m), (0.0, 0.0, climb_mps))
    assert (shaping.landing_stiffness(reference, height_m, may_be_down) < 1) == is_slack
