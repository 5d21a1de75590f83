import numpy as np
import pytest

from feo_rt.config.airframes import AIRFRAMES
from feo_rt.config.firmware import Build, airframe_parameters, command_per_newton, thrust_curve
from feo_rt.errors import InputError
from feo_rt.files.rig import parse_rig, rig_toml

RIG = """[mocap]\nsystem = "vicon"\nhostname = "h"
[[vehicles]]\nuri = "radio://0/80/2M/E7E7E7E7E7"\nbody = "cf1"\nmass_kg = 0.04\n"""


# Found by solving each build's own battery compensation, run on a PC, for a hover at 3.7 V.
@pytest.mark.parametrize(
    ("protocol", "release", "default_mass_kg", "by_airframe"),
    [
        (9, "2025.02", 0.027, {"2.1+": 139272, "2.1": 133015, "thrust-upgrade": 85069}),
        (9, "2025.02", 0.0393, {"brushless": 89683}),
        (10, "2025.09.1", 0.029, {"2.1+": 154239, "2.1": 145634, "thrust-upgrade": 85585}),
        (10, "2025.09.1", 0.0325, {"thrust-upgrade": 97531}),
        (10, "2025.09.1", 0.0393, {"brushless": 89683}),
        (10, "2025.12.1", 0.029, {"2.1+": 136530, "2.1": 129458, "thrust-upgrade": 78978}),
        (10, "2025.12.1", 0.0325, {"thrust-upgrade": 91020}),
        (10, "2025.12.1", 0.0393, {"brushless": 81915}),
        (12, "2026.08", 0.029, {"2.1+": 136530, "2.1": 129458, "thrust-upgrade": 78978}),
        (12, "2026.08", 0.0325, {"thrust-upgrade": 91020}),
        (12, "2026.08", 0.0393, {"brushless": 81915}),
    ],
)
def test_the_thrust_scale_is_the_one_that_hovers_on_each_build(
    protocol, release, default_mass_kg, by_airframe
):
    build = Build(release, float(np.float32(default_mass_kg)))
    for name, expected in by_airframe.items():
        assert command_per_newton(AIRFRAMES[name], protocol, build) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("build", "made_for", "full_n"),
    [
        (Build(), "2.1+", 0.12),
        (Build("NA", 0.029), "2.1+", 0.12),
        (Build("2025.09 +12", 0.029), "2.1", 0.1125),
        (Build("2025.12", 0.029), "2.1+", 0.1125),
        (Build("2025.12.1-rc1", 0.041), "thrust-upgrade", 0.18),
    ],
)
def test_the_curve_of_a_build_that_is_no_plain_release(build, made_for, full_n):
    curve = thrust_curve(AIRFRAMES["thrust-upgrade"], 10, build)
    assert (curve.made_for, curve.full_n) == (made_for, full_n)


@pytest.mark.parametrize(
    ("name", "given_v", "lands_v"),
    [("2.1+", 3.2, 3.2), ("2.1+", 3.0, 3.0), ("brushless", 3.2, 3.35), ("brushless", 3.5, 3.5)],
)
def test_a_brushless_lands_no_later_than_its_firmware_warns(name, given_v, lands_v):
    rig = parse_rig(f'{RIG}airframe = "{name}"\n[safety]\nlanding_battery_v = {given_v}')
    assert rig.landing_battery_v(0) == lands_v


def test_drag_is_written_per_mass_and_only_to_firmware_that_knows_it():
    assert airframe_parameters(AIRFRAMES["2.1+"], 12)["kalman.dragB_y"] == pytest.approx(0.41, abs=0.005)
    assert "kalman.dragB_y" not in airframe_parameters(AIRFRAMES["2.1+"], 10)


@pytest.mark.parametrize(
    ("keys", "name", "thrust_n", "drag"),
    [
        ("", "2.1+", 0.48, 0.0135),
        ("max_thrust_n = 0.72", "thrust-upgrade", 0.72, 0.0156),
        ('airframe = "brushless"', "brushless", 0.8, 0.0215),
        ('airframe = "2.1"\nmax_thrust_n = 0.5\ndrag_ns_per_m = 0.02', "2.1", 0.5, 0.02),
    ],
)
def test_a_rig_fills_in_what_it_does_not_name(keys, name, thrust_n, drag):
    rig = parse_rig(RIG + keys)
    assert rig.vehicles[0].profile[:4] == (name, 0.04, thrust_n, drag)
    assert parse_rig(rig_toml(rig)) == rig


@pytest.mark.parametrize("keys", ['airframe = "bolt"', "max_thrust_n = 0", "drag_ns_per_m = 0.41"])
def test_a_wrong_airframe_key_is_named(keys):
    with pytest.raises(InputError, match=keys.split()[0]):
        parse_rig(RIG + keys)
