"""A rig: the hardware that a scenario is flown with. Each section mirrors a table of the TOML file."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from feo_rt.arrays import Quaternion, Vec3
from feo_rt.config.airframes import AIRFRAMES, Airframe, AirframeName, airframe_with_thrust
from feo_rt.config.camera import DEFAULT_DETECTOR, VehicleCamera
from feo_rt.config.decks import DECKS, REPORT_HZ, Deck, DeckName
from feo_rt.config.failsafes import Safety
from feo_rt.config.scenario import Positive, Section
from feo_rt.errors import InputError

RIG_VERSION = 1
PLACEABLE_SERVICES = ("mocap", "planner", "streamer", "recorder", "belief", "payload", "camera")
_VRPN_POLL_HZ = 100.0

EulerOrder = Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx"]


class Mocap(Section, frozen=True):
    """Arena position = rotation * z_up(scale * streamed position) + translation_m."""

    system: Literal["optitrack", "vicon", "qualisys", "vrpn"]
    hostname: str
    port: Annotated[int, Meta(ge=1, le=65535)] | None = None  # None: the system's own default
    interface_ip: str | None = None
    rate_hz: Annotated[float, Meta(gt=0, le=2000)] = 100.0
    up_axis: Literal["y", "z"] = "z"
    scale: Positive = 1.0  # metres per streamed unit
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)
    translation_m: Vec3 = (0.0, 0.0, 0.0)
    noise_m: Annotated[float, Meta(ge=0, le=0.05)] = 0.0005  # 0 only for recordings whose poses repeat
    connect_timeout_s: Positive = 4.0
    delay_s: Annotated[float, Meta(ge=0, le=0.5)] = 0.0  # from capture to arrival, if known; made up for
    euler_order: EulerOrder = "xyz"  # of a Qualisys project's angles; its client takes them as "xyz"

    @property
    def arriving_hz(self) -> float:
        """The rate at which frames reach us. The `motioncapture` package polls VRPN on a timer."""
        return min(self.rate_hz, _VRPN_POLL_HZ) if self.system == "vrpn" else self.rate_hz


class Positioning(Section, frozen=True):
    """The vehicles position themselves, with a deck. Its frame is the arena's."""

    system: DeckName


class Crazyflie(Section, frozen=True):
    uri: str
    body: str = ""  # the rigid body's name in the mocap system; with a deck, only a name to show
    mass_kg: Positive = 0.0  # a rig file must give it
    max_thrust_n: Positive = 0.0  # all four motors; left out, it becomes the airframe's
    marker_offset_m: Vec3 = (0.0, 0.0, 0.0)  # the tracked origin, in the body frame
    marker_rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)  # the tracked frame, in the body frame
    forward: Literal["pose", "position"] = "pose"
    gimbal: bool = False
    command_delay_s: Annotated[float, Meta(ge=0, le=1)] = 0.0  # the streamer leads its setpoints by this much
    airframe: AirframeName | None = None  # None: the one nearest to max_thrust_n
    drag_ns_per_m: Annotated[float, Meta(gt=0, le=0.2)] | None = None  # sideways; None: the airframe's
    camera: VehicleCamera | None = None

    def __post_init__(self) -> None:
        if not self.max_thrust_n:
            stock_n = AIRFRAMES[self.airframe or "2.1+"].max_thrust_n
            msgspec.structs.force_setattr(self, "max_thrust_n", stock_n)

    @property
    def profile(self) -> Airframe:
        """Its airframe, with this vehicle's own mass, thrust and drag."""
        stock = AIRFRAMES[self.airframe] if self.airframe else airframe_with_thrust(self.max_thrust_n)
        return stock.with_max_thrust(self.max_thrust_n)._replace(
            mass_kg=self.mass_kg, drag_ns_per_m=self.drag_ns_per_m or stock.drag_ns_per_m
        )


class RigCamera(Section, frozen=True):
    radius_per_height: Positive | None = None  # measured; preflight compares it with the scenario's
    detector: str = DEFAULT_DETECTOR  # a family of tags, or MODULE:FUNCTION


class Rates(Section, frozen=True):
    setpoint_hz: Annotated[float, Meta(ge=10, le=500)] = 50.0
    pose_forward_hz: Annotated[float, Meta(ge=10, le=500)] = 100.0
    replan_hz: Annotated[float, Meta(ge=2, le=100)] = 10.0
    replan_budget_ms: Positive = 20.0


class TimingBudgets(Section, frozen=True):
    """What `feo timing` allows at p99."""

    pose_to_radio_ms: Positive = 10.0
    replan_ms: Positive = 20.0
    setpoint_period_ms: Positive = 30.0
    state_to_setpoint_ms: Positive = 200.0
    radio_round_trip_ms: Positive = 20.0
    radio_loss: Annotated[float, Meta(ge=0, le=1)] = 0.1


class Network(Section, frozen=True):
    """Where the services run and listen."""

    hosts: dict[str, str] = msgspec.field(default_factory=dict)  # name: address; none means one machine
    placement: dict[str, str] = msgspec.field(default_factory=dict)  # service: host name
    base_port: Annotated[int, Meta(ge=1024, le=65519)] = 27600
    keys: str | None = None  # folder of CURVE keys; required for any address but loopback


class Rig(Section, frozen=True):
    """It has either `mocap` or `positioning`."""

    mocap: Mocap | None = None
    vehicles: tuple[Crazyflie, ...] = ()  # in the order of the scenario's starts
    camera: RigCamera = RigCamera()
    rates: Rates = Rates()
    timing: TimingBudgets = TimingBudgets()
    network: Network = Network()
    safety: Safety = Safety()
    version: int = RIG_VERSION
    positioning: Positioning | None = None

    @property
    def deck(self) -> Deck | None:
        return DECKS[self.positioning.system] if self.positioning else None

    @property
    def position_hz(self) -> float:
        """The rate at which a vehicle's position reaches us."""
        return self.mocap.arriving_hz if self.mocap else REPORT_HZ

    def needed_mocap(self) -> Mocap:
        """For what has no meaning without it."""
        if self.mocap is None:
            cause = "this needs motion capture, and the rig's vehicles position themselves"
            raise InputError(
                cause, "Check such a rig with `feo check SCENARIO --rig RIG`.", place="positioning"
            )
        return self.mocap

    def cameras(self, vehicle_count: int) -> dict[int, VehicleCamera]:
        """Of the vehicles that fly."""
        return {index: each.camera for index, each in enumerate(self.vehicles[:vehicle_count]) if each.camera}

    def with_detector(self, name: str | None) -> "Rig":
        camera = msgspec.structs.replace(self.camera, detector=name or self.camera.detector)
        return msgspec.structs.replace(self, camera=camera)

    def vehicle_name(self, vehicle: int) -> str:
        return self.vehicles[vehicle].body or f"vehicle {vehicle}"

    def landing_battery_v(self, vehicle: int) -> float:
        """The rig's, but never under the level at which a Brushless's own firmware warns."""
        return max(self.safety.landing_battery_v, self.vehicles[vehicle].profile.least_battery_v)
