import pytest

from feo_rt.config.airframes import AIRFRAMES
from feo_rt.config.firmware import airframe_parameters, command_per_newton
from feo_rt.errors import InputError
from feo_rt.files.rig import parse_rig, rig_toml

RIG = """[mocap]\nsystem = "vicon"\nhostname = "h"
[[vehicles]]\nuri = "radio://0/80/2M/E7E7E7E7E7"\nbody = "cf1"\nmass_kg = 0.04\n"""


@pytest.mark.parametrize(
    ("name", "by_protocol"),
    [
        ("2.1+", {9: 139274, 10: 145633, 12: 136531}),
        ("2.1", {9: 133014, 10: 145633, 12: 136531}),
        ("thrust-upgrade", {9: 85069, 10: 100823, 12: 91021}),
        ("brushless", {9: 85086 * 3.9 / 3.7, 10: 81919, 12: 81919}),
    ],
)
def test_the_thrust_scale_is_the_one_that_hovers_on_each_firmware(name, by_protocol):
    for protocol, expected in by_protocol.items():
        assert command_per_newton(AIRFRAMES[name], protocol) == pytest.approx(expected, rel=1e-3)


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
