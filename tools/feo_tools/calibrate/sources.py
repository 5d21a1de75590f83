"""Where a calibration's poses come from: the live mocap system, a flight log or a recording."""

import sys
import time
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import dropwhile, takewhile
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from feo_rt.arrays import FloatArray
from feo_rt.config.caps import MAX_MAGNITUDE
from feo_rt.config.rig import Crazyflie, Mocap, Rig
from feo_rt.errors import InputError
from feo_rt.estimation.stillness import Poses
from feo_rt.files.recordings import Recording, load_recording
from feo_rt.files.text import suggest
from feo_rt.safety.phases import Phase
from feo_services.log.reader import LogReader, is_mcap
from feo_services.messages.mocap import Frame, State
from feo_services.messages.streamer import Status
from feo_services.mocap.recorded import recording_frames, recording_rig

_AIRBORNE_M = 0.1


@dataclass
class Source:
    """A log brings its own rig, which `rig` overrides. A recording's poses are already in metres, z up."""

    rig: Rig | None
    vehicle_index: int
    body: str | None
    log: LogReader | None = None
    recording: Recording | None = None

    def read(self, path: Path, units: str | None, up_axis: str | None) -> None:
        if path.is_file() and is_mcap(path):
            self.log = LogReader(path)
            self.rig = self.rig or self.log.rig
        else:
            self.recording = load_recording(path, self.body, units, up_axis)
            self.body = self.recording.name

    def settings(self) -> tuple[Mocap, Crazyflie]:
        rig = self.rig or (recording_rig(self.recording) if self.recording else None)
        if rig is None:
            raise InputError("there is nothing to measure", "Give --rig to measure live, or --from FILE.")
        mocap = rig.needed_mocap()
        mocap = replace(mocap, scale=1.0, up_axis="z") if self.recording else mocap
        return mocap, vehicle_of(rig, self.vehicle_index)

    def warnings(self) -> list[str]:
        return (
            self.log.losses.warnings() if self.log else list(self.recording.notes if self.recording else ())
        )

    def recorded_poses(self) -> Poses | None:
        """None when the source is live."""
        if self.recording:
            return self._poses(recording_frames(self.recording, start_s=0.0))
        if self.log:
            frames = (message for message in self.log.messages(["frame"]) if isinstance(message, Frame))
            poses = self._poses(frames)
            return Poses(poses.times_s - poses.times_s[0], poses.positions, poses.quaternions)
        return None

    def live_poses(self, prompts: Sequence[str], duration_s: float) -> Iterator[Poses]:
        """After each prompt has been answered, the poses of the next `duration_s`."""
        from feo_services.launcher.frames import live_frames

        mocap, vehicle = self.settings()
        with closing(live_frames(Rig(mocap, (vehicle,)))) as frames:
            self._poses(_frames_from(frames, next(frames).time_s, 0.5))  # a wrong name shows before any work
            for prompt in prompts:
                if prompt:
                    print(f"{prompt}, let go, and press Enter.", file=sys.stderr, flush=True)
                    if not sys.stdin.readline():
                        raise InputError("standard input ended", "Run it in a terminal, or give --from FILE.")
                yield self._poses(_frames_from(frames, time.monotonic(), duration_s))

    def flight(self) -> tuple[FloatArray, FloatArray, float]:
        """Commanded and measured rows of t, x, y, z, and the delay that was compensated in flight."""
        if self.log:
            return *self._logged_flight(self.log), vehicle_of(
                self.log.rig, self.vehicle_index
            ).command_delay_s
        if self.recording is None or self.recording.setpoints_m is None:
            fix = "Give a flight log, or a CSV with columns such as setpoint_x, setpoint_y and setpoint_z."
            raise InputError("it holds no setpoints", fix)
        times_s, positions_m = self.recording.times_s, self.recording.positions_m
        airborne = positions_m[:, 2] > np.nanmin(positions_m[:, 2]) + _AIRBORNE_M
        rows = airborne if airborne.mean() > 0.3 else slice(None)  # it may be level flight throughout
        return np.c_[times_s, self.recording.setpoints_m][rows], np.c_[times_s, positions_m], 0.0

    def searching_poses(self, log: LogReader) -> FloatArray:
        """Rows of t, x, y, z and the quaternion, in the arena, of the poses that were believed."""
        values, is_searching = array("d"), False
        for message in log.messages(["status", "state"]):
            if message.vehicle != self.vehicle_index:
                continue
            if isinstance(message, Status):
                is_searching = message.phase is Phase.SEARCH
            elif is_searching and isinstance(message, State) and message.measured:
                values.extend((message.time_s, *message.measured_position_m, *message.quaternion))
        return np.reshape(values, (-1, 8))

    def _logged_flight(self, log: LogReader) -> tuple[FloatArray, FloatArray]:
        commanded, measured = array("d"), array("d")
        for message in log.messages(["status", "state"]):
            if message.vehicle != self.vehicle_index:
                continue
            if isinstance(message, Status) and message.phase is Phase.SEARCH:
                commanded.extend((message.time_s, *message.position_m))
            elif isinstance(message, State) and message.measured:
                measured.extend((message.time_s, *message.measured_position_m))
        return np.reshape(commanded, (-1, 4)), np.reshape(measured, (-1, 4))

    def _poses(self, frames: Iterable[Frame]) -> Poses:
        name, seen, values = self.body or self.settings()[1].body, set[str](), array("d")
        for frame in frames:
            seen.update(frame.bodies)
            if body := frame.bodies.get(name):
                values.extend((frame.time_s, *body.position, *body.quaternion))
        rows = np.reshape(values, (-1, 8))
        rows = rows[
            (np.abs(rows[:, 1:]) < MAX_MAGNITUDE).all(axis=1) & (np.abs(rows[:, 4:]).max(axis=1) > 0.4)
        ]
        if not len(rows):
            fix = suggest(name, sorted(seen)) if seen - {name} else "Check that the cameras see its markers."
            raise InputError(f"the body {name!r} is not tracked", fix)
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        return Poses(rows[:, 0], rows[:, 1:4], rows[:, 4:])


def vehicle_of(rig: Rig, index: int) -> Crazyflie:
    if not 0 <= index < len(rig.vehicles):
        cause = f"there is no vehicle {index}"
        raise InputError(cause, f"The rig has 0 to {len(rig.vehicles) - 1}.", place="--vehicle")
    return rig.vehicles[index]


def _frames_from(frames: Iterator[Frame], start_s: float, duration_s: float) -> list[Frame]:
    """Frames queue up while a prompt waits; those are skipped."""
    fresh = dropwhile(lambda frame: frame.time_s < start_s, frames)
    first = next(fresh)
    return [first, *takewhile(lambda frame: frame.time_s < first.time_s + duration_s, fresh)]
