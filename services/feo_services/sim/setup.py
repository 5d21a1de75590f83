"""What is true of the simulated lab, and the rig file that describes it."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec

from feo_rt.arrays import Quaternion, Vec2, Vec3
from feo_rt.config.airframes import AIRFRAMES, Airframe, AirframeName
from feo_rt.config.camera import AIDECK_PORT, AIDECK_SCHEME, LOOKING_DOWN, Side, VehicleCamera
from feo_rt.config.caps import MAX_SETTINGS_BYTES
from feo_rt.config.firmware import DEFAULT_MASS_KG, LINEAR_THRUST_SINCE, Build
from feo_rt.config.rig import Crazyflie, EulerOrder, Mocap, Positioning, Rig
from feo_rt.config.scenario import Positive, Section
from feo_rt.errors import InputError, import_extra
from feo_rt.files.settings import convert, lower_keys, parse_toml
from feo_rt.files.text import decode_text, read_file
from feo_rt.model.scenario import Scenario
from feo_services.sim.faults import InjectedFault, PositionSource

LOOPBACK = "127.0.0.1"
RADIO_PORT = 19850  # of vehicle 0; the others follow
MOCAP_PORT = 1510
_OLD_DEFAULT_MASS_KG = 0.027

Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


class MocapSetup(Section, frozen=True):
    """The frame has the meaning that it has in a rig file: a rig with the same values is calibrated."""

    rate_hz: Annotated[float, msgspec.Meta(ge=1, le=500)] = 100.0
    delay_s: Share = 0.005
    noise_m: Share = 0.0003
    angle_noise: Share = 0.002
    up_axis: Literal["y", "z"] = "z"
    scale: Positive = 1.0  # metres per streamed unit
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)
    translation_m: Vec3 = (0.0, 0.0, 0.0)
    euler_order: EulerOrder = "xyz"  # a Qualisys project's: its client takes the angles as "xyz"
    unicast: bool = False  # as Motive in that mode, it drops a client that sends no keep-alives


class VehicleSetup(Section, frozen=True):
    """A Crazyflie with markers. All vehicles of a team are alike. What is left out is the airframe's."""

    mass_kg: Annotated[float, msgspec.Meta(ge=0.01, le=0.1)] = 0.0
    max_thrust_n: Annotated[float, msgspec.Meta(ge=0.1, le=2)] = 0.0
    marker_offset_m: Vec3 = (0.0, 0.0, 0.0)
    marker_rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)
    command_delay_s: Share = 0.0
    heading_deg: float = 0.0  # as it stands on the floor
    charge: Share = 1.0
    endurance_s: Positive = 420.0  # hovering, on a full battery
    protocol: Annotated[int, msgspec.Meta(ge=7, le=255)] = 12
    auto_arm: bool | None = None  # None: all but the brushless model arm themselves
    locked: bool = False
    led_deck: Literal["none", "ring", "color"] = "color"
    airframe: AirframeName = "2.1+"
    drag_ns_per_m: Annotated[float, msgspec.Meta(gt=0, le=0.2)] | None = None
    radio_delay_s: Share = 0.002  # each way
    release: Annotated[str, msgspec.Meta(pattern=r"^(\d{4}\.\d\d(\.\d)?)?\Z")] = (
        ""  # the newest of its protocol
    )
    stock_firmware: bool = True  # else it was built for this airframe

    def __post_init__(self) -> None:
        stock = AIRFRAMES[self.airframe]
        msgspec.structs.force_setattr(self, "mass_kg", self.mass_kg or stock.mass_kg)
        msgspec.structs.force_setattr(self, "max_thrust_n", self.max_thrust_n or stock.max_thrust_n)

    @property
    def build(self) -> Build:
        made_for = "2.1+" if self.stock_firmware and self.airframe != "brushless" else self.airframe
        is_old = self.protocol < LINEAR_THRUST_SINCE and made_for != "brushless"
        return Build(self.release, _OLD_DEFAULT_MASS_KG if is_old else DEFAULT_MASS_KG[made_for])

    @property
    def profile(self) -> Airframe:
        stock = AIRFRAMES[self.airframe].with_max_thrust(self.max_thrust_n)
        return stock._replace(mass_kg=self.mass_kg, drag_ns_per_m=self.drag_ns_per_m or stock.drag_ns_per_m)


class CameraSetup(Section, frozen=True):
    """An AI-deck that looks down. Keys that a rig's camera has too mean the same there."""

    enabled: bool = False  # each target is then a printed tag, which only frames can show
    calibrated: bool = True  # the rig that is made for the flight knows the lens, the mount and the delay
    size_px: tuple[Side, Side] = (324, 244)
    fov_deg: Annotated[float, msgspec.Meta(ge=10, le=130)] = 70.0  # across the width, before distortion
    distortion: Vec2 = (0.0, 0.0)
    rotation: Quaternion = LOOKING_DOWN
    offset_m: Vec3 = (0.0, 0.0, 0.0)
    delay_s: Share = 0.1
    jitter_s: Share = 0.005  # of the delay, as a standard deviation
    rate_hz: Annotated[float, msgspec.Meta(ge=0.5, le=10)] = 10.0
    exposure_s: Annotated[float, msgspec.Meta(ge=0, le=0.1)] = 0.005
    blur_px: Annotated[float, msgspec.Meta(ge=0, le=10)] = 0.5
    noise: Annotated[float, msgspec.Meta(ge=0.5, le=100)] = 2.0  # in grey levels
    encoding: Literal["raw", "jpeg"] = "raw"

    def true_camera(self, source: str) -> VehicleCamera:
        focal_px = self.size_px[0] / 2 / math.tan(math.radians(self.fov_deg / 2))
        mount = self.rotation, self.offset_m
        return VehicleCamera(source, self.size_px, focal_px, None, self.distortion, *mount, self.delay_s)


class Setup(Section, frozen=True):
    mocap: MocapSetup = MocapSetup()
    vehicle: VehicleSetup = VehicleSetup()
    pads_m: tuple[Vec2, ...] = ()  # where the vehicles stand; by default under their starts
    targets_m: tuple[Vec2, ...] = ()  # by default one, drawn from the map
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0
    positioning: PositionSource = "mocap"  # or the deck that each vehicle carries
    camera: CameraSetup = CameraSetup()
    target_speed_mps: Annotated[float, msgspec.Meta(ge=0, le=10)] = 0.0  # at which they wander, from take-off
    target_drift_mps: Vec2 = (0.0, 0.0)


def load_setup(path: str, scenario: Scenario | None = None) -> Setup:
    table = parse_toml(decode_text(read_file(path, MAX_SETTINGS_BYTES), path), path)
    try:
        setup = convert(lower_keys(table, Setup), Setup)
    except InputError as error:
        raise InputError(error.cause, error.fix, path, error.place) from None
    rotations = {
        "mocap.rotation": setup.mocap.rotation,
        "vehicle.marker_rotation": setup.vehicle.marker_rotation,
        "camera.rotation": setup.camera.rotation,
    }
    for key, rotation in rotations.items():
        if abs(math.hypot(*rotation) - 1) > 1e-3:
            raise InputError("this is not a unit quaternion", "Write x, y, z, w with length 1.", path, key)
    if scenario is not None:
        check_pads(setup, scenario, path)
    return setup


def check_pads(setup: Setup, scenario: Scenario, path: str = "") -> None:
    if setup.pads_m and len(setup.pads_m) != scenario.vehicle_count:
        cause = f"{len(setup.pads_m)} pads for {scenario.vehicle_count} vehicles"
        raise InputError(cause, "Give one for each vehicle, or none.", path, "pads_m")


def lasting_setup(duration_s: float, seed: int = 0) -> Setup:
    """The default setup, with a battery that outlasts a search however long."""
    return Setup(vehicle=VehicleSetup(endurance_s=max(VehicleSetup().endurance_s, 2 * duration_s)), seed=seed)


def with_camera(setup: Setup) -> Setup:
    return msgspec.structs.replace(setup, camera=msgspec.structs.replace(setup.camera, enabled=True))


def check_renderable(scenario: Scenario) -> None:
    import_extra("cv2", "camera")
    if not scenario.surface.is_flat or scenario.spec.vehicle.gimbal:
        cause = "the simulator draws a level floor, from a camera that is fixed to the vehicle"
        fix = (
            "Use a scenario with no [surface] and no gimbal, or set belief.enabled and leave the camera out."
        )
        raise InputError(cause, fix, place="--camera")


def has_payload(scenario: Scenario) -> bool:
    return scenario.spec.vehicle.gimbal or scenario.spec.belief.enabled


def frame_source(port: int) -> str:
    return f"{AIDECK_SCHEME}{LOOPBACK}:{port}"


def body_name(vehicle: int) -> str:
    return f"cf{vehicle + 1}"


def simulator_rig(scenario: Scenario, mocap_port: int = MOCAP_PORT, radio_ports: Sequence[int] = ()) -> Rig:
    """The rig for a default `Setup`."""
    ports = radio_ports or range(RADIO_PORT, RADIO_PORT + scenario.vehicle_count)
    vehicles = tuple(
        Crazyflie(
            uri=f"udp://{LOOPBACK}:{port}",
            body=body_name(index),
            mass_kg=VehicleSetup().mass_kg,
            gimbal=scenario.spec.vehicle.gimbal,
            airframe=VehicleSetup().airframe,
        )
        for index, port in enumerate(ports)
    )
    return Rig(Mocap("optitrack", LOOPBACK, mocap_port), vehicles)


def fitted_rig(rig: Rig, setup: Setup, faults: Sequence[InjectedFault] = ()) -> Rig:
    """With what a lab knows of its vehicles: airframe, mass, thrust, camera and a single marker."""
    known = {name: getattr(setup.vehicle, name) for name in ("airframe", "mass_kg", "max_thrust_n")}
    vehicles = []
    for index, craft in enumerate(rig.vehicles):
        is_single = any(fault.kind == "single-marker" and fault.strikes(index) for fault in faults)
        if setup.camera.enabled:
            source = craft.camera.source if craft.camera else frame_source(AIDECK_PORT + index)
            unknown = VehicleCamera(source, setup.camera.size_px)
            known["camera"] = setup.camera.true_camera(source) if setup.camera.calibrated else unknown
        vehicles.append(
            msgspec.structs.replace(craft, forward="position" if is_single else craft.forward, **known)
        )
    if setup.positioning != "mocap":
        rig = msgspec.structs.replace(rig, mocap=None, positioning=Positioning(setup.positioning))
    return msgspec.structs.replace(rig, vehicles=tuple(vehicles))
