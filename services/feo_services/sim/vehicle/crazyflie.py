"""One simulated Crazyflie: the airframe, and the firmware as its radio presents it."""

import math

import numpy as np

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.compiled import kernel
from feo_services.sim.setup import VehicleSetup
from feo_services.sim.vehicle.airframe import move
from feo_services.sim.vehicle.arming import Arming
from feo_services.sim.vehicle.battery import Battery
from feo_services.sim.vehicle.commander import Commander, OnboardSetpoint
from feo_services.sim.vehicle.controllers import control
from feo_services.sim.vehicle.estimator import fuse, predict
from feo_services.sim.vehicle.parameters import parameter_table
from feo_services.sim.vehicle.record import GRAVITY_MPS2, LEVEL_OUT, MOTORS_OFF, RECORD, TRACK, Records
from feo_services.sim.vehicle.spatial import UP, roll_pitch_yaw, turn

LEG_HEIGHT_M = 0.02

_STEP_S = 0.002
_KALMAN, _PID = 2, 1  # values of stabilizer.estimator and stabilizer.controller
_FULL_COMMAND = 65535
_LOGS_DELETED_AFTER_S = 1.0
_PACKET_LOSS = 0.2
_GUST_MPS, _DRAUGHT_MPS, _DRAUGHT_TIME_S = 3.0, 0.1, 1.0
_ACCELEROMETER_BIAS_MPS2 = (0.05, 0.05, 0.03)  # standard deviations, drawn at power-on
_GYRO_BIAS = 0.001


@kernel
def _fly(records: Records, steps: int, dt_s: float) -> None:
    vehicle = records[0]
    for _ in range(steps):
        control(vehicle, dt_s)
        move(vehicle, dt_s)
        predict(vehicle, dt_s)


class SimulatedCrazyflie:
    def __init__(self, setup: VehicleSetup, ground_m: Vec3, random: np.random.Generator) -> None:
        self.setup, self._random = setup, random
        self.time_s = 0.0
        self.faults: set[str] = set()
        self.supervisor = Arming(setup.auto_arm, setup.locked)
        self.commander = Commander(setup.command_delay_s)
        self.battery = Battery(setup.charge, setup.endurance_s)
        self.parameter_table = parameter_table(setup)
        self.parameters = {name: float(entry.default) for name, entry in self.parameter_table.items()}
        self._records = np.zeros(1, RECORD)
        self.record = self._records[0]
        self._heard_s = 0.0
        self._flown: tuple[int, OnboardSetpoint | None] = MOTORS_OFF, None
        self._draught_mps = np.zeros(3)
        heading = random.uniform(0, 2 * math.pi)
        self._gust_mps = _GUST_MPS * np.array([math.cos(heading), math.sin(heading), 0.0])
        self._power_on(ground_m)

    def _power_on(self, ground_m: Vec3) -> None:
        record = self.record
        record["mass_kg"], record["max_thrust_n"] = self.setup.mass_kg, self.setup.max_thrust_n
        record["position_m"] = ground_m[0], ground_m[1], ground_m[2] + LEG_HEIGHT_M
        record["rest_height_m"], record["on_ground"] = ground_m[2] + LEG_HEIGHT_M, True
        record["attitude"] = turn(UP, math.radians(self.setup.heading_deg))
        record["accelerometer_bias_mps2"] = self._random.normal(0, _ACCELEROMETER_BIAS_MPS2)
        record["gyro_bias"] = self._random.normal(0, _GYRO_BIAS, 3)
        self._reset_estimate()
        self._apply_parameters()
        # Compile both kernels now, on a copy, so that no flight waits for them.
        _fly(self._records.copy(), 1, _STEP_S)
        fuse(self._records.copy(), UP, 1.0, turn(UP, 0.0), 1.0)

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
    def variance_m2(self) -> float:
        return float(self.record["covariance"][0])

    @property
    def logs_deleted(self) -> bool:
        """The firmware forgets its log blocks when the radio goes quiet."""
        return self.time_s - self._heard_s > _LOGS_DELETED_AFTER_S

    def carries(self, losable: bool) -> bool:
        """Whether the link delivers one packet. Only streams are losable: a radio repeats the rest."""
        if "link-loss" in self.faults:
            return False
        return not (losable and "packet-loss" in self.faults and self._random.random() < _PACKET_LOSS)

    def hears(self, losable: bool) -> bool:
        """Whether one packet reaches the vehicle."""
        heard = self.carries(losable)
        if heard:
            self._heard_s = self.time_s
        return heard

    def hold(self, position_m: Vec3, attitude: Quaternion) -> None:
        """Take it in the hand, as one does to calibrate."""
        self.record["held"], self.record["position_m"], self.record["attitude"] = True, position_m, attitude

    def stream(self, setpoint: OnboardSetpoint | None) -> None:
        self.commander.stream(setpoint, self.time_s)

    def take_pose(self, position_m: Vec3, attitude: Quaternion | None) -> None:
        if self.parameters["stabilizer.estimator"] == _KALMAN:
            angle_deviation = self.parameters["locSrv.extQuatStdDev"] if attitude else math.inf
            deviation_m = self.parameters["locSrv.extPosStdDev"]
            fuse(self._records, position_m, deviation_m, attitude or turn(UP, 0.0), angle_deviation)

    def set_parameter(self, name: str, value: float) -> None:
        if self.parameter_table[name].read_only:
            return
        self.parameters[name] = float(value)
        if name == "stabilizer.estimator" or self.parameters["kalman.resetEstimation"]:
            self._reset_estimate()
        self._apply_parameters()

    def _apply_parameters(self) -> None:
        record, parameters = self.record, self.parameters
        record["kalman"] = parameters["stabilizer.estimator"] == _KALMAN
        record["mellinger"] = parameters["stabilizer.controller"] > _PID  # also stands in for the later ones
        record["assumed_mass_kg"] = parameters["ctrlMel.mass"]
        record["thrust_gain"] = parameters["ctrlMel.massThrust"] * self.setup.max_thrust_n / _FULL_COMMAND
        self.supervisor.locked |= bool(parameters["stabilizer.stop"])

    def _reset_estimate(self) -> None:
        record, yaw = self.record, self.parameters["kalman.initialYaw"]
        record["estimated_position_m"] = [self.parameters[f"kalman.initial{axis}"] for axis in "XYZ"]
        record["estimated_velocity_mps"], record["covariance"] = 0.0, (100.0, 0.0, 1e-4)
        record["estimated_attitude"] = turn(UP, yaw if math.isfinite(yaw) else 0.0)

    def advance_to(self, time_s: float) -> None:
        self.commander.update(self.time_s)
        self._load_setpoint()
        steps = math.ceil((time_s - self.time_s) / _STEP_S - 1e-6)
        if steps > 0:
            _fly(self._records, steps, (time_s - self.time_s) / steps)
            self.time_s = time_s

    def _load_setpoint(self) -> None:
        setpoint, record = self.commander.setpoint, self.record
        if setpoint is None or not self.supervisor.can_fly:
            mode = MOTORS_OFF
        else:
            mode = LEVEL_OUT if self.supervisor.levelling else TRACK
        if (mode, setpoint) == self._flown:
            return
        self._flown, record["mode"] = (mode, setpoint), mode
        if setpoint is not None:
            record["target_position_m"], record["target_velocity_mps"] = setpoint[:2]
            record["target_acceleration_mps2"], record["target_yaw"] = setpoint[2:]

    def run_slow_tasks(self, dt_s: float) -> None:
        """The supervisor, the estimator's sanity check, the battery and the air."""
        record = self.record
        self.supervisor.update(
            self.time_s,
            setpoint_age_s=self.time_s - self.commander.setpoint_time_s,
            thrusting=any(record["motor_commands"].tolist()),
            vertical_g=float(record["specific_force_mps2"][2]) / GRAVITY_MPS2,
        )
        self.parameters["kalman.resetEstimation"] = 0.0
        position_m, velocity_mps, _, yaw = self.estimate
        if not (math.hypot(*position_m) < 100 and math.hypot(*velocity_mps) < 10 and math.isfinite(yaw)):
            self._reset_estimate()
        self.battery.set_failing("battery-low" in self.faults)
        self.battery.drain(float(record["thrust_n"]) / (self.setup.mass_kg * GRAVITY_MPS2), dt_s)
        record["battery_thrust_share"] = self.battery.thrust_share
        share = dt_s / _DRAUGHT_TIME_S
        stir_mps = self._random.normal(0, _DRAUGHT_MPS * math.sqrt(2 * share), 3)
        self._draught_mps = (1 - share) * self._draught_mps + stir_mps
        record["wind_mps"] = (
            self._draught_mps + self._gust_mps if "gust" in self.faults else self._draught_mps
        )
