"""The firmware's log variables behind a `Report`, and their units."""

import math
from collections.abc import Mapping

from feo_rt.arrays import Vec3
from feo_rt.config.decks import DeckName
from feo_rt.errors import FeoError
from feo_services.streamer.radio import RESTARTED, DeckReport, Report

_G_MPS2 = 9.81
_FULL_COMMAND = 65535
_CLOCK_WRAP_MS = 2**24
# The vehicle's clock may run this much slower than ours. Reports that fall behind faster have queued.
_CLOCK_DRIFT = 2e-3
_MOST_AHEAD_S = 30.0  # no report waits so long in a queue
_SAMPLING_S = 0.02  # a report joins the firmware's queue within this of its time stamp
# With their struct formats. Each fills the 26 bytes of a log block; the firmware rounds on request.
_SENSORS = {
    **{f"{sensor}.{axis}": "e" for sensor in ("acc", "gyro") for axis in "xyz"},
    "stabilizer.thrust": "f",
    "pm.vbat": "e",
    "kalman.varX": "f",  # y is measured as x is; `varPX` would be the velocity's
    "kalman.varZ": "f",
}
_ESTIMATE = {
    **{f"stateEstimate.{axis}": "f" for axis in "xyz"},
    **{f"stateEstimate.{name}": "e" for name in ("vx", "vy", "vz", "roll", "pitch", "yaw")},
    "supervisor.info": "H",
}
_DECKS: dict[DeckName, dict[str, str]] = {
    "lighthouse": {
        **{f"kalman.var{axis}": "f" for axis in "XYZ"},
        **{f"lighthouse.bs{name}": "H" for name in ("Active", "Receive", "GeoVal", "CalVal")},
        "outlierf.lhWin": "h",
    },
    "loco": {
        **{f"kalman.var{axis}": "f" for axis in "XYZ"},
        "ranging.state": "H",
        "loco.mode": "H",
        **{f"tdoaEngine.st{name}": "f" for name in ("Rx", "Est")},
    },
}
_CALM_WINDOW_MS = 40  # the outlier filter's window shrinks from this with each sweep that does not fit
_TWO_WAY_RANGING = 1  # Loco's other modes count packets, and do not list their anchors


def log_blocks(deck: DeckName | None = None) -> tuple[dict[str, str], ...]:
    """To be started in this order. Each runs on a timer from its own start, so they are out of step.

    After 1 s without a link, the firmware frees them all as it runs one, and still runs any that wait behind
    it. Loco's rates are read by a function, whose null pointer would crash it. So the deck's block leads.
    """
    return (_DECKS[deck], _SENSORS, _ESTIMATE) if deck else (_SENSORS, _ESTIMATE)


class ReportReader:
    def __init__(self, deck: DeckName | None = None) -> None:
        self.blocks = log_blocks(deck)
        self._deck = deck
        self._variances_m2 = math.nan, math.nan, math.nan  # all from one packet
        self._values: dict[str, float] = {}
        self._clock_ms = self._imu_clock_ms = 0
        self._offset_s = math.inf  # from its clock to ours
        self._echoed_s = -math.inf

    def take_echo(self, sent_s: float) -> None:
        """Replies and reports share one queue, so any report after this was sampled after it was sent."""
        self._echoed_s = sent_s

    def take(self, clock_ms: int, values: Mapping[str, float], now_s: float) -> Report | None:
        """One block's values. The estimate's block completes a report. Raises if the clock ran back."""
        self._values.update(values)
        if "acc.x" in values:
            self._imu_clock_ms = clock_ms
        if "kalman.varY" in values:
            self._variances_m2 = self._vector("kalman.var", axes="XYZ")
        if "supervisor.info" not in values or not all(
            self._values.keys() >= each.keys() for each in self.blocks
        ):
            return None
        step_ms = (clock_ms - self._clock_ms) % _CLOCK_WRAP_MS
        self._clock_ms += step_ms
        clock_s = 1e-3 * self._clock_ms
        # A clock that began again looks as if it had wrapped, which puts it far ahead of ours.
        if now_s + _MOST_AHEAD_S < clock_s + self._offset_s < math.inf:
            raise FeoError(RESTARTED)
        self._offset_s = min(self._offset_s + _CLOCK_DRIFT * 1e-3 * step_ms, now_s - clock_s)
        if clock_s + self._offset_s < self._echoed_s - _SAMPLING_S:  # so its clock has lost time
            self._offset_s = now_s - clock_s
        degrees = (values[f"stateEstimate.{name}"] for name in ("roll", "pitch", "yaw"))
        roll, nose_up, yaw = (math.radians(angle) if math.isfinite(angle) else math.nan for angle in degrees)
        return Report(
            position_m=self._vector("stateEstimate."),
            tilt=math.acos(math.cos(roll) * math.cos(nose_up)),
            yaw=yaw,
            variance_m2=max(self._values["kalman.varX"], self._values["kalman.varZ"]),
            battery_v=self._values["pm.vbat"],
            supervisor_bits=int(values["supervisor.info"]),
            velocity_mps=self._vector("stateEstimate.v"),
            roll=roll,
            pitch=-nose_up,
            specific_force_mps2=self._vector("acc.", _G_MPS2),
            body_rate=self._vector("gyro.", math.radians(1)),
            thrust_share=self._values["stabilizer.thrust"] / _FULL_COMMAND,
            clock_s=clock_s,
            received_s=now_s,
            sampled_s=clock_s + self._offset_s,
            deck=self._deck_report() if self._deck else None,
            imu_age_s=1e-3 * ((clock_ms - self._imu_clock_ms) % _CLOCK_WRAP_MS),
        )

    def _deck_report(self) -> DeckReport:
        values, variances_m2 = self._values, self._variances_m2
        if self._deck == "loco" and values["loco.mode"] == _TWO_WAY_RANGING:
            heard = int(values["ranging.state"])
            return DeckReport(variances_m2, heard, heard, heard)
        if self._deck == "loco":
            return DeckReport(
                variances_m2, None, values["tdoaEngine.stRx"] > 0, values["tdoaEngine.stEst"] > 0
            )
        used, received, located, calibrated = (
            int(values[f"lighthouse.bs{name}"]) for name in ("Active", "Receive", "GeoVal", "CalVal")
        )
        has_refused = values["outlierf.lhWin"] < _CALM_WINDOW_MS
        return DeckReport(variances_m2, used, received, located, calibrated, has_refused)

    def _vector(self, prefix: str, unit: float = 1.0, axes: str = "xyz") -> Vec3:
        x, y, z = (unit * self._values[prefix + axis] for axis in axes)
        return x, y, z
