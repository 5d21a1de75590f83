import pytest

from feo_rt.config.rig import Crazyflie, Mocap, Rates, Rig
from feo_services.streamer.crtp.budget import radio_budget, sharing_delay_ms


def rig_on(*radios, **keys):
    crafts = (Crazyflie(f"radio://{radio}/E7E7E7E70{n}", f"cf{n}", 0.033) for n, radio in enumerate(radios))
    return Rig(Mocap("vicon", "localhost"), tuple(crafts), **keys)


@pytest.mark.parametrize(
    ("radios", "passed", "fix"),
    [
        (["0/80/2M"], True, ""),
        (["0/80/2M", "1/90/2M"], True, ""),
        (["0/80/2M", "0/80/2M", "1/90/2M"], True, "50 setpoints and 60 poses"),
        (["0/80/2M"] * 3, True, "35 setpoints and 35 poses"),
        (["0/80/2M"] * 4, False, "4 vehicles need 2 Crazyradios"),
        (["0/80/2M"] * 7, False, "7 vehicles need 3 Crazyradios"),
        (["0/80/2M", "0/90/2M", "0/100/2M"], False, "same channel"),
    ],
)
def test_what_fits_on_a_dongle(radios, passed, fix):
    check = radio_budget(rig_on(*radios), len(radios))
    assert check.passed == passed and fix in check.fix and bool(fix) == bool(check.fix)


def test_one_vehicle_can_ask_for_too_much():
    check = radio_budget(rig_on("0/80/2M", rates=Rates(setpoint_hz=500)), 1)
    assert not check.passed and "Lower rates" in check.fix


def test_only_a_shared_dongle_is_allowed_a_longer_round_trip():
    assert sharing_delay_ms(rig_on("0/80/2M", "1/90/2M"), 2) == pytest.approx(0)
    assert sharing_delay_ms(rig_on("0/80/2M", "0/80/2M"), 2) > 20


@pytest.mark.parametrize(
    ("first", "second", "overlaps"),
    [
        ("80/2M", "80/2M", True),
        ("80/2M", "081/2M", True),
        ("80/2M", "81/1M", True),
        ("0/2M", "1/2M", True),
        ("80/2M", "82/2M", False),
        ("80/1M", "81/250K", False),
    ],
)
def test_dongles_that_share_the_air_count_as_one(first, second, overlaps):
    pair = radio_budget(rig_on(f"0/{first}", f"1/{second}"), 2)
    assert ("at least 2 from" in pair.fix) == overlaps
    four = radio_budget(rig_on(*[f"0/{first}", f"1/{second}"] * 2), 4)
    assert four.passed != overlaps and ("count as one" in four.detail) == overlaps


def test_a_dongle_between_two_others_joins_them():
    assert "3 Crazyradios" in radio_budget(rig_on("0/80/2M", "1/82/2M", "2/81/2M"), 3).detail
