"""The preflight checks of a vehicle that positions itself. The first that fails hides those it explains."""

import functools
import math
import operator
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from feo_rt.arrays import Vec3
from feo_rt.config.decks import DECKS, FASTEST_WITHOUT_DRAG_MPS, DeckName
from feo_rt.config.firmware import ACCELERATION_NOISE_PARAMETER
from feo_rt.config.thresholds import THRESHOLDS
from feo_rt.safety.checks import angle_apart
from feo_rt.safety.takeoff import MOVED_STATION_FIX
from feo_services.messages.streamer import Check
from feo_services.streamer.channel import Channel
from feo_services.streamer.live_checks import Standing, felt_tilt
from feo_services.streamer.radio import DeckReport, Report
from feo_services.streamer.rig_checks import verdict

_SWEEP_METHOD = 1  # the other, crossing beams, needs two stations at all times and jumps three times as far
_FROM_START_M = 0.5
_STEADY_REPORTS = 16  # 0.8 s
_STEADY_YAW = math.radians(3)
_ORIGIN_FIXES: dict[DeckName, str] = {
    "lighthouse": "the geometry has another origin, or a station has moved: estimate it again in cfclient",
    "loco": "the anchors' positions have another origin, or one has moved: measure and write them again",
}
_UNSETTLED_FIXES: dict[DeckName, str] = {
    "lighthouse": "Leave the vehicle still, and cover mirrors, glass and sunlit windows.",
    "loco": "Leave the vehicle still, and check in cfclient that all anchors are heard and have positions.",
}


class DeckGround:
    """`pad_m` is the ground under the vehicle's start. `speed_mps` is the most that it will fly at."""

    def __init__(self, system: DeckName, channel: Channel, pad_m: Vec3, speed_mps: float) -> None:
        self._speed_mps = speed_mps
        self.parameters = {ACCELERATION_NOISE_PARAMETER: DECKS[system].acceleration_noise_mps2}
        if system == "lighthouse":
            self.parameters["lighthouse.method"] = _SWEEP_METHOD
        self.error_m = DECKS[system].error_m
        self._system, self._deck, self._channel, self._pad_m = system, DECKS[system], channel, pad_m
        self._reports = channel.recent

    def is_awaited(self, names: Collection[str] | None) -> bool:
        return False

    def reset_pose(self) -> tuple[Vec3, float] | None:
        """Lighthouse has been measuring the heading since power-on. Loco never does, so it must be zero."""
        if (report := self._channel.report) is None:
            return None
        return self._pad_m, report.yaw if self._system == "lighthouse" and math.isfinite(report.yaw) else 0.0

    def standing(self) -> Standing | None:
        if not self._reports or not all(check.passed for check in self._each_check()):
            return None
        x, y, z = np.mean([report.position_m for report in self._reports][-_STEADY_REPORTS:], axis=0).tolist()
        return Standing((x, y, z), felt_tilt(self._reports[-1]))

    def checks(self, names: Collection[str] | None, now_s: float) -> list[Check]:
        checks = []
        for check in self._each_check() if self._reports and self._channel.connection else ():
            checks.append(check)
            if not check.passed:
                break
        return checks

    def frame_checks(self, standing: Standing) -> list[Check]:
        """Nothing but the operator's word ties the deck's frame to the room."""
        (x, y, z), (pad_x, pad_y, _) = standing.position_m, self._pad_m
        away_m = math.hypot(x - pad_x, y - pad_y)
        detail = f"it is at ({x:.2f}, {y:.2f}, {z:.2f}) m, {away_m:.2f} m from under its start"
        fix = f"Stand it at ({pad_x:.2f}, {pad_y:.2f}). If it is there, {_ORIGIN_FIXES[self._system]}."
        return [verdict("at the start", away_m <= _FROM_START_M, detail, fix)]

    @property
    def floor_fix(self) -> str:
        return f"If it is there, {_ORIGIN_FIXES[self._system]}."

    level_fix = "If it is, switch it off and on, and leave it still meanwhile."

    def estimate_checks(self, report: Report) -> list[Check]:
        if self._channel.drag_per_s:
            return []
        most_mps = FASTEST_WITHOUT_DRAG_MPS
        detail = f"{self._speed_mps:.2g} m/s (at most {most_mps:g} on firmware that cannot be told the drag)"
        fix = f"Flash 2026.04 or later, or set limits.speed = {most_mps:g}."
        return [verdict("speed", self._speed_mps <= most_mps, detail, fix)]

    def _each_check(self) -> Iterator[Check]:
        deck, connection = self._deck, self._channel.connection
        is_fitted = connection is not None and connection.parameters.get(deck.fitted_parameter) == 1
        fix = (
            "Switch the vehicle off, and fit the deck with its arrow forward. Or correct positioning.system."
        )
        yield verdict("deck", is_fitted, f"{'a' if is_fitted else 'no'} {deck.title} deck is fitted", fix)
        told = [report.deck for report in self._reports if report.deck]
        yield from self._lighthouse(told) if self._system == "lighthouse" else self._loco(told)
        yield self._settled(told)

    def _lighthouse(self, told: list[DeckReport]) -> Iterator[Check]:
        received, used = _ever(each.received for each in told), _ever(each.used or 0 for each in told)
        enough = self._deck.enough_stations
        has_enough = used.bit_count() >= enough  # a neighbour's stations may be received too, and do no harm
        if not has_enough and (lacking := received & ~told[-1].calibrated):
            fix = "Leave the vehicle in their view for 30 s, until it has stored their calibration."
            yield Check("calibration", False, f"none is stored for {_channels(lacking)}", fix)
        if not has_enough and (lacking := received & ~told[-1].located):
            fix = "Estimate the geometry in cfclient's Lighthouse tab, or load a saved system configuration."
            yield Check("geometry", False, f"none is stored for {_channels(lacking)}", fix)
        fix = "Switch them on, give each a channel of its own from 1 to 4, and clear their view of the pad."
        yield verdict("stations", has_enough, f"it uses {_channels(used)} (at least {enough})", fix)
        share = sum(each.has_refused for each in told[-_STEADY_REPORTS:]) / len(told[-_STEADY_REPORTS:])
        detail = f"the vehicle's filter refused sweeps in {share:.0%} of its reports"
        yield verdict(
            "stations agree", share <= THRESHOLDS.disputed_on_floor_ratio, detail, MOVED_STATION_FIX
        )

    def _loco(self, told: list[DeckReport]) -> Iterator[Check]:
        heard, enough = _ever(each.received for each in told).bit_count(), self._deck.enough_stations
        fix = "Switch the anchors on, in one mode and each with its own id, and clear their view of the pad."
        if told[-1].used is None:
            yield verdict("stations", heard > 0, "anchors are heard" if heard else "no anchor is heard", fix)
        else:
            yield verdict("stations", heard >= enough, f"{heard} anchors are heard (at least {enough})", fix)
        if not told[-1].located:
            fix = "Write them in cfclient's Loco Positioning tab."
            yield Check("geometry", False, "the anchors have no positions stored", fix)
        advice = "Loco measures no heading. Check that the vehicle faces +x, to within 10°."
        yield Check("heading", True, "it is taken to face +x", advice, is_statement=True)

    def _settled(self, told: list[DeckReport]) -> Check:
        deck, reports = self._deck, list(self._reports)[-_STEADY_REPORTS:]
        deviation_m = float(np.sqrt(np.abs([each.variances_m2 for each in told[-_STEADY_REPORTS:]]).max()))
        wander_m = float(np.std([report.position_m for report in reports], axis=0).max())
        turned = angle_apart(reports[0].yaw, reports[-1].yaw)
        is_steady = deviation_m <= deck.settled_m and wander_m <= deck.error_m and turned <= _STEADY_YAW
        detail = (
            f"its deviation is {deviation_m:.3f} m (at most {deck.settled_m:g}); it has just wandered"
            f" by {wander_m:.3f} m (at most {deck.error_m:g}) and turned by {math.degrees(turned):.0f}°"
        )
        is_settled = is_steady and len(reports) == _STEADY_REPORTS
        return verdict("estimate settled", is_settled, detail, _UNSETTLED_FIXES[self._system])


def _ever(stations: Iterable[int]) -> int:
    """Even on the floor, a station is often missed for a second."""
    return functools.reduce(operator.or_, stations)


def _channels(stations: int) -> str:
    channels = [str(bit + 1) for bit in range(stations.bit_length()) if stations >> bit & 1]
    return f"base station{'s' * (len(channels) > 1)} {', '.join(channels)}" if channels else "no base station"
