"""Follows each detection until later looks confirm it as a target or refute it."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import msgspec

from feo_rt.arrays import Vec2
from feo_rt.estimation.motion import TargetMotion

FOUND_PROBABILITY = 0.99
NO_LABEL = -1

_GATE_SIGMAS = 4.0
_SAME_TAG_GATES = 3.0  # real errors have long tails, and a tag with the same number is rarely another
_ERROR_SIGMAS = math.sqrt(-2 * math.log(0.05))  # a circle this wide holds 95% of a round normal
_SUREST = 0.7  # a detector misses in runs, so one miss must not undo a detection
_LEAST_LEFT_SHARE = 0.8  # so that misses refute a suspect even on the last ground that is left
_DROPPED_ODDS, _MOST_ODDS = 0.01, 1e6
_MOST_SUSPECTS = 32

_Finite = Annotated[float, msgspec.Meta(ge=-1e100, le=1e100)]  # a suspect travels in messages
_Size = Annotated[float, msgspec.Meta(ge=0, le=1e100)]


class Find(NamedTuple):
    """A target that a later look has confirmed. `time_s` is that look's time."""

    position_m: Vec2
    time_s: float
    error_m: float  # the target was within this distance with a chance of 95%, by `belief.position_noise`
    probability: float
    first_seen_s: float
    label: int = NO_LABEL  # a tag's number


class Detection(NamedTuple):
    place_m: Vec2
    label: int = NO_LABEL


class Suspect(msgspec.Struct):
    place_m: tuple[_Finite, _Finite]  # as of `seen_s`
    variance_m2: _Size  # along each axis
    odds: _Size  # that it is a target and no false alarm
    first_seen_s: _Finite
    seen_s: _Finite
    label: int = NO_LABEL
    is_confirmed: bool = False  # it is still followed, so that it is not found twice

    @property
    def error_m(self) -> float:
        return _ERROR_SIGMAS * math.sqrt(self.variance_m2)

    @property
    def probability(self) -> float:
        return self.odds / (1 + self.odds)


class Suspects:
    """Each is a Kalman filter on a place, with the odds that there is a target at all.

    With detection chance d, and false alarms at a density c, a miss multiplies the odds by 1 - d, and a
    detection z by 1 - d + d * Normal(z; place, variance + noise²) / c.
    """

    def __init__(self, noise_m: float, motion: TargetMotion) -> None:
        self.all: list[Suspect] = []
        self._noise_m2, self._motion = noise_m**2, motion

    def expected(self, suspect: Suspect, time_s: float) -> tuple[Vec2, float]:
        """Its place and variance by then."""
        since_s = max(time_s - suspect.seen_s, 0.0)
        x, y = (suspect.place_m + since_s * self._motion.drift_mps).tolist()
        return (x, y), suspect.variance_m2 + self._motion.variance_m2(since_s)

    def update(
        self,
        time_s: float,
        detections: Sequence[Detection],
        chance_at: Callable[[Vec2], float],
        false_alarms_per_m2: float,
        finds_per_m2: Callable[[Vec2], float],
    ) -> tuple[list[Suspect], list[Find]]:
        """Take one look. Returns the suspects that it raises, and the finds that it confirms.

        `chance_at` is that of detecting a target at a place, and `finds_per_m2` the density of
        true first detections.
        """
        expected = [self.expected(suspect, time_s) for suspect in self.all]
        matches, unmatched = self._matched(detections, expected)
        finds = []
        for index, (suspect, (place_m, variance_m2)) in enumerate(zip(self.all, expected, strict=True)):
            chance = min(chance_at(place_m), _SUREST)
            if index not in matches:
                suspect.odds *= 1.0 if suspect.is_confirmed else 1 - chance
                continue
            detected_m, total_m2 = matches[index].place_m, variance_m2 + self._noise_m2
            gain = variance_m2 / total_m2
            x, y = (old + gain * (new - old) for old, new in zip(place_m, detected_m, strict=True))
            suspect.place_m, suspect.variance_m2, suspect.seen_s = (x, y), (1 - gain) * variance_m2, time_s
            if not suspect.is_confirmed:
                bell = math.exp(-0.5 * math.dist(place_m, detected_m) ** 2 / total_m2) / (math.tau * total_m2)
                # It was detected, so it was in view, even if its place says that it lies just outside.
                suspect.odds *= 1 - chance + max(chance, _SUREST / 4) * bell / false_alarms_per_m2
                if suspect.probability >= FOUND_PROBABILITY:
                    suspect.is_confirmed = True
                    facts = suspect.error_m, suspect.probability, suspect.first_seen_s, suspect.label
                    finds.append(Find(suspect.place_m, time_s, *facts))
        raised = [
            Suspect(
                place_m, self._noise_m2, finds_per_m2(place_m) / false_alarms_per_m2, time_s, time_s, label
            )
            for place_m, label in unmatched
        ]
        likeliest = sorted(self.open + raised, key=lambda suspect: -suspect.odds)[:_MOST_SUSPECTS]
        self.all = [each for each in self.all if each.is_confirmed] + [
            each for each in likeliest if each.odds > _DROPPED_ODDS or any(each is new for new in raised)
        ]
        return raised, finds

    def outweigh(self, left_share: float) -> None:
        """The odds are against the ground that is unsearched, of which a look has left only this share."""
        for suspect in self.open:
            suspect.odds = min(suspect.odds / max(left_share, _LEAST_LEFT_SHARE), _MOST_ODDS)

    @property
    def open(self) -> list[Suspect]:
        return [suspect for suspect in self.all if not suspect.is_confirmed]

    def _matched(
        self, detections: Sequence[Detection], expected: Sequence[tuple[Vec2, float]]
    ) -> tuple[dict[int, Detection], list[Detection]]:
        """Confirmed targets choose first, then the nearest pairs. A second report of one thing is dropped."""
        pairs = sorted(
            (not suspect.is_confirmed, sigmas, index, number)
            for index, (suspect, (place_m, variance_m2)) in enumerate(zip(self.all, expected, strict=True))
            for number, detection in enumerate(detections)
            if (sigmas := self._sigmas(detection, place_m, variance_m2, suspect.label)) < _GATE_SIGMAS
        )
        matches: dict[int, Detection] = {}
        left = dict(enumerate(detections))
        for _, _, index, number in pairs:
            if index not in matches and number in left:
                matches[index] = left.pop(number)
        unmatched: list[Detection] = []
        for detection in left.values():
            others = (*matches.values(), *unmatched)
            if all(self._sigmas(detection, place_m, 0.0, label) >= _GATE_SIGMAS for place_m, label in others):
                unmatched.append(detection)
        return matches, unmatched

    def _sigmas(self, detection: Detection, place_m: Vec2, variance_m2: float, label: int) -> float:
        if detection.label != label and NO_LABEL not in (detection.label, label):
            return math.inf
        sigmas = math.dist(detection.place_m, place_m) / math.sqrt(variance_m2 + self._noise_m2)
        return sigmas / _SAME_TAG_GATES if detection.label == label != NO_LABEL else sigmas
