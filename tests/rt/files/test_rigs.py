from pathlib import Path

import pytest

from feo_rt.errors import InputError
from feo_rt.files.rig import load_rig, parse_rig, rig_toml
from saved_files import SAVED_TEXT

VEHICLE = '[[vehicles]]\nuri = "radio://0/80/2M"\nbody = "Zoë"\nmass_kg = 0.033\n'
RIG = f'[mocap]\nsystem = "optitrack"\nhostname = "127.0.0.1"\n{VEHICLE}'
DECK = '[positioning]\nsystem = "Lighthouse"\n' + VEHICLE.replace('body = "Zoë"\n', "")
HOSTS = '[network]\nhosts = { Desk = "127.0.0.1" }\n'


@pytest.mark.parametrize("form", SAVED_TEXT)
def test_a_rig_reads_the_same_however_it_was_saved(form, tmp_path):
    (tmp_path / "rig.toml").write_bytes(SAVED_TEXT[form](RIG.replace("optitrack", "OptiTrack")))
    assert load_rig(tmp_path / "rig.toml") == parse_rig(RIG)


def test_a_rig_survives_being_written_out():
    rig = parse_rig(RIG + HOSTS + 'placement = { planner = "Desk" }\n')
    assert parse_rig(rig_toml(rig)) == rig


def test_vehicles_that_position_themselves_need_no_mocap_and_no_body():
    rig = parse_rig(DECK + '[[vehicles]]\nuri = "radio://0/90/2M"\nmass_kg = 0.033\n')
    assert (rig.mocap, rig.deck.title, rig.vehicle_name(1)) == (None, "Lighthouse", "vehicle 1")
    assert parse_rig(rig_toml(rig)) == rig
    with pytest.raises(InputError, match="needs motion capture"):
        rig.needed_mocap()


def test_the_example_of_such_a_rig_loads():
    assert load_rig(Path(__file__).parents[3] / "calibration/lighthouse.toml").deck.title == "Lighthouse"


def test_keys_are_found_beside_the_rig(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG + HOSTS + 'keys = "keys"\n', encoding="utf-8")
    assert load_rig(tmp_path / "rig.toml").network.keys == str(tmp_path / "keys")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RIG.replace("mass_kg", "mass"), "Did you mean 'mass_kg'"),
        (RIG.replace("0.033", "33"), "looks like grams"),
        (RIG.replace("radio://", ""), "not a Crazyflie's address"),
        (RIG.replace("127.0.0.1", "motive-pc"), "not an IP address"),
        (RIG.replace("[[vehicles]]", "[vehicles]"), r"\[\[tables\]\]"),
        (RIG.replace("[[v", "noise_m = 0\n[[v"), "frozen pose"),
        (RIG + VEHICLE, r"same uri or body as vehicles\[0\]"),
        (RIG + "marker_offset_m = [0, 0, 15]", "millimetres"),
        (RIG + "marker_rotation = [0, 0, 0, 0]", "not a rotation"),
        (RIG + "[rates]\nsetpoint_hz = 1", "at least 10"),
        (RIG + "[safety]\nhard_fence_m = -1", "above 0"),
        (RIG + "[safety]\nlanding_battery_v = 3.9", "not below takeoff"),
        (RIG + HOSTS.replace("127.0.0.1", "0.0.0.0"), "not one host's address"),
        (RIG + HOSTS + 'placement = { planer = "Desk" }', "Did you mean 'planner'"),
        (RIG + HOSTS + 'placement = { planner = "desk" }', "Did you mean 'Desk'"),
        (RIG.replace("system", "sistem"), "Did you mean 'system'"),
        (RIG.replace('body = "Zoë"', ""), "body: this is missing"),
        (RIG.replace("mass_kg = 0.033", ""), "mass_kg: this is missing"),
        (VEHICLE, r"mocap: this is missing.*\[positioning\]"),
        (RIG + '[positioning]\nsystem = "loco"', "Keep one of the two"),
        (DECK.replace("Lighthouse", "lighthose"), "Did you mean 'lighthouse'"),
        (DECK + HOSTS + 'placement = { mocap = "Desk" }', "no such service"),
    ],
    ids=range(22),
)
def test_a_slip_in_a_rig_is_named(text, message, tmp_path):
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"rig.toml: .*{message}"):
        load_rig(tmp_path / "rig.toml")
