"""One simulated Crazyflie: the airframe, and the firmware as its radio presents it."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config import firmware
from feo_rt.jit import kernel
from feo_services.sim.setup import VehicleSetup
from feo_services.sim.vehicle.airframe import move
from feo_services.sim.vehicle.arming import Arming
from feo_services.sim.vehicle.battery import Battery
from feo_services.sim.vehicle.commander import Commander, OnboardSetpoint
from feo_services.sim.vehicle.controllers import control
from feo_services.sim.vehicle.estimator import (
    PREDICTION_PERIOD_S,
    RESET_VARIANCES,
    fuse,
    process_noise,
    sense,
)
from feo_services.sim.vehicle.lighthouse import LighthouseDeck
from feo_services.sim.vehicle.loco import LocoDeck
from feo_services.sim.vehicle.noise import Noise
from feo_services.sim.vehicle.parameters import parameter_table
from feo_services.sim.vehicle.record import GRAVITY_MPS2, LEVEL_OUT, MOTORS_OFF, RECORD, TRACK, Records
from feo_services.sim.vehicle.spatial import (
    UP,
    ZERO,
    add,
    compose,
    inverse,
    roll_pitch_yaw,
    rotation_vector,
    turn,
)

LEG_HEIGHT_M = 0.02

_STEP_S = 0.002
_LEVEL = (0.0, 0.0, 0.0, 1.0)
_KALMAN, _PID = 2, 1  # values of stabilizer.estimator and stabilizer.controller
_MEASURED_YAW_TRUSTED_SINCE = 10  # protocol version
_LOGS_DELETED_AFTER_S = 1.0
_DRAUGHT_MPS, _DRAUGHT_TIME_S = 0.1, 1.0
_LEAST_THRUST_SHARE = 0.107  # of a motor's most
_IDLE_THRUST_N = 0.005  # of each armed brushless motor
# Standard deviations. Biases are drawn at power-on, and the rotors' vibration adds to the noise.
_ACCELEROMETER_BIAS_MPS2, _GYRO_BIAS = (0.05, 0.05, 0.03), 0.001
_ACCELEROMETER_NOISE_MPS2, _ACCELEROMETER_VIBRATION_MPS2 = 0.02, 0.2
_GYRO_NOISE, _GYRO_VIBRATION = 0.002, 0.02
_SLOW_NOISE_SHARE = 0.2


@kernel
def _fly(records: Records, steps: int, dt_s: float) -> None:
    vehicle = records[0]
    for _ in range(steps):
        control(vehicle, dt_s)
        move(vehicle, dt_s)
        sense(vehicle, dt_s)


@kernel
def _fuse(
    records: Records, position_m: Vec3, deviation_m: float, attitude: Quaternion, angle_deviation: float
) -> None:
    fuse(records[0], position_m, deviation_m, attitude, angle_deviation)


class SimulatedCrazyflie:
    def __init__(self, setup: VehicleSetup, ground_m: Vec3, random: np.random.Generator) -> None:
        self.setup, self._profile, self._random = setup, setup.profile, random
        self.time_s, self.pad_m = 0.0, ground_m[:2]
        self.cut_height_m: float | None = None  # the highest at which its motors have stopped
        self.faults: dict[str, float] = {}  # the size of each kind that is in force
        auto_arm = not self._profile.brushless if setup.auto_arm is None else setup.auto_arm
        self.supervisor = Arming(auto_arm, setup.locked, self._profile.brushless, setup.protocol)
        self.commander = Commander(setup.command_delay_s)
        self.battery = Battery(setup.charge, setup.endurance_s)
        self.parameter_table = parameter_table(setup)
        self.parameters = {name: float(entry.default) for name, entry in self.parameter_table.items()}
        self.records = np.zeros(1, RECORD)
        self.record = self.records[0]
        self.deck: LighthouseDeck | LocoDeck | None = None
        self._heard_s = 0.0
        self._on_air: deque[tuple[float, Callable[[], object]]] = deque()  # when each arrives, and its effect
        self._flown: tuple[int, OnboardSetpoint | None] = MOTORS_OFF, None
        self._slow_noise, self._imu_noise = Noise(random.spawn(1)[0], 9), Noise(random.spawn(1)[0], 6)
        self._draught_mps: Vec3 = ZERO
        heading = random.uniform(0, 2 * math.pi)
        self._gust_way = math.cos(heading), math.sin(heading), 0.0
        self._build()
        self._power_on(ground_m)

    def _build(self) -> None:
        record, profile, protocol = self.record, self._profile, self.setup.protocol
        for name in set(profile._fields).intersection(RECORD.names or ()):
            record[name] = getattr(profile, name)
        if curve := firmware.thrust_curve(profile, protocol, self.setup.build):
            record["newtons_per_command"] = curve.full_n
            record["assumed_thrust_by_volts"] = curve.thrust_by_volts
            record["least_thrust_n"] = _LEAST_THRUST_SHARE * profile.max_thrust_n / 4
        record["volts_by_command"] = firmware.OLD_VOLTS_BY_COMMAND
        record["mixes_up_frames"] = firmware.mixes_up_frames(protocol, self.setup.build)

    def _power_on(self, ground_m: Vec3) -> None:
        record = self.record
        record["position_m"] = ground_m[0], ground_m[1], ground_m[2] + LEG_HEIGHT_M
        record["rest_height_m"], record["on_ground"] = ground_m[2] + LEG_HEIGHT_M, True
        record["attitude"] = turn(UP, math.radians(self.setup.heading_deg))
        record["specific_force_mps2"] = 0.0, 0.0, GRAVITY_MPS2
        record["accelerometer_bias_mps2"] = self._random.normal(0, _ACCELEROMETER_BIAS_MPS2)
        record["gyro_bias"] = self._random.normal(0, _GYRO_BIAS, 3)
        record["prediction_due_s"] = self._random.uniform(0, PREDICTION_PERIOD_S)
        self._reset_estimate()
        self._apply_parameters()
        # Compile both kernels now, on a copy, so that no flight waits for them.
        _fly(self.records.copy(), 1, _STEP_S)
        _fuse(self.records.copy(), UP, 1.0, _LEVEL, 1.0)

    def fit_deck(self, deck: LighthouseDeck | LocoDeck) -> None:
        """Before time begins. A positioning deck selects the Kalman filter at power-on."""
        self.deck, is_lighthouse = deck, isinstance(deck, LighthouseDeck)
        self.parameters["deck.bcLighthouse4" if is_lighthouse else "deck.bcLoco"] = 1.0
        self.record["trusts_measured_yaw"] = (
            is_lighthouse and self.setup.protocol >= _MEASURED_YAW_TRUSTED_SINCE
        )
        self.set_parameter("stabilizer.estimator", _KALMAN)

    @property
    def position_m(self) -> Vec3:
        x, y, z = self.record["position_m"].tolist()
        return x, y, z

    @property
    def estimate(self) -> OnboardSetpoint:
        """Position, velocity and yaw, as the firmware believes them to be."""
        return OnboardSetpoint(
            tuple(self.record["estimated_position_m"].tolist()),
            tuple(self.record["estimated_velocity_mps"].tolist()),
            yaw=self.estimated_angles[2],
        )

    @property
    def estimated_angles(self) -> Vec3:
        return roll_pitch_yaw(self.record["estimated_attitude"].tolist())

    @property
    def logs_deleted(self) -> bool:
        """The firmware forgets its log blocks when the radio goes quiet."""
        return self.time_s - self._heard_s > _LOGS_DELETED_AFTER_S

    def read_imu(self) -> tuple[Vec3, Vec3]:
        """One sample of the specific force and of the body rate."""
        record, (force_noise, rate_noise) = self.record, self._scaled(self._imu_noise.draw(), 1.0)
        force_mps2 = (record["specific_force_mps2"] + record["accelerometer_bias_mps2"]).tolist()
        rate = (record["body_rate"] + record["gyro_bias"]).tolist()
        return add(force_mps2, force_noise, 1.0), add(rate, rate_noise, 1.0)

    def loses_packet(self) -> bool:
        return "packet-loss" in self.faults and self._random.random() < self.faults["packet-loss"]

    def carries(self, losable: bool) -> bool:
        """Whether the link delivers one packet. Only streams are losable: a radio repeats the rest."""
        return "link-loss" not in self.faults and not (losable and self.loses_packet())

    def hears(self, losable: bool) -> bool:
        """Whether one packet reaches the vehicle."""
        heard = self.carries(losable)
        if heard:
            self._heard_s = self.time_s
        return heard

    def carry(self, position_m: Vec3, attitude: Quaternion, duration_s: float) -> None:
        """Take it in the hand and move it there, from rest to rest. With no duration it is there at once."""
        record = self.record
        if duration_s <= 0:
            record["position_m"], record["attitude"], record["velocity_mps"] = position_m, attitude, ZERO
        record["held"], record["hand_elapsed_s"] = True, 0.0
        record["hand_duration_s"] = max(duration_s, _STEP_S)
        record["hand_shift_m"] = add(position_m, self.position_m, -1.0)
        record["hand_turn"] = rotation_vector(compose(inverse(record["attitude"].tolist()), attitude))

    def hold(self, position_m: Vec3, attitude: Quaternion) -> None:
        self.carry(position_m, attitude, 0.0)

    def release(self) -> None:
        self.record["held"] = False

    def stream(self, setpoint: OnboardSetpoint | None) -> None:
        arrival_s = self.time_s + self.setup.radio_delay_s
        self.commander.stream(setpoint, arrival_s)
        self._on_air.append((arrival_s, self._load_setpoint))

    def take_pose(self, position_m: Vec3, attitude: Quaternion | None) -> None:
        if self.parameters["stabilizer.estimator"] == _KALMAN:
            angle_deviation = self.parameters["locSrv.extQuatStdDev"] if attitude else math.inf
            pose = position_m, self.parameters["locSrv.extPosStdDev"], attitude or _LEVEL, angle_deviation
            self._on_air.append((self.time_s + self.setup.radio_delay_s, partial(_fuse, self.records, *pose)))

    def set_parameter(self, name: str, value: float) -> None:
        if self.parameter_table[name].read_only:
            return
        self.parameters[name] = float(value)
        if name == "stabilizer.estimator" or (name == "kalman.resetEstimation" and value):
            self._reset_estimate()
        self._apply_parameters()

    def advance_to(self, time_s: float) -> None:
        self._load_setpoint()
        while self._on_air and self._on_air[0][0] <= time_s:
            arrival_s, take_effect = self._on_air.popleft()
            self._fly_to(arrival_s)
            take_effect()
        self._fly_to(time_s)

    def run_slow_tasks(self, dt_s: float) -> None:
        """The supervisor, the estimator's sanity check, the battery, the sensors' noise and the air."""
        record, supervisor = self.record, self.supervisor
        supervisor.update(
            self.time_s,
            setpoint_age_s=self.time_s - self.commander.setpoint_time_s,
            thrusting=any(record["motor_commands"].tolist()),
            felt_g=add(ZERO, record["specific_force_mps2"].tolist(), 1 / GRAVITY_MPS2),
        )
        record["believes_flying"] = supervisor.flying
        self.parameters["kalman.resetEstimation"] = 0.0
        distance_m = math.hypot(*record["estimated_position_m"].tolist())
        if not (distance_m < 100 and math.hypot(*record["estimated_velocity_mps"].tolist()) < 10):
            self._reset_estimate()
        self.battery.set_failing("battery-low" in self.faults)
        self.battery.drain(self._load, dt_s)
        record["battery_v"] = self.battery.voltage_v
        if self._profile.brushless:
            record["idle_thrust_n"] = _IDLE_THRUST_N * supervisor.armed
            record["volts_by_command"] = self.battery.voltage_v, 0.0  # old firmware does not make up for it
        noise, share = self._slow_noise.draw(), dt_s / _DRAUGHT_TIME_S
        record["accelerometer_noise_mps2"], record["gyro_noise"] = self._scaled(noise, _SLOW_NOISE_SHARE)
        stir_mps = add(ZERO, (noise[6], noise[7], noise[8]), _DRAUGHT_MPS * math.sqrt(2 * share))
        self._draught_mps = add(stir_mps, self._draught_mps, 1 - share)
        record["wind_mps"] = add(self._draught_mps, self._gust_way, self.faults.get("gust", 0.0))

    @property
    def _load(self) -> float:
        """Thrust over weight."""
        return float(self.record["thrust_n"]) / (self.setup.mass_kg * GRAVITY_MPS2)

    def _scaled(self, noise: list[float], share: float) -> tuple[Vec3, Vec3]:
        """Six standard normal numbers as noise of the accelerometer and of the gyro."""
        load = self._load
        force = share * (_ACCELEROMETER_NOISE_MPS2 + load * _ACCELEROMETER_VIBRATION_MPS2)
        rate = share * (_GYRO_NOISE + load * _GYRO_VIBRATION)
        return add(ZERO, (noise[0], noise[1], noise[2]), force), add(
            ZERO, (noise[3], noise[4], noise[5]), rate
        )

    def _fly_to(self, time_s: float) -> None:
        steps = math.ceil((time_s - self.time_s) / _STEP_S - 1e-6)
        if steps > 0:
            _fly(self.records, steps, (time_s - self.time_s) / steps)
            self.time_s = time_s

    def _apply_parameters(self) -> None:
        record, parameters = self.record, self.parameters
        record["kalman"] = parameters["stabilizer.estimator"] == _KALMAN
        record["mellinger"] = parameters["stabilizer.controller"] > _PID  # also stands in for the later ones
        record["assumed_mass_kg"] = parameters["ctrlMel.mass"]
        record["height_stiffness_n_per_m"] = parameters["ctrlMel.kp_z"]
        record["command_per_newton"] = parameters["ctrlMel.massThrust"] / firmware.FULL_COMMAND
        record["process_noise"] = process_noise(parameters["kalman.pNAcc_xy"])
        record["assumed_drag_per_s"] = [parameters.get(f"kalman.dragB_{axis}", 0.0) for axis in "xyz"]
        self.supervisor.locked |= bool(parameters["stabilizer.stop"])

    def _reset_estimate(self) -> None:
        record, yaw = self.record, self.parameters["kalman.initialYaw"]
        record["estimated_position_m"] = [self.parameters[f"kalman.initial{axis}"] for axis in "XYZ"]
        record["estimated_velocity_mps"] = record["estimated_body_velocity_mps"] = 0.0
        record["estimated_attitude"] = record["resting_attitude"] = turn(
            UP, yaw if math.isfinite(yaw) else 0.0
        )
        record["covariance"] = np.diag(RESET_VARIANCES)
        if self.deck is not None:
            self.deck.reset()

    def _load_setpoint(self) -> None:
        self.commander.update(self.time_s)
        setpoint, record = self.commander.setpoint, self.record
        if setpoint is None or not self.supervisor.can_fly:
            mode = MOTORS_OFF
        else:
            mode = LEVEL_OUT if self.supervisor.levelling else TRACK
        if (mode, setpoint) == self._flown:
            return
        if mode == MOTORS_OFF != self._flown[0]:
            height_m = self.position_m[2] - float(record["rest_height_m"])
            self.cut_height_m = max(height_m, self.cut_height_m or 0.0)
        self._flown, record["mode"] = (mode, setpoint), mode
        if setpoint is not None:
            record["target_position_m"], record["target_velocity_mps"] = setpoint[:2]
            record["target_acceleration_mps2"], record["target_yaw"] = setpoint[2:]
