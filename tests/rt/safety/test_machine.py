import itertools
from dataclasses import replace

from feo_rt.safety.faults import Action
from feo_rt.safety.machine import (
    AIRBORNE,
    BEFORE_FLIGHT,
    LANDING,
    Launch,
    Leg,
    Progress,
    Readiness,
    Search,
    next_phase,
    outcome_after,
    outcome_of,
)
from feo_rt.safety.phases import Landing, Outcome, Phase

EVERY_PROGRESS = [
    Progress(*facts) for facts in itertools.product(Readiness, Launch, Leg, Search, *[(False, True)] * 3)
]


def successors(phases, actions=Action, given=lambda progress: True):
    cases = itertools.product(phases, actions, filter(given, EVERY_PROGRESS))
    return {next_phase(*case) for case in cases}


def test_a_flight_without_faults_passes_through_each_phase_in_turn():
    phase, progress, outcome, seen = Phase.CONNECTING, Progress(launch=Launch.TEAM_PROVEN), None, []
    done = {"is_phase_done": True}
    for achieved in (
        {"readiness": Readiness.CONNECTED},
        {"readiness": Readiness.CHECKED},
        {"readiness": Readiness.ARMED},
        {"leg": Leg.TRANSIT} | done,
        {"team_at_start": True} | done,
        done,
        {"search": Search.OVER},
        done,
        done,
    ):
        progress.is_phase_done = False
        assert next_phase(phase, Action.CONTINUE, progress) is phase
        progress = replace(progress, **achieved)
        phase = next_phase(phase, Action.CONTINUE, progress)
        outcome = outcome_of(phase, Action.CONTINUE, progress, outcome)
        seen.append(phase)
    assert " ".join(seen) == "preflight ready takeoff transit await_plan search land touchdown done"
    assert outcome is Outcome.COMPLETED


def test_nothing_takes_off_unarmed_or_with_a_fault():
    assert not AIRBORNE & successors(
        BEFORE_FLIGHT, given=lambda progress: progress.readiness is not Readiness.ARMED
    )
    assert not AIRBORNE & successors(BEFORE_FLIGHT, set(Action) - {Action.CONTINUE})
    assert not AIRBORNE & successors([Phase.TOUCHDOWN, Phase.DONE])


def test_a_landing_is_never_given_up():
    assert successors(LANDING) == {*LANDING, Phase.TOUCHDOWN}


def test_the_motors_stop_in_the_air_only_on_a_cut():
    assert successors(AIRBORNE, [Action.CUT]) == {Phase.TOUCHDOWN}
    uncut = set(Action) - {Action.CUT}
    assert successors(AIRBORNE - LANDING, uncut, lambda p: p.launch > Launch.STANDING) == AIRBORNE
    assert successors(LANDING, uncut, lambda p: p.launch > Launch.STANDING and not p.is_phase_done) == LANDING


def test_a_hold_ends_only_at_rest_and_with_a_new_plan():
    moving = Progress(launch=Launch.TEAM_PROVEN, leg=Leg.SEARCH, team_at_start=True)
    assert next_phase(Phase.SEARCH, Action.HOLD, moving) is Phase.HOLD
    assert next_phase(Phase.HOLD, Action.CONTINUE, moving) is Phase.HOLD
    assert Phase.SEARCH not in successors([Phase.HOLD])


def test_outcomes():
    over, early = Progress(search=Search.OVER), Outcome.LANDED_EARLY
    assert outcome_of(Phase.DONE, Action.LAND, Progress(), None) is Outcome.REFUSED
    assert outcome_of(Phase.DESCEND, Action.DESCEND, Progress(), None) is early
    assert outcome_of(Phase.LAND, Action.CONTINUE, over, early) is early
    assert outcome_of(Phase.TOUCHDOWN, Action.CUT, over, Outcome.COMPLETED) is Outcome.EMERGENCY_STOP


def test_a_flight_that_fell_is_never_completed():
    assert outcome_after(Landing.BLIND, False, Outcome.COMPLETED) is Outcome.COMPLETED
    assert outcome_after(Landing.FELL, False, Outcome.COMPLETED) is Outcome.LANDED_EARLY
    assert outcome_after(Landing.FELL, True, Outcome.COMPLETED) is Outcome.EMERGENCY_STOP


def test_nothing_climbs_before_the_whole_team_has_passed_its_test_or_lands_by_an_untested_body():
    untested = successors([Phase.TAKEOFF], given=lambda p: p.launch < Launch.PROVEN)
    assert untested == {Phase.TAKEOFF, Phase.DESCEND, Phase.TOUCHDOWN}
