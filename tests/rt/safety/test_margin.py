import pytest

from feo_rt.config.airframes import AIRFRAMES
from feo_rt.config.decks import DECKS
from feo_rt.config.firmware import may_tip
from feo_rt.model.load import load_scenario
from feo_rt.safety.airspace import Airspace
from feo_rt.safety.margin import margin
from layouts import lab


def stated(scenario, airframe="2.1+", knows_drag=True):
    return margin(Airspace(scenario), AIRFRAMES[airframe], knows_drag, scenario.vehicle_count > 1)


@pytest.mark.parametrize("airframe", AIRFRAMES)
def test_the_lab_needs_half_a_metre_on_current_firmware(airframe):
    assert 0.3 < stated(load_scenario("lab"), airframe).distance_m <= 0.5


def test_it_needs_no_more_with_gentle_limits_or_a_light_vehicle():
    assert stated(lab(limits__speed=0.5, limits__acceleration=[0.3] * 3), "brushless").distance_m <= 0.5
    light = AIRFRAMES["brushless"]._replace(mass_kg=0.95 * AIRFRAMES["brushless"].mass_kg)
    assert margin(Airspace(lab()), light, True, False).distance_m <= 0.5


def test_what_is_said_to_shrink_it_does():
    old = stated(lab(limits__upper=[1.8, 1.8, 3.0]), knows_drag=False)
    updated = stated(lab(limits__upper=[1.8, 1.8, 3.0]))
    lower = stated(lab(limits__upper=[1.8, 1.8, 1.5]), knows_drag=False)
    assert (
        f"{updated.distance_m:.2f} m with firmware 2026.04" in old.advice and "firmware" not in updated.advice
    )
    assert f"{lower.distance_m:.2f} m with a ceiling 1.5 m lower" in old.advice


def test_without_a_speed_limit_the_arena_sets_one():
    assert stated(lab()).distance_m < stated(lab(limits__speed=None)).distance_m < 3


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (load_scenario("terrain-ridge"), "From over 3 m"),
        (lab(cylinders=[(1, 1, 0.2)]), "inside a zone"),
        (lab(others=[(1, 1, 0.5)]), "each other"),
    ],
)
def test_a_promise_that_cannot_be_kept_is_taken_back(scenario, words):
    assert words in stated(scenario).advice and words not in stated(lab()).advice


@pytest.mark.parametrize(
    ("name", "protocol", "is_said"), [("2.1", 9, True), ("2.1", 10, False), ("brushless", 9, False)]
)
def test_firmware_that_may_turn_the_vehicle_over_is_named(name, protocol, is_said):
    airframe = AIRFRAMES[name]
    advice = margin(Airspace(lab()), airframe, False, False, may_tip(airframe, protocol)).advice
    assert ("turn the vehicle over" in advice) is is_said


def test_a_zone_to_fly_over_and_a_deck_each_widen_it():
    plain, over = stated(lab()), stated(lab(boxes=[((0.5, 0.5, 0.0), (1.0, 1.0, 0.3))]))
    assert over.distance_m > plain.distance_m + 0.5 and "lands on the zone" in over.advice
    assert stated(lab(cylinders=[(1, 1, 0.2)])).distance_m == plain.distance_m
    with_deck = margin(Airspace(lab()), AIRFRAMES["2.1+"], True, False, deck=DECKS["lighthouse"])
    assert with_deck.distance_m > plain.distance_m + 0.2 and "mocap" not in with_deck.advice
