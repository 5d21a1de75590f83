"""The vehicle's physics, controllers and estimate, against figures known for a Crazyflie."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from feo_rt.config.airframes import AIRFRAMES
from feo_rt.model.load import load_scenario
from feo_services.sim.faults import InjectedFault
from feo_services.sim.setup import MocapSetup, Setup, VehicleSetup
from feo_services.sim.vehicle import estimator, spatial
from feo_services.sim.vehicle.commander import OnboardSetpoint
from feo_services.sim.vehicle.crazyflie import _fly
from sim_pilot import HOVER, Pilot, circle

PID, MELLINGER = 1, 2
vectors = st.tuples(*[st.floats(-1.5, 1.5)] * 3)


@given(vectors, vectors, vectors)
def test_rotations_agree_with_scipy(first, second, vector):
    ours = spatial.compose(spatial.turn(first, 1.0), spatial.turn(second, 1.0))
    theirs = Rotation.from_rotvec(first) * Rotation.from_rotvec(second)
    assert spatial.rotate(ours, vector) == pytest.approx(theirs.apply(vector), abs=1e-9)
    assert (Rotation.from_euler("xyz", spatial.roll_pitch_yaw(ours)) * theirs.inv()).magnitude() < 1e-4


def test_the_kernel_matches_its_plain_python():
    pilot = Pilot().take_off()
    pilot.fly(0.3, circle(1.0))
    compiled = np.array([pilot.vehicle.record])
    plain = compiled.copy().view(np.recarray)
    _fly(compiled, 50, 0.002)
    _fly.py_func(plain, 50, 0.002)
    for name in compiled.dtype.names:
        np.testing.assert_allclose(compiled[name], plain[name], rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("controller", "speed_mps", "least_m", "most_m"),
    [
        (MELLINGER, 0.5, 0.005, 0.025),
        (MELLINGER, 1.0, 0.005, 0.025),
        (PID, 0.5, 0.22, 0.3),
        (PID, 1.0, 0.45, 0.6),
    ],
)
def test_tracking_on_a_circle_is_like_the_firmwares(controller, speed_mps, least_m, most_m):
    flown = Pilot(controller=controller).take_off().fly(12, circle(speed_mps))
    wanted = np.array([circle(speed_mps)(frame / 100).position_m for frame in range(1200)])
    assert least_m < np.sqrt(np.sum((flown - wanted)[400:, :2] ** 2, axis=1).mean()) < most_m


def test_a_heavy_vehicle_hovers_low_unless_its_mass_is_set():
    pilot = Pilot(Setup(vehicle=VehicleSetup(mass_kg=0.036)))
    assert pilot.take_off().vehicle.position_m[2] == pytest.approx(0.6, abs=0.015)
    pilot.vehicle.set_parameter("ctrlMel.mass", 0.029)
    assert pilot.fly(2, lambda t: HOVER)[-1, 2] == pytest.approx(0.55, abs=0.015)


def test_too_little_thrust_never_lifts_it():
    truth = Pilot(Setup(vehicle=VehicleSetup(mass_kg=0.06))).take_off().world.truth()
    assert truth.motors_started and not truth.airborne


def test_it_falls_as_gravity_says():
    pilot = Pilot().take_off()
    pilot.fly(1, lambda t: None)
    truth = pilot.world.truth()
    assert truth.touchdown_speed == pytest.approx(np.sqrt(2 * 9.81 * 0.58), rel=0.05) and truth.crashed
    assert (truth.cut_height_m, truth.highest_m) == pytest.approx((0.58, 0.6), abs=0.03)


def test_without_poses_it_drifts_and_does_not_know():
    drifts_m = []
    for seed in range(5):
        pilot = Pilot(Setup(seed=seed)).take_off()
        pilot.forwarding = False
        flown = pilot.fly(3, lambda t: HOVER)
        drifts_m.append(np.linalg.norm(flown[[20, -1]] - flown[0], axis=1))
        assert pilot.vehicle.estimate.position_m == pytest.approx(HOVER.position_m, abs=0.05)
    after_gap_m, after_loss_m = np.median(drifts_m, axis=0)
    assert after_gap_m < 0.01 and 0.1 < after_loss_m < 0.6


def test_late_poses_make_the_loop_unstable():
    pilot = Pilot().take_off()
    pilot.world.inject(InjectedFault("mocap-delay", 0, size=0.2))
    assert np.ptp(pilot.fly(12, lambda t: HOVER)[:, :2]) > 0.3


def test_a_flipped_pose_that_is_forwarded_crashes_it():
    pilot = Pilot().take_off()
    pilot.world.inject(InjectedFault("mocap-flip", 0))
    pilot.fly(6, lambda t: HOVER)
    assert pilot.world.truth().touchdown_speed > 2


def test_a_gust_pushes_it_aside():
    pilot = Pilot().take_off()
    pilot.world.inject(InjectedFault("gust", 0, 1.0))
    offsets_m = np.linalg.norm(pilot.fly(3, lambda t: HOVER)[:, :2], axis=1)
    assert offsets_m.max() > 0.15 and offsets_m[-1] < 0.06


def test_the_battery_sags_drains_and_fails():
    pilot = Pilot(Setup(vehicle=VehicleSetup(endurance_s=30)))
    battery, resting_v = pilot.vehicle.battery, pilot.vehicle.battery.voltage_v
    assert 0.3 < resting_v - pilot.take_off().vehicle.battery.voltage_v < 0.5
    pilot.world.inject(InjectedFault("battery-low", 0, 0.5))
    pilot.fly(0.3, lambda t: HOVER)
    assert battery.voltage_v < 3.2
    pilot.fly(0.5, lambda t: HOVER)
    assert battery.voltage_v > 3.6
    pilot.fly(35, lambda t: HOVER)
    assert battery.is_low and not pilot.world.truth().airborne


def test_a_planted_command_delay_delays_the_motion():
    def lift_off_frame(delay_s):
        pilot = Pilot(Setup(vehicle=VehicleSetup(command_delay_s=delay_s)))
        return np.argmax(pilot.fly(2, lambda t: HOVER)[:, 2] > 0.1)

    assert lift_off_frame(0.3) - lift_off_frame(0.0) == pytest.approx(30, abs=1)


def test_it_stands_on_terrain():
    pilot = Pilot(scenario=load_scenario("terrain-ridge"))
    ground_m = pilot.vehicle.position_m[2]
    assert ground_m > 1
    pilot.fly(2, lambda t: OnboardSetpoint((5.0, 5.0, ground_m + 0.3)))
    assert pilot.world.finish().positions_m[0][2] == pytest.approx(ground_m, abs=0.1)


@pytest.mark.parametrize("protocol", [9, 10, 12])
@pytest.mark.parametrize("airframe", AIRFRAMES)
def test_each_airframe_holds_its_height_once_its_thrust_scale_is_set(airframe, protocol):
    pilot = Pilot(Setup(vehicle=VehicleSetup(airframe=airframe, protocol=protocol, auto_arm=True))).take_off()
    assert pilot.fly(1, lambda t: HOVER)[-1, 2] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize(("airframe", "too_high_m"), [("thrust-upgrade", 0.08), ("brushless", 0.12)])
def test_the_stock_thrust_scale_flies_strong_airframes_as_high_as_the_firmware_does(airframe, too_high_m):
    pilot = Pilot(Setup(vehicle=VehicleSetup(airframe=airframe, auto_arm=True, stock_firmware=False)))
    pilot.vehicle.set_parameter("ctrlMel.massThrust", 132000)
    assert pilot.take_off().fly(1, lambda t: HOVER)[-1, 2] - 0.6 == pytest.approx(too_high_m, rel=0.3)


@pytest.mark.parametrize(("drag_per_s", "least_m", "most_m"), [(0.0, 0.5, 1.5), (0.41, 0.0, 0.3)])
def test_blind_at_speed_the_estimate_runs_ahead_unless_it_knows_the_drag(drag_per_s, least_m, most_m):
    pilot = Pilot()
    for axis in "xy":
        pilot.vehicle.set_parameter(f"kalman.dragB_{axis}", drag_per_s)
    pilot.take_off().fly(1, lambda t: OnboardSetpoint((t * t / 2, 0.0, 0.6), (t, 0.0, 0.0), (1.0, 0.0, 0.0)))
    pilot.forwarding = False
    pilot.fly(2, lambda t: OnboardSetpoint((0.5 + t, 0.0, 0.6), (1.0, 0.0, 0.0)))
    assert least_m < abs(pilot.vehicle.estimate.position_m[0] - pilot.vehicle.position_m[0]) < most_m


def test_the_filters_transition_matches_finite_differences():
    pilot = Pilot().take_off()
    pilot.fly(1, circle(1.0))
    start = np.array([pilot.vehicle.record]).view(np.recarray)
    start[0].sampled_s, start[0].sampled_mps, start[0].sampled_angles = (
        1e-4,
        (0, 0, 1e-3),
        (1e-4, 2e-4, -1e-4),
    )

    def predicted(error):
        vehicle = start.copy()[0]
        vehicle.estimated_position_m += error[:3]
        vehicle.estimated_body_velocity_mps += error[3:6]
        vehicle.estimated_attitude = spatial.compose(vehicle.estimated_attitude, spatial.turn(error[6:], 1.0))
        estimator.predict(vehicle)
        turned = spatial.compose(spatial.inverse(start[0].estimated_attitude), vehicle.estimated_attitude)
        turned = spatial.compose(spatial.turn(start[0].sampled_angles, -1.0), turned)
        return np.r_[
            vehicle.estimated_position_m, vehicle.estimated_body_velocity_mps, spatial.rotation_vector(turned)
        ]

    numeric = np.transpose([(predicted(step) - predicted(-step)) / 2e-3 for step in 1e-3 * np.eye(9)])
    estimator.spread(start[0])
    np.testing.assert_allclose(start[0].transition, numeric, atol=1e-6)


def test_the_floor_adds_lift_nearby():
    def hover_command(height_m):
        pilot = Pilot().take_off()
        pilot.fly(4, lambda t: OnboardSetpoint((0.0, 0.0, max(0.6 - 0.3 * t, height_m))))
        return float(pilot.vehicle.record["thrust_n"])

    assert 0.88 < hover_command(0.03) / hover_command(0.6) < 0.98


def test_in_a_hand_the_imu_feels_what_mocap_sees():
    world = Pilot(Setup(MocapSetup(noise_m=0, angle_noise=0, delay_s=0))).world
    start_m, samples = world.vehicles[0].position_m, []
    world.wave(0, 2.0)
    for _ in range(650):
        world.advance_to(world.time_s + 0.01)
        samples.append((world.capture()["cf1"], *world.vehicles[0].read_imu()))
    bodies, forces_mps2, rates = zip(*samples, strict=True)
    attitudes = Rotation.from_quat([body.quaternion for body in bodies])
    seen_mps2 = np.diff([body.position for body in bodies], 2, axis=0) / 1e-4 + np.array([0, 0, 9.81])
    seen_rates = (attitudes[:-2].inv() * attitudes[2:]).as_rotvec() / 0.02
    assert (
        np.std(attitudes[1:-1].inv().apply(seen_mps2) - forces_mps2[1:-1]) < 0.2 < np.std(seen_mps2[:, 0]) / 3
    )
    assert np.std(seen_rates - rates[1:-1]) < 0.03 < np.std(seen_rates) / 10
    assert world.vehicles[0].position_m == pytest.approx(start_m, abs=1e-3) and not world.truth().airborne
