"""The flight state machine of one vehicle: which phase follows, and how the flight has ended."""

from dataclasses import dataclass
from enum import IntEnum, auto

from feo_rt.safety.faults import Action
from feo_rt.safety.phases import Landing, Outcome, Phase

BEFORE_FLIGHT = frozenset({Phase.CONNECTING, Phase.PREFLIGHT, Phase.READY})
LANDING = frozenset({Phase.LAND, Phase.DESCEND})
PLANNED = frozenset({Phase.AWAIT_PLAN, Phase.SEARCH})
AIRBORNE = frozenset({Phase.TAKEOFF, Phase.TRANSIT, Phase.HOLD, Phase.RETURN}) | PLANNED | LANDING


class Readiness(IntEnum):
    CONNECTING = auto()
    CONNECTED = auto()
    CHECKED = auto()  # every preflight check passes
    ARMED = auto()  # the go was given, and the firmware agrees
    CALLED_OFF = auto()  # there will be no take-off: a check failed, or checking was all


class Launch(IntEnum):
    STANDING = auto()
    HOPPING = auto()  # the motors have been started
    PROVEN = auto()  # the take-off test has shown that the tracked body is this vehicle
    TEAM_PROVEN = auto()


class Leg(IntEnum):
    """How far along its way the reference has got."""

    CLIMB = auto()
    TRANSIT = auto()  # inside the scenario's limits
    SEARCH = auto()  # it has reached its start
    HOME = auto()  # over its pad again


class Search(IntEnum):
    RUNNING = auto()
    RECALLED = auto()  # cut short, by the operator or for the battery
    OVER = auto()


@dataclass(slots=True)
class Progress:
    """What has been achieved so far. The machine reads nothing else but the action."""

    readiness: Readiness = Readiness.CONNECTING
    launch: Launch = Launch.STANDING
    leg: Leg = Leg.CLIMB
    search: Search = Search.RUNNING
    homeward: bool = False  # it is to land on its pad
    team_at_start: bool = False
    is_phase_done: bool = False  # a plan has begun, a manoeuvre has ended, or the vehicle is down or settled


def next_phase(phase: Phase, action: Action, progress: Progress) -> Phase:
    """A flight never goes back: a landing, once begun, is finished even if its fault clears."""
    if phase in BEFORE_FLIGHT:
        return _before_flight(phase, action, progress.readiness)
    if phase not in AIRBORNE:
        return Phase.DONE if progress.is_phase_done else phase
    if action is Action.CUT or (phase in LANDING and progress.is_phase_done):
        return Phase.TOUCHDOWN
    is_over = progress.search is not Search.RUNNING
    returns = progress.homeward and Leg.CLIMB < progress.leg < Leg.HOME
    if action >= Action.LAND or phase in LANDING or (is_over and not returns):
        if progress.launch is Launch.STANDING:
            return Phase.TOUCHDOWN
        is_blind = progress.launch is Launch.HOPPING or action is Action.DESCEND
        return Phase.DESCEND if is_blind else Phase.LAND
    if progress.launch < Launch.TEAM_PROVEN:  # the tests are over in a moment, and end in a hover
        return phase
    if action is Action.HOLD:
        return Phase.HOLD
    return Phase.RETURN if is_over else _onward(phase, progress)


def outcome_of(phase: Phase, action: Action, progress: Progress, so_far: Outcome | None) -> Outcome | None:
    """For the phase just entered. What began the landing decides, unless the motors are then cut."""
    if phase is Phase.DONE:
        return so_far or Outcome.REFUSED
    if phase is Phase.TOUCHDOWN and action is Action.CUT:
        return Outcome.EMERGENCY_STOP
    if (phase in LANDING or phase is Phase.TOUCHDOWN) and so_far is None:
        is_whole = progress.search is Search.OVER and (progress.leg is Leg.HOME or not progress.homeward)
        return Outcome.COMPLETED if is_whole else Outcome.LANDED_EARLY
    return so_far


def outcome_after(landing: Landing | None, was_cut: bool, so_far: Outcome | None) -> Outcome | None:
    """A flight that fell is never completed."""
    if landing is not Landing.FELL:
        return so_far
    return Outcome.EMERGENCY_STOP if was_cut else Outcome.LANDED_EARLY


def _before_flight(phase: Phase, action: Action, readiness: Readiness) -> Phase:
    if readiness is Readiness.CALLED_OFF or action >= Action.LAND:
        return Phase.DONE
    if phase is Phase.CONNECTING:
        return phase if readiness is Readiness.CONNECTING else Phase.PREFLIGHT
    if readiness < Readiness.CHECKED:
        return Phase.PREFLIGHT
    is_cleared = phase is Phase.READY and readiness is Readiness.ARMED and action is Action.CONTINUE
    return Phase.TAKEOFF if is_cleared else Phase.READY


def _onward(phase: Phase, progress: Progress) -> Phase:
    if not progress.is_phase_done:
        return phase
    if phase in PLANNED:
        return Phase.SEARCH
    if progress.leg is Leg.CLIMB:
        return Phase.TAKEOFF
    return Phase.AWAIT_PLAN if progress.team_at_start else Phase.TRANSIT
