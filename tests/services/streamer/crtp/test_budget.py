import pytest

from feo_rt.config.rig import Crazyflie, Mocap, Rates, Rig
from feo_services.streamer.crtp.budget import radio_budget, sharing_delay_ms


def rig_on(*radios, **keys):
    crafts = (Crazyflie(f"radio://{radio}/E7E7E7E70{n}", f"cf{n}", 0.033) for n, radio in enumerate(radios))
    return Rig(Mocap("vicon", "localhost"), tuple(crafts), **keys)


@pytest.mark.parametrize(
    ("radios", "fix"),
    [
        (["0/80/2M"], ""),
        (["0/80/2M"] * 2, ""),
        (["0/80/2M", "0/80/2M", "1/90/2M"], ""),
        (["0/80/2M"] * 3, "3 vehicles need 2 Crazyradios"),
        (["0/80/2M"] * 5, "5 vehicles need 3 Crazyradios"),
        (["0/80/2M", "0/90/2M"], "same channel"),
    ],
)
def test_what_fits_on_a_dongle(radios, fix):
    check = radio_budget(rig_on(*radios), len(radios))
    assert check.passed == (not fix) and fix in check.fix


def test_three_fit_at_lower_rates():
    assert radio_budget(rig_on(*["0/80/2M"] * 3, rates=Rates(setpoint_hz=30, pose_forward_hz=40)), 3).passed


def test_only_a_shared_dongle_is_allowed_a_longer_round_trip():
    assert sharing_delay_ms(rig_on("0/80/2M", "1/90/2M"), 2) == pytest.approx(0)
    assert sharing_delay_ms(rig_on("0/80/2M", "0/80/2M"), 2) > 20
