"""The named faults, when each is raised and cleared, and the one policy that turns them into an action."""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from enum import IntEnum, StrEnum, auto


class Action(IntEnum):
    """In order of severity."""

    CONTINUE = auto()
    HOLD = auto()
    LAND = auto()
    DESCEND = auto()  # land without a position
    CUT = auto()


class Fault(StrEnum):
    MOCAP_MISSING = auto()
    MOCAP_FROZEN = auto()
    MOCAP_JUMP = auto()
    MOCAP_LATE = auto()
    MOCAP_FLIP = auto()
    LAG_UNTESTED = auto()
    STATIONS_LOST = auto()
    FEW_STATIONS = auto()
    STATIONS_DISAGREE = auto()
    POSITION_STALE = auto()
    POSITION_LOST = auto()
    ESTIMATE_DIVERGED = auto()
    TRACKING_ERROR = auto()
    TRACKING_LOST = auto()
    ADRIFT = auto()
    REPEATED_HOLDS = auto()
    FENCE = auto()
    HARD_FENCE = auto()
    SEPARATION = auto()
    PLAN_INVALID = auto()
    PLAN_DISCONTINUOUS = auto()
    PLAN_OUT_OF_LIMITS = auto()
    PLAN_MISADDRESSED = auto()
    PLAN_STALE = auto()
    PLANNER_LOST = auto()
    TELEMETRY_SILENT = auto()
    RADIO_BLOCKED = auto()
    LINK_LOST = auto()
    BATTERY_SAG = auto()
    BATTERY_LOW = auto()
    BATTERY_RESERVE = auto()
    TUMBLE = auto()
    VEHICLE_LOCKED = auto()
    DECK_FAULT = auto()
    RECORDER_FAILED = auto()
    TAKEOFF_FAILED = auto()
    TAKEOFF_BLOCKED = auto()
    RETURN_BLOCKED = auto()
    LANDING_BLOCKED = auto()
    STREAMER_REPLACED = auto()
    OPERATOR_HOLD = auto()
    OPERATOR_LAND = auto()
    OPERATOR_STOP = auto()


NEVER = math.inf
_HOLDS, _HOLDS_WITHIN_S = 5, 10.0  # a cause that keeps coming back is as bad as one that stays


@dataclass(frozen=True)
class Rule:
    action: Action
    raise_after_s: float = 0.0  # the cause must last this long without a break
    clear_after_s: float = 0.5  # and be gone for this long
    land_after_s: float = NEVER  # if it has not cleared by then, the action becomes a landing


RULES = {
    # These three say why poses are missing. The response depends only on how long they have been.
    Fault.MOCAP_MISSING: Rule(Action.CONTINUE),
    Fault.MOCAP_FROZEN: Rule(Action.CONTINUE),
    Fault.MOCAP_JUMP: Rule(Action.CONTINUE),
    Fault.MOCAP_LATE: Rule(Action.CONTINUE, raise_after_s=0.05, land_after_s=3.0),
    Fault.MOCAP_FLIP: Rule(Action.HOLD, raise_after_s=0.1, land_after_s=3.0),
    Fault.LAG_UNTESTED: Rule(Action.HOLD, raise_after_s=0.2, land_after_s=3.0),  # it bobs, before it swings
    Fault.STATIONS_LOST: Rule(Action.CONTINUE),
    Fault.FEW_STATIONS: Rule(Action.CONTINUE, raise_after_s=5.0),  # 3.5 s has been recorded in normal flight
    Fault.STATIONS_DISAGREE: Rule(Action.LAND, clear_after_s=NEVER),
    Fault.POSITION_STALE: Rule(Action.HOLD, land_after_s=3.0),
    Fault.POSITION_LOST: Rule(Action.DESCEND),
    Fault.ESTIMATE_DIVERGED: Rule(Action.LAND, raise_after_s=0.5, clear_after_s=NEVER),
    Fault.TRACKING_ERROR: Rule(Action.HOLD, raise_after_s=0.1, land_after_s=3.0),
    Fault.TRACKING_LOST: Rule(Action.LAND, raise_after_s=0.5, clear_after_s=NEVER),
    Fault.ADRIFT: Rule(Action.HOLD, clear_after_s=0.2, land_after_s=3.0),
    Fault.REPEATED_HOLDS: Rule(Action.LAND, clear_after_s=NEVER),
    Fault.FENCE: Rule(Action.HOLD, raise_after_s=0.05, land_after_s=3.0),
    Fault.HARD_FENCE: Rule(Action.CUT, raise_after_s=0.05, clear_after_s=NEVER),
    Fault.SEPARATION: Rule(Action.HOLD, raise_after_s=0.05, land_after_s=3.0),
    # A refused plan is never flown. The plan before it is, and goes stale if no better one comes.
    Fault.PLAN_INVALID: Rule(Action.CONTINUE),
    Fault.PLAN_DISCONTINUOUS: Rule(Action.CONTINUE),
    Fault.PLAN_OUT_OF_LIMITS: Rule(Action.CONTINUE),
    Fault.PLAN_MISADDRESSED: Rule(Action.CONTINUE),
    Fault.PLAN_STALE: Rule(Action.HOLD),
    Fault.PLANNER_LOST: Rule(Action.LAND, raise_after_s=15.0, clear_after_s=NEVER),
    Fault.TELEMETRY_SILENT: Rule(Action.HOLD, land_after_s=3.0),
    Fault.RADIO_BLOCKED: Rule(Action.HOLD, land_after_s=3.0),
    Fault.LINK_LOST: Rule(Action.LAND, clear_after_s=NEVER),
    Fault.BATTERY_SAG: Rule(Action.CONTINUE, raise_after_s=0.1),
    Fault.BATTERY_LOW: Rule(Action.LAND, raise_after_s=1.5, clear_after_s=NEVER),
    Fault.BATTERY_RESERVE: Rule(Action.CONTINUE, raise_after_s=0.6, clear_after_s=NEVER),  # it goes home
    Fault.TUMBLE: Rule(Action.CUT, clear_after_s=NEVER),
    Fault.VEHICLE_LOCKED: Rule(Action.CUT, clear_after_s=NEVER),
    Fault.DECK_FAULT: Rule(Action.CUT, clear_after_s=NEVER),
    Fault.RECORDER_FAILED: Rule(Action.CONTINUE),
    Fault.TAKEOFF_FAILED: Rule(Action.LAND, clear_after_s=NEVER),
    Fault.TAKEOFF_BLOCKED: Rule(Action.LAND, raise_after_s=5.0, clear_after_s=NEVER),
    Fault.RETURN_BLOCKED: Rule(Action.LAND, clear_after_s=NEVER),
    Fault.LANDING_BLOCKED: Rule(Action.LAND, clear_after_s=NEVER),
    Fault.STREAMER_REPLACED: Rule(Action.LAND, clear_after_s=NEVER),
    Fault.OPERATOR_HOLD: Rule(Action.HOLD, clear_after_s=0.0),  # its cause lasts until the operator resumes
    Fault.OPERATOR_LAND: Rule(Action.LAND, clear_after_s=NEVER),
    Fault.OPERATOR_STOP: Rule(Action.CUT, clear_after_s=NEVER),
}


class FaultTracker:
    """Follows the causes that the checks find, tick by tick, and applies each fault's rule."""

    def __init__(self) -> None:
        self.raised_s: dict[Fault, float] = {}  # the active faults
        self._causes: set[Fault] = set()
        self._since_s: dict[Fault, float] = {}  # when each cause last came or went
        self._holds_s: deque[float] = deque(maxlen=_HOLDS)

    def update(self, causes: Collection[Fault], now_s: float) -> None:
        was_holding = self._is_holding()
        self._since_s |= dict.fromkeys(self._causes.symmetric_difference(causes), now_s)
        self._causes = set(causes)
        for fault, since_s in sorted(self._since_s.items()):
            if fault in causes and now_s - since_s >= RULES[fault].raise_after_s:
                self.raised_s.setdefault(fault, now_s)
            elif fault not in causes and now_s - since_s >= RULES[fault].clear_after_s:
                self.raised_s.pop(fault, None)
                del self._since_s[fault]
        if self._is_holding() and not was_holding:
            self._holds_s.append(now_s)
            if len(self._holds_s) == _HOLDS and now_s - self._holds_s[0] <= _HOLDS_WITHIN_S:
                self.raised_s.setdefault(Fault.REPEATED_HOLDS, now_s)

    def _is_holding(self) -> bool:
        """For a cause that would end in a landing if it lasted."""
        rules = (RULES[fault] for fault in self.raised_s)
        return any(rule.action is Action.HOLD and rule.land_after_s < NEVER for rule in rules)


def worst_action(raised_s: dict[Fault, float], now_s: float) -> Action:
    """The policy: the most severe action that an active fault asks for."""
    worst = Action.CONTINUE
    for fault, since_s in raised_s.items():
        rule = RULES[fault]
        worst = max(worst, Action.LAND if now_s - since_s >= rule.land_after_s else rule.action)
    if worst is Action.LAND and Fault.POSITION_STALE in raised_s:
        return Action.DESCEND
    return worst
