"""Records one vehicle's inertial sensors and every tracked body, for as long as it must be carried."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

import numpy as np

from feo_rt.config.caps import MAX_MAGNITUDE
from feo_rt.estimation.carried import Felt
from feo_rt.estimation.stillness import Poses
from feo_services.messages.mocap import Frame
from feo_services.streamer.link import CflibLink
from feo_services.streamer.radio import Echo, EchoReply, LinkFailed, Order, Report

_PATIENCE_S = 60.0
_SILENT_S = 5.0
_ECHO_PERIOD_S = 0.1
_HINT_PERIOD_S = 3.0
_LATEST_POSE_S = 0.6


class Sensors:
    """A link on which nothing is sent but echoes and the request for telemetry, so no motor can start."""

    def __init__(self, uri: str) -> None:
        self.reports: list[Report] = []
        self._link = CflibLink(uri, time.monotonic)
        self._least_trip_s, self._asked_s, self._heard_s = math.inf, -math.inf, time.monotonic()

    def poll(self, now_s: float) -> None:
        if now_s - self._asked_s > _ECHO_PERIOD_S:
            self._asked_s = now_s
            self._link.send(Echo(now_s))
            self._link.send(Order.START_TELEMETRY)
        for item in self._link.receive():
            if isinstance(item, LinkFailed):
                raise ConnectionError(item.reason)
            if isinstance(item, EchoReply):
                self._least_trip_s = min(self._least_trip_s, item.received_s - item.sent_s)
                self._heard_s = now_s
            elif isinstance(item, Report):
                self.reports.append(item)
        if now_s - self._heard_s > _SILENT_S:
            raise ConnectionError("no answer")

    def felt(self) -> Felt:
        rows = np.reshape(
            [(r.sampled_s - r.imu_age_s, *r.specific_force_mps2, *r.body_rate) for r in self.reports], (-1, 7)
        )
        rows = _in_order(rows[np.isfinite(rows).all(axis=1)])
        link_s = self._least_trip_s / 2 if math.isfinite(self._least_trip_s) else 0.0
        return Felt(rows[:, 0] - link_s, rows[:, 1:4], rows[:, 4:])

    def close(self) -> None:
        self._link.close()


def listen(
    uri: str, frames: Iterator[Frame], begin: Callable[[], None], hint: Callable[[str], None]
) -> tuple[Felt, dict[str, Poses]]:
    """`begin` is called once the sensors are heard, and `hint` with what the motion still lacks.

    Raises ConnectionError if the vehicle cannot be heard.
    """
    kept: list[Frame] = []
    with closing(Sensors(uri)) as sensors:
        began_s = time.monotonic()
        while not sensors.reports:
            next(frames)
            sensors.poll(time.monotonic())
            if time.monotonic() > began_s + _PATIENCE_S:
                raise ConnectionError("it answers, but sends no telemetry")
        begin()
        sensors.reports.clear()

        def record(duration_s: float) -> None:
            end_s = time.monotonic() + duration_s
            while (now_s := time.monotonic()) < end_s:
                if (frame := next(frames)).time_s >= began_s:  # earlier ones queued up meanwhile
                    kept.append(frame)
                sensors.poll(now_s)

        for _ in range(round(_PATIENCE_S / _HINT_PERIOD_S)):
            record(_HINT_PERIOD_S)
            felt = sensors.felt()
            if not (lacking := felt.lacking()):
                break
            hint(lacking)
        record(_LATEST_POSE_S)
        return felt, _bodies(kept)


def _bodies(frames: Sequence[Frame]) -> dict[str, Poses]:
    listed = defaultdict(list)
    for frame in frames:
        for name, body in frame.bodies.items():
            if math.hypot(*body.position) < MAX_MAGNITUDE and 0.9 < math.hypot(*body.quaternion) < 1.1:
                listed[name].append((frame.time_s, *body.position, *body.quaternion))
    tables = {name: _in_order(np.array(rows)) for name, rows in listed.items()}
    return {name: Poses(rows[:, 0], rows[:, 1:4], rows[:, 4:]) for name, rows in tables.items()}


def _in_order(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique(rows[:, 0], return_index=True)[1]]
