"""What is true of the simulated lab, and the rig file that describes it."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec

from feo_rt.arrays import Quaternion, Vec2, Vec3
from feo_rt.config.caps import MAX_SETTINGS_BYTES
from feo_rt.config.rig import Crazyflie, Mocap, Rig
from feo_rt.config.scenario import Positive, Section
from feo_rt.errors import InputError
from feo_rt.files.settings import convert, lower_keys, parse_toml
from feo_rt.files.text import decode_text, read_file
from feo_rt.model.scenario import Scenario

LOOPBACK = "127.0.0.1"
RADIO_PORT = 19850  # of vehicle 0; the others follow
MOCAP_PORT = 1510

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


class VehicleSetup(Section, frozen=True):
    """A Crazyflie 2.1 with markers. All vehicles of a team are alike."""

    mass_kg: Annotated[float, msgspec.Meta(ge=0.01, le=0.1)] = 0.033
    max_thrust_n: Annotated[float, msgspec.Meta(ge=0.1, le=2)] = 0.48
    marker_offset_m: Vec3 = (0.0, 0.0, 0.0)
    marker_rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)
    command_delay_s: Share = 0.0
    heading_deg: float = 0.0  # as it stands on the floor
    charge: Share = 1.0
    endurance_s: Positive = 420.0  # hovering, on a full battery
    protocol: Annotated[int, msgspec.Meta(ge=7, le=255)] = 12
    auto_arm: bool = True  # the brushless model waits to be armed
    locked: bool = False
    led_deck: Literal["none", "ring", "color"] = "color"


class Setup(Section, frozen=True):
    mocap: MocapSetup = MocapSetup()
    vehicle: VehicleSetup = VehicleSetup()
    pads_m: tuple[Vec2, ...] = ()  # where the vehicles stand; by default under their starts
    targets_m: tuple[Vec2, ...] = ()  # by default one, drawn from the map
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0


def load_setup(path: str) -> Setup:
    table = parse_toml(decode_text(read_file(path, MAX_SETTINGS_BYTES), path), path)
    try:
        setup = convert(lower_keys(table, Setup), Setup)
    except InputError as error:
        raise InputError(error.cause, error.fix, path, error.place) from None
    rotations = {
        "mocap.rotation": setup.mocap.rotation,
        "vehicle.marker_rotation": setup.vehicle.marker_rotation,
    }
    for key, rotation in rotations.items():
        if abs(math.hypot(*rotation) - 1) > 1e-3:
            raise InputError("this is not a unit quaternion", "Write x, y, z, w with length 1.", path, key)
    return setup


def lasting_setup(duration_s: float, seed: int = 0) -> Setup:
    """The default setup, with a battery that outlasts a search however long."""
    return Setup(vehicle=VehicleSetup(endurance_s=max(VehicleSetup().endurance_s, 2 * duration_s)), seed=seed)


def has_payload(scenario: Scenario) -> bool:
    return scenario.spec.vehicle.gimbal or scenario.spec.belief.enabled


def body_name(vehicle: int) -> str:
    return f"cf{vehicle + 1}"


def simulator_rig(scenario: Scenario, mocap_port: int = MOCAP_PORT, radio_ports: Sequence[int] = ()) -> Rig:
    """The rig for a default `Setup`. It knows nothing of values planted in another."""
    ports = radio_ports or range(RADIO_PORT, RADIO_PORT + scenario.vehicle_count)
    vehicles = tuple(
        Crazyflie(
            uri=f"udp://{LOOPBACK}:{port}",
            body=body_name(index),
            mass_kg=VehicleSetup().mass_kg,
            gimbal=scenario.spec.vehicle.gimbal,
        )
        for index, port in enumerate(ports)
    )
    return Rig(Mocap("optitrack", LOOPBACK, mocap_port), vehicles)
