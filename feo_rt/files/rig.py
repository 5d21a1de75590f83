"""The one way in and out for rig files."""

import ipaddress
import math
import os
from os import PathLike
from pathlib import Path

from msgspec.structs import asdict, replace

from feo_rt.arrays import Quaternion
from feo_rt.config.camera import check_camera, check_detector
from feo_rt.config.caps import MAX_VEHICLES, check_cap
from feo_rt.config.failsafes import Safety
from feo_rt.config.rig import PLACEABLE_SERVICES, RIG_VERSION, Crazyflie, Mocap, Network, Rig
from feo_rt.errors import InputError
from feo_rt.files.kinds import read_settings_text
from feo_rt.files.settings import convert, parse_settings, to_toml
from feo_rt.files.text import blaming, suggest

_URI_SCHEMES = ("radio://", "usb://", "udp://", "tcp://", "serial://")
_HEAVIEST_KG = 2.0
_LARGEST_OFFSET_M = 0.5


def load_rig(path: str | PathLike[str]) -> Rig:
    rig = parse_rig(read_settings_text(path, "a rig file"), str(path))
    if rig.mocap and rig.mocap.noise_m == 0:
        fix = "Write a positive noise, such as 0.0005."
        raise InputError("with no noise, a frozen pose cannot be told from rest", fix, path, "mocap.noise_m")
    rig = replace(rig, vehicles=tuple(_with_video_beside(each, Path(path).parent) for each in rig.vehicles))
    if rig.network.keys is None:
        return rig
    keys = (Path(path).parent / rig.network.keys).absolute()
    return replace(rig, network=replace(rig.network, keys=str(keys)))


def parse_rig(text: str, file: str = "rig") -> Rig:
    with blaming(file):
        rig = convert(parse_settings(text, Rig, RIG_VERSION), Rig)
        _check_source(rig)
        _check_vehicles(rig.vehicles, needs_bodies=rig.mocap is not None)
        _check_cameras(rig)
        _check_network(rig.network)
        _check_safety(rig.safety)
    return rig


def rig_toml(rig: Rig) -> str:
    return to_toml(rig)


def _with_video_beside(vehicle: Crazyflie, folder: Path) -> Crazyflie:
    """A video file's path is relative to the rig file."""
    camera = vehicle.camera
    if camera is None or camera.source.isdecimal() or not os.path.isfile(folder / camera.source):  # noqa: PTH113
        return vehicle
    return replace(vehicle, camera=replace(camera, source=str((folder / camera.source).absolute())))


def _check_source(rig: Rig) -> None:
    if rig.mocap and rig.positioning:
        raise InputError("the rig has [mocap] too", "Keep one of the two tables.", place="positioning")
    if rig.mocap:
        _check_mocap(rig.mocap)
    elif rig.positioning is None:
        fix = 'Add it, with system and hostname. Or add [positioning], with system = "lighthouse" or "loco".'
        raise InputError("this is missing", fix, place="mocap")
    elif "mocap" in rig.network.placement:
        cause = "a rig with [positioning] has no such service"
        raise InputError(cause, "Remove this line.", place="network.placement.mocap")


def _check_mocap(mocap: Mocap) -> None:
    _check_rotation(mocap.rotation, "mocap.rotation")
    if not mocap.hostname.strip():
        raise InputError("this is empty", "Write the mocap server's address.", place="mocap.hostname")
    if mocap.system == "optitrack":  # its client looks up no names
        _address(mocap.hostname, "mocap.hostname")
    if mocap.interface_ip is not None:
        _address(mocap.interface_ip, "mocap.interface_ip")


def _check_vehicles(vehicles: tuple[Crazyflie, ...], needs_bodies: bool) -> None:
    if not vehicles:
        raise InputError("there is no vehicle", "Add a [[vehicles]] table.", place="vehicles")
    check_cap(len(vehicles), MAX_VEHICLES, "vehicles", "Remove some.")
    for index, vehicle in enumerate(vehicles):
        place = f"vehicles[{index}]"
        _check_rotation(vehicle.marker_rotation, f"{place}.marker_rotation")
        if not vehicle.uri.startswith(_URI_SCHEMES):
            fix = "Write one such as radio://0/80/2M/E7E7E7E7E7."
            raise InputError(f"{vehicle.uri!r} is not a Crazyflie's address", fix, place=f"{place}.uri")
        if needs_bodies and not vehicle.body:
            raise InputError(
                "this is missing or empty", "Write the rigid body's name.", place=f"{place}.body"
            )
        if not vehicle.mass_kg:
            raise InputError(
                "this is missing", "Weigh the vehicle, and add it in kg.", place=f"{place}.mass_kg"
            )
        if vehicle.mass_kg > _HEAVIEST_KG:
            fix = "Write kilograms: 33 g is 0.033."
            raise InputError(f"{vehicle.mass_kg:g} looks like grams", fix, place=f"{place}.mass_kg")
        if math.hypot(*vehicle.marker_offset_m) > _LARGEST_OFFSET_M:
            raise InputError("it looks like millimetres", "Write metres.", place=f"{place}.marker_offset_m")
        for other, earlier in enumerate(vehicles[:index]):
            if vehicle.uri.lower() == earlier.uri.lower() or "" != vehicle.body == earlier.body:
                cause = f"it has the same uri or body as vehicles[{other}]"
                raise InputError(cause, "Give each vehicle its own.", place=place)


def _check_cameras(rig: Rig) -> None:
    check_detector(rig.camera.detector, "camera.detector")
    for index, camera in rig.cameras(len(rig.vehicles)).items():
        place, vehicle = f"vehicles[{index}].camera", rig.vehicles[index]
        check_camera(camera, place)
        if vehicle.gimbal:
            fix = "Remove the table, and publish a gimbal's looks from a payload service of your own."
            raise InputError("the camera service needs a camera that is fixed to the body", fix, place=place)
        if rig.mocap and vehicle.forward == "position":
            fix = 'Track the body with three markers or more, and set forward = "pose".'
            raise InputError("detections cannot be placed without the vehicle's attitude", fix, place=place)


def _check_network(network: Network) -> None:
    for host, written in network.hosts.items():
        address = _address(written, f"network.hosts.{host}")
        if address.is_unspecified or address.is_multicast:
            fix = "Write the address at which the other hosts reach it."
            raise InputError(f"{written} is not one host's address", fix, place=f"network.hosts.{host}")
    for service, host in network.placement.items():
        place = f"network.placement.{service}"
        if service not in PLACEABLE_SERVICES:
            raise InputError("unknown service", suggest(service, PLACEABLE_SERVICES), place=place)
        if host not in network.hosts:
            fix = suggest(host, network.hosts) if network.hosts else "Add it there."
            raise InputError(f"{host!r} is not in network.hosts", fix, place=place)


def _check_safety(safety: Safety) -> None:
    for key, value in asdict(safety).items():
        if isinstance(value, float) and value <= 0:
            raise InputError(f"{value:g} is out of range", "Write a number above 0.", place=f"safety.{key}")
    if safety.landing_battery_v >= safety.takeoff_battery_v:
        raise InputError("it is not below takeoff_battery_v", "Lower it.", place="safety.landing_battery_v")


def _check_rotation(quaternion: Quaternion, place: str) -> None:
    if abs(math.hypot(*quaternion) - 1) > 0.01:
        raise InputError(
            "this is not a rotation", "Write a quaternion [x, y, z, w] of length 1.", place=place
        )


def _address(written: str, place: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        return ipaddress.ip_address(written)
    except ValueError:
        fix = "Write a numeric address, without a port."
        raise InputError(f"{written!r} is not an IP address", fix, place=place) from None
