"""The Lighthouse and Loco decks, flown by a pilot that has no failsafes."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.errors import InputError
from feo_services.sim.faults import InjectedFault, parse_faults, refuse_unfit_faults
from feo_services.sim.setup import Setup, VehicleSetup
from feo_services.sim.vehicle.lighthouse import PLANE_SLOPES, ray_of, sweep_angle, sweep_gradient
from feo_services.sim.vehicle.telemetry import LOG_TYPES, log_values
from sim_pilot import HOVER, Pilot, circle

IN_VIEW = st.tuples(st.floats(2, 6), st.floats(-2, 2), st.floats(-2, 2))


def standing(positioning, *kinds, seed=0, heading_deg=0.0):
    pilot = Pilot(Setup(vehicle=VehicleSetup(heading_deg=heading_deg), positioning=positioning, seed=seed))
    for kind in kinds:
        pilot.world.inject(InjectedFault(kind, 0.0))
    pilot.vehicle.set_parameter("kalman.resetEstimation", 1)
    pilot.fly(2)
    return pilot


def logged(pilot, duration_s, path=lambda t: None):
    """Each log variable at 20 Hz, and the estimate's true error."""
    rows = []
    for step in range(round(20 * duration_s)):
        pilot.fly(0.05, lambda t, step=step: path(step / 20 + t))
        vehicle = pilot.vehicle
        rows.append([*log_values(vehicle), math.dist(vehicle.estimate.position_m, vehicle.position_m)])
    return dict(zip([*LOG_TYPES, "error_m"], np.transpose(rows), strict=True))


@given(IN_VIEW, st.sampled_from(PLANE_SLOPES))
def test_the_gradient_of_a_sweep_angle_matches_finite_differences(point_m, slope):
    steps_m = 1e-6 * np.eye(3)
    changes = [sweep_angle(point_m + step, slope) - sweep_angle(point_m - step, slope) for step in steps_m]
    assert sweep_gradient(point_m, slope) == pytest.approx(np.divide(changes, 2e-6), abs=1e-7)


@given(IN_VIEW)
def test_the_two_planes_meet_in_the_ray_to_the_sensor(point_m):
    ray = ray_of(np.array([0.0, 0, 0, 0, 0, 0, 1]), *(sweep_angle(point_m, slope) for slope in PLANE_SLOPES))
    assert ray == pytest.approx(np.divide(point_m, math.hypot(*point_m)), abs=1e-9)


def test_lighthouse_errs_and_drops_out_about_as_in_the_recordings():
    logs = [logged(standing("lighthouse", seed=seed).take_off(), 30, circle(0.5)) for seed in range(4)]
    errors_m, active = (
        np.concatenate([log[name] for log in logs]) for name in ("error_m", "lighthouse.bsActive")
    )
    assert 0.012 < np.sqrt(np.mean(errors_m**2)) < 0.03
    assert 0.05 < errors_m.max() < 0.35
    assert 0.005 < np.mean(active == 0) < 0.1 < np.mean((active == 1) | (active == 2)) < 0.5


def test_loco_errs_by_about_ten_centimetres():
    logs = [logged(standing("loco", seed=seed).take_off(), 10, circle(0.5)) for seed in range(4)]
    assert 0.06 < np.sqrt(np.mean([log["error_m"] ** 2 for log in logs])) < 0.13


def test_lighthouse_finds_the_heading_and_loco_does_not():
    yaws = [standing(system, heading_deg=40.0).vehicle.estimate.yaw for system in ("lighthouse", "loco")]
    assert yaws == pytest.approx([math.radians(40), 0.0], abs=0.05)


@pytest.mark.parametrize("system", ["lighthouse", "loco"])
def test_a_vehicle_has_only_its_own_deck_and_the_lab_no_mocap(system):
    pilot = standing(system)
    fitted = [pilot.vehicle.parameters[f"deck.{name}"] for name in ("bcLighthouse4", "bcLoco")]
    assert fitted == [system == "lighthouse", system == "loco"]
    assert pilot.world.capture() == {}


@pytest.mark.parametrize(
    ("system", "sign"), [("lighthouse", "lighthouse.bsActive"), ("loco", "tdoaEngine.stEst")]
)
def test_with_all_stations_hidden_the_variance_grows_and_the_firmware_flies_on(system, sign):
    pilot = standing(system).take_off()
    pilot.world.inject(InjectedFault("positioning-loss", 0.0, 2.0))
    dark, after = logged(pilot, 2, lambda t: HOVER), logged(pilot, 2, lambda t: HOVER)
    assert np.all(np.diff(dark["kalman.varX"]) > 0)
    assert not dark[sign][-10:].any()
    assert pilot.world.truth().airborne
    assert after[sign].any()
    assert after["kalman.varX"].min() < dark["kalman.varX"][-1] / 10


def test_one_station_fixes_the_position_but_weakly_along_its_ray():
    both, one = (logged(standing("lighthouse", *kinds), 2) for kinds in ((), ("station-loss",)))
    assert both["lighthouse.bsActive"].max() == 3
    assert one["lighthouse.bsActive"].max() in (1, 2)
    assert one["kalman.varX"].min() > 20 * both["kalman.varX"].min()
    assert one["error_m"].max() < 0.15


def test_without_geometry_stations_are_received_and_not_used():
    lighthouse, loco = (logged(standing(system, "no-geometry"), 1) for system in ("lighthouse", "loco"))
    assert (lighthouse["lighthouse.status"].max(), lighthouse["lighthouse.bsReceive"].max()) == (1, 3)
    assert not (lighthouse["lighthouse.bsGeoVal"].any() or lighthouse["lighthouse.bsActive"].any())
    assert loco["tdoaEngine.stRx"].min() > 300
    assert not loco["tdoaEngine.stEst"].any()
    assert min(lighthouse["kalman.varX"].min(), loco["kalman.varX"].min()) > 10


@pytest.mark.parametrize("seed", range(3))
def test_a_turned_station_misplaces_the_vehicle_and_opens_the_outlier_filter(seed):
    sound, turned = (
        logged(standing("lighthouse", *kinds, seed=seed), 2) for kinds in ((), ("station-moved",))
    )
    assert np.median(sound["outlierf.lhWin"]) == 40
    assert np.median(turned["outlierf.lhWin"]) < 20
    assert np.median(turned["error_m"]) > 0.15


@pytest.mark.parametrize(
    ("text", "positioning", "fix"),
    [
        ("station-loss@1", "mocap", "positioning ="),
        ("no-geometry", "mocap", "positioning ="),
        ("mocap-loss@1", "lighthouse", "positioning-loss"),
        ("kill-mocap@1", "loco", "positioning-loss"),
        ("body-turned", "loco", "station-moved"),
    ],
)
def test_a_fault_of_equipment_that_the_lab_lacks_is_refused(text, positioning, fix):
    refuse_unfit_faults(parse_faults("gust@1,usb-error@1+1,kill-streamer@2", 1), positioning)
    with pytest.raises(InputError, match=fix):
        refuse_unfit_faults(parse_faults(text, 1), positioning)
