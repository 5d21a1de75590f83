import math

import numpy as np
import pytest

from feo_rt.estimation.position.values import Onboard
from feo_rt.safety.home.reserve import Reserve

# Under load, by the share of the charge that is left. The second has a long plateau and a sharp knee.
CURVES = {
    "sloping": lambda charge: 3.25 + 0.55 * charge - 0.5 * math.exp(-25 * charge),
    "flat": lambda charge: np.interp(
        charge, [0, 0.04, 0.08, 0.15, 0.3, 0.7, 1], [3, 3.2, 3.3, 3.38, 3.45, 3.6, 3.85]
    ),
}


def report(time_s, battery_v, thrust=1.0):
    return Onboard(time_s, (0.0, 0.0, 1.0), 0.0, 0.0, battery_v, False, False, thrust=thrust)


@pytest.mark.parametrize("endurance_s", [50, 120, 420])
@pytest.mark.parametrize("curve", CURVES)
def test_it_calls_in_time_and_not_much_sooner_while_the_thrust_swings(curve, endurance_s):
    random, reserve, needed_s, called_s = np.random.default_rng(0), Reserve(3.2), 12.0, None
    for time_s in np.arange(0, endurance_s, 0.05):
        steady_v, thrust = CURVES[curve](1 - time_s / endurance_s), 1 + 0.15 * math.sin(0.8 * time_s)
        if steady_v < 3.2:
            break
        reserve.take(report(time_s, steady_v - 0.35 * (thrust - 1) + random.normal(0, 0.005), thrust))
        called_s = called_s or (time_s if reserve.left_s <= needed_s else None)
    assert needed_s <= time_s - called_s <= 2 * needed_s + 0.05 * endurance_s


def test_a_dip_a_repeat_and_nonsense_are_no_trend():
    reserve = Reserve(3.2)
    for time_s in np.arange(0, 6, 0.05):
        reserve.take(report(time_s, 3.0 if time_s > 5 else 3.8))
        for late in (
            report(time_s - 1, 3.3),
            report(time_s + 0.01, math.nan),
            report(time_s + 0.01, 3.3, math.inf),
        ):
            reserve.take(late)
    assert reserve.left_s > 1000


@pytest.mark.parametrize("seed", range(5))
def test_a_part_charged_cell_that_settles_under_its_load_is_not_called_home(seed):
    random, reserve = np.random.default_rng(seed), Reserve(3.2)
    for time_s in np.arange(3, 30, 0.05):
        steady_v = 3.45 + 0.08 * math.exp(-time_s / 8) - 0.0005 * time_s
        reserve.take(report(time_s, steady_v + random.normal(0, 0.02)))
        assert reserve.left_s > 12
