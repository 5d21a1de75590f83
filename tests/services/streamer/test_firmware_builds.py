"""Flights on firmware whose thrust curve is not the airframe's, or that reports a fault of its own."""

import numpy as np
import pytest

from feo_services.messages.streamer import Status
from feo_services.sim.setup import fitted_rig
from streamer_flights import Watched, rig_with, setup_with


def height_errors_m(duration_s, **vehicle):
    """True height less the reference's, through the search."""
    setup, errors_m = setup_with(**vehicle), []
    watched = Watched(duration_s=duration_s, setup=setup, rig=fitted_rig(rig_with(), setup))

    def watch(message):
        if isinstance(message, Status) and message.phase == "search":
            errors_m.append(watched.vehicle.position_m[2] - message.position_m[2])

    watched.flight.watchers.append(watch)
    assert (watched.run().outcome, watched.faults) == ("completed", [])
    return np.array(errors_m)


@pytest.mark.parametrize(
    "vehicle",
    [
        {"airframe": "thrust-upgrade"},
        {"airframe": "brushless", "protocol": 9, "charge": 0.4},
    ],
    ids=str,
)
def test_it_flies_at_the_height_that_it_is_asked_for(vehicle):
    assert abs(height_errors_m(3.0, **vehicle).mean()) < 0.01


def test_a_brushless_without_compensation_does_not_sink_as_its_battery_drains():
    errors_m = height_errors_m(20.0, airframe="brushless", protocol=9, endurance_s=45.0)
    first_m, *_, last_m = (part.mean() for part in np.array_split(errors_m, 3))
    assert abs(last_m - first_m) < 0.01


def test_a_deck_that_reports_a_fault_is_named_before_take_off():
    watched = Watched()
    watched.vehicle.supervisor.deck_fault = True
    assert watched.run().outcome == "refused" and "deck" in watched.failed_checks()["lock"].detail
