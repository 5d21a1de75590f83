"""A rig: the hardware that a scenario is flown with. Each section mirrors a table of the TOML file."""

from typing import Literal

import msgspec

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.failsafes import Safety
from feo_rt.config.scenario import Section

RIG_VERSION = 1


class Mocap(Section, frozen=True):
    """Arena position = rotation * z_up(scale * streamed position) + translation_m."""

    system: Literal["optitrack", "vicon", "qualisys", "vrpn"]
    hostname: str
    port: int | None = None  # None: the system's own default
    interface_ip: str | None = None
    rate_hz: float = 100.0
    up_axis: Literal["y", "z"] = "z"
    scale: float = 1.0  # metres per streamed unit
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)
    translation_m: Vec3 = (0.0, 0.0, 0.0)
    noise_m: float = 0.0005
    connect_timeout_s: float = 4.0


class Crazyflie(Section, frozen=True):
    uri: str
    body: str  # the rigid body's name in the mocap system
    mass_kg: float
    max_thrust_n: float = 0.48  # all four motors
    marker_offset_m: Vec3 = (0.0, 0.0, 0.0)  # the tracked origin, in the body frame
    marker_rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)  # the tracked frame, in the body frame
    forward: Literal["pose", "position"] = "pose"
    gimbal: bool = False
    command_delay_s: float = 0.0  # the streamer leads its setpoints by this much


class Camera(Section, frozen=True):
    radius_per_height: float | None = None  # measured; preflight compares it with the scenario's


class Rates(Section, frozen=True):
    setpoint_hz: float = 50.0
    pose_forward_hz: float = 100.0
    replan_hz: float = 10.0
    replan_budget_ms: float = 20.0


class TimingBudgets(Section, frozen=True):
    """What `feo timing` allows at p99."""

    pose_to_radio_ms: float = 10.0
    replan_ms: float = 20.0
    setpoint_period_ms: float = 30.0
    state_to_setpoint_ms: float = 200.0
    radio_round_trip_ms: float = 20.0
    radio_loss: float = 0.1


class Network(Section, frozen=True):
    """Where the services run and listen."""

    hosts: dict[str, str] = msgspec.field(default_factory=dict)  # name: address; none means one machine
    placement: dict[str, str] = msgspec.field(default_factory=dict)  # service: host name
    base_port: int = 47600
    keys: str | None = None  # folder of CURVE keys; required for any address but loopback


class Rig(Section, frozen=True):
    mocap: Mocap
    vehicles: tuple[Crazyflie, ...]  # in the order of the scenario's starts
    camera: Camera = Camera()
    rates: Rates = Rates()
    timing: TimingBudgets = TimingBudgets()
    network: Network = Network()
    safety: Safety = Safety()
    version: int = RIG_VERSION
