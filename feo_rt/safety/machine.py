"""The flight state machine of one vehicle: which phase follows, and how the flight has ended."""

from dataclasses import dataclass

from feo_rt.safety.faults import Action
from feo_rt.safety.phases import Landing, Outcome, Phase

BEFORE_FLIGHT = frozenset({Phase.CONNECTING, Phase.PREFLIGHT, Phase.READY})
LANDING = frozenset({Phase.LAND, Phase.DESCEND})
PLANNED = frozenset({Phase.AWAIT_PLAN, Phase.SEARCH})
AIRBORNE = frozenset({Phase.TAKEOFF, Phase.TRANSIT, Phase.HOLD, Phase.RETURN}) | PLANNED | LANDING


@dataclass(slots=True)
class Progress:
    """What has been achieved so far. The machine reads nothing else but the action."""

    connected: bool = False
    checks_passed: bool = False
    called_off: bool = False  # there will be no take-off: a check failed, or checking was all
    armed: bool = False  # the go was given, and the firmware agrees
    lifted: bool = False  # the motors have been started
    proven: bool = False  # the take-off test has shown that the tracked body is this vehicle
    team_proven: bool = False
    at_rest: bool = False
    climbed: bool = False  # the reference is inside the scenario's limits
    team_at_start: bool = False
    plan_begun: bool = False
    search_over: bool = False
    recalled: bool = False  # the search is cut short, by the operator or for the battery
    homeward: bool = False  # it is to land on its pad
    at_home: bool = False
    on_ground: bool = False
    settled: bool = False  # the firmware no longer counts the vehicle as flying


def next_phase(phase: Phase, action: Action, progress: Progress) -> Phase:
    """A flight never goes back: a landing, once begun, is finished even if its fault clears."""
    if phase in BEFORE_FLIGHT:
        return _before_flight(phase, action, progress)
    if phase not in AIRBORNE:
        return Phase.DONE if progress.settled else phase
    if action is Action.CUT or (phase in LANDING and progress.on_ground):
        return Phase.TOUCHDOWN
    is_over = progress.search_over or progress.recalled
    returns = progress.homeward and progress.climbed and not progress.at_home
    if action >= Action.LAND or phase in LANDING or (is_over and not returns):
        if not progress.lifted:
            return Phase.TOUCHDOWN
        return Phase.LAND if progress.proven and action is not Action.DESCEND else Phase.DESCEND
    if not progress.team_proven:  # the tests are over in a moment, and end in a hover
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
        is_whole = progress.search_over and (progress.at_home or not progress.homeward)
        return Outcome.COMPLETED if is_whole else Outcome.LANDED_EARLY
    return so_far


def outcome_after(landing: Landing | None, was_cut: bool, so_far: Outcome | None) -> Outcome | None:
    """A flight that fell is never completed."""
    if landing is not Landing.FELL:
        return so_far
    return Outcome.EMERGENCY_STOP if was_cut else Outcome.LANDED_EARLY


def _before_flight(phase: Phase, action: Action, progress: Progress) -> Phase:
    if progress.called_off or action >= Action.LAND:
        return Phase.DONE
    if phase is Phase.CONNECTING:
        return Phase.PREFLIGHT if progress.connected else phase
    if phase is Phase.PREFLIGHT or not progress.checks_passed:
        return Phase.READY if progress.checks_passed else Phase.PREFLIGHT
    return Phase.TAKEOFF if progress.armed and action is Action.CONTINUE else phase


def _onward(phase: Phase, progress: Progress) -> Phase:
    if phase in PLANNED:
        return Phase.SEARCH if progress.plan_begun else phase
    if not progress.at_rest:
        return phase
    if not progress.climbed:
        return Phase.TAKEOFF
    return Phase.AWAIT_PLAN if progress.team_at_start else Phase.TRANSIT
