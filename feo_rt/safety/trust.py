"""The trust table: how far the position is trusted, when, and what each state allows. It keeps no state."""

from collections.abc import Callable
from enum import IntEnum, auto
from typing import NamedTuple

from feo_rt.config.thresholds import THRESHOLDS, Thresholds
from feo_rt.estimation.position.values import Estimate, Motion, Verdict
from feo_rt.safety.limiter import Envelope
from feo_rt.safety.phases import Trust


class Activity(IntEnum):
    """In order of the harm that a wrong pose would do."""

    STANDING = auto()  # the motors have not been started
    HOVERING = auto()
    MOVING = auto()


class Row(NamedTuple):
    holds: Callable[[Estimate, float], bool]  # given for how long a position is waited for
    sends_poses_up_to: Activity | None
    is_seen: bool  # the measured position is checked against the fence, the reference and the team
    envelope: Envelope


# A state that goes without poses gets room for the drift that the shaping cancels.
_AIDED, _BRIEFLY_UNAIDED, _UNAIDED = Envelope(0.1, 0.6, 1.0), Envelope(0.5, 2.0, 2.0), Envelope(1.0, 5.0, 3.0)

# The first row that holds is the state.
TRUST_TABLE = {
    Trust.LOST: Row(lambda e, patience_s: e.age_s > patience_s, None, False, _UNAIDED),
    Trust.REACQUIRING: Row(
        lambda e, _: e.measured is None and e.verdict is Verdict.CONFIRMING, None, False, _BRIEFLY_UNAIDED
    ),
    Trust.COASTING: Row(lambda e, _: e.measured is None, None, False, _BRIEFLY_UNAIDED),
    Trust.UNPROVEN: Row(lambda e, _: not e.is_proven, Activity.STANDING, False, _UNAIDED),
    Trust.LAG_UNVERIFIED: Row(
        lambda e, _: e.lag_doubt_s > 0 or e.verdict is Verdict.LATE, Activity.HOVERING, True, _UNAIDED
    ),
    Trust.TRACKED: Row(lambda e, _: True, Activity.MOVING, True, _AIDED),
}


class Position(NamedTuple):
    """An estimate, and the trust in it. Nothing after the trust table reads anything rawer."""

    trust: Trust
    estimate: Estimate
    may_send: bool  # its fix to the vehicle

    @property
    def seen(self) -> Motion | None:
        return self.estimate.measured if TRUST_TABLE[self.trust].is_seen else None

    @property
    def best(self) -> Motion | None:
        return self.seen or self.estimate.reckoned

    @property
    def is_lag_untested(self) -> bool:
        """It is sent poses that may be late enough to swing it ever wider, and no move is testing them."""
        return self.may_send and self.estimate.lag_doubt_s > THRESHOLDS.swinging_lag_s

    @property
    def steered_by(self) -> Motion | None:
        """For a new reference. Poses that the vehicle is not sent do not count."""
        return self.best if self.may_send else self.estimate.reckoned or self.seen


def patience_s(height_m: float, limits: Thresholds) -> float:
    """How long a vehicle waits for its position to come back."""
    return limits.position_lost_high_s if height_m > limits.high_m else limits.position_lost_s


def assess(estimate: Estimate, activity: Activity, height_m: float, limits: Thresholds) -> Position:
    """`height_m` is the reference's, above the ground."""
    waits_s = patience_s(height_m, limits)
    trust, row = next((trust, row) for trust, row in TRUST_TABLE.items() if row.holds(estimate, waits_s))
    if activity is Activity.HOVERING and estimate.lag_doubt_m > limits.step_m:  # the pose would start a move
        activity = Activity.MOVING
    may_send = row.sends_poses_up_to is not None and activity <= row.sends_poses_up_to
    return Position(trust, estimate, may_send and not estimate.is_own)
