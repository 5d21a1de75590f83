"""A recording, as the frames that a mocap system would have streamed and the rig that reads them."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from feo_rt.config.rig import Crazyflie, Mocap, Rig
from feo_rt.files.recordings import Recording
from feo_rt.geometry.rotations import IDENTITY
from feo_services.messages.mocap import Body, Frame

_START_S = 1.0  # a time of 0 would mean "not stamped yet"


def recording_rig(recording: Recording) -> Rig:
    """It names no real server and no radio."""
    mocap = Mocap("vicon", "127.0.0.1", rate_hz=min(max(recording.rate_hz, 0.001), 2000.0))
    if np.mean((np.diff(recording.positions_m, axis=0) == 0).all(axis=1)) > 0.01:
        # Rounded or synthetic positions repeat at rest, which must not count as a freeze.
        mocap = replace(mocap, noise_m=0.0)
    return Rig(mocap, (Crazyflie("udp://127.0.0.1:0", recording.name, mass_kg=0.03),))


def recording_frames(recording: Recording, start_s: float = _START_S) -> Iterator[Frame]:
    for row, time_s in enumerate(recording.times_s):
        position = recording.positions_m[row]
        quaternion = IDENTITY if recording.quaternions is None else tuple(recording.quaternions[row].tolist())
        bodies = {} if np.isnan(position[0]) else {recording.name: Body(tuple(position.tolist()), quaternion)}
        yield Frame(time_s=start_s + float(time_s), bodies=bodies)
