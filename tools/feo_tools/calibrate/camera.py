"""`feo calibrate camera`: from a log to the fit, and from the fit to a scenario file."""

from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from msgspec.structs import replace

from feo_rt.errors import InputError
from feo_rt.estimation.camera_fit import CameraFit, Frame, fit_camera
from feo_rt.files.settings import spelled_key
from feo_rt.files.text import blaming, decode_text, read_file
from feo_rt.model.load import load_scenario, scenario_from_files
from feo_services.camera.poses import is_placed
from feo_services.messages.mocap import State
from feo_services.messages.payload import PixelDetections
from feo_tools.calibrate.sources import Source, vehicle_of

_MOST_FRAMES = 6000  # ten minutes


def calibrate_camera(source: Source, tag_m: Sequence[float]) -> CameraFit:
    log, index = source.log, source.vehicle_index
    if log is None:
        raise InputError("this is not a flight log", "Give the .mcap file that `feo fly` wrote.")
    if len(tag_m) not in (2, 3):
        raise InputError("it takes two or three numbers", "Write X Y, or X Y Z, in metres.", place="--tag")
    camera, scenario = vehicle_of(log.rig, index).camera, log.scenario
    if camera is None:
        raise InputError(
            "this vehicle flew without a camera", "Give it a [vehicles.camera] table, and fly again."
        )
    poses, frames = array("d"), list[Frame]()
    lag_s = log.rig.mocap.delay_s if log.rig.mocap else 0.0
    for message in log.messages(["state", "pixels"]):
        if message.vehicle == index and len(frames) < _MOST_FRAMES:
            if isinstance(message, PixelDetections):
                frames.append(Frame(message.time_s, np.reshape(message.pixels, (-1, 2))))
            elif isinstance(message, State) and is_placed(message, log.rig.deck is not None):
                poses.extend((message.time_s - lag_s, *message.position_m, *message.quaternion))
    x, y, *given_z = tag_m
    target_m = np.array([x, y, *(given_z or scenario.sight.top_m([x], [y]))])
    if not np.isfinite(target_m).all():
        raise InputError("that place is inside a wall", "Write where the tag's centre lay.", place="--tag")
    size_m = scenario.spec.belief.target_size
    return fit_camera(np.reshape(poses, (-1, 8)), frames, target_m, camera, size_m, scenario.sight)


def edited_scenario(path: Path, tables: dict[str, dict[str, Any]]) -> str:
    """Its text, with the fitted footprint and detector, and with its comments kept."""
    files = load_scenario(path).files
    document = tomlkit.parse(decode_text(read_file(path), str(path)))
    for name, values in tables.items():
        table = document.setdefault(next((key for key in document if spelled_key(key) == name), name), {})
        # The keys of another kind of footprint would be refused.
        for written in [key for key in table if name == "sensor" or spelled_key(key) in values]:
            del table[written]
        table.update(values)
    text = tomlkit.dumps(document)
    with blaming(f"{path} with this result"):
        scenario_from_files(replace(files, toml=text))
    return text
