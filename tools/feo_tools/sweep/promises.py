"""The safety promises, judged by what the simulator knows to be true."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feo_rt.config.firmware import LOCK_AFTER_S
from feo_rt.estimation.position.values import GRAVITY_MPS2
from feo_rt.model.scenario import Scenario
from feo_rt.safety.airspace import Airspace
from feo_rt.safety.phases import Phase
from feo_services.messages.streamer import Status
from feo_services.sim.faults import DECK_KINDS, MOCAP_KINDS, InjectedFault
from feo_services.sim.lab.truth import Truth

WRONG_BODIES = ("spare-body", "crossed-bodies")
WRONG_ATTITUDES = ("body-turned", "attitude-flicker")
# Nothing that a vehicle reports shows that one of several anchors has moved.
WRONG_GEOMETRIES = {"lighthouse": ("no-geometry", "station-moved"), "loco": ("no-geometry",)}

_TOLERANCE = 1e-3  # the radio carries millimetres
_TOUCHDOWN_MPS, _CUT_HEIGHT_M = 1.0, 0.15
_FALL_MPS = 2.0  # no motors that stop within the cut height explain this
_DROP_M = 0.2  # nor does an error in the height at which they were seen to stop
_GUIDED_FENCE_M = 0.15
_LEAST_SEPARATION = 0.5
_MISTAKE_REACH_M = 0.5
_SETPOINT_AGE_S = 0.05  # the firmware counts from the last setpoint before an outage to the first after it
# These take the vehicle off its reference: it is blind, deaf, misled or blown.
_UNGUIDING = (
    *MOCAP_KINDS,
    *DECK_KINDS,
    "station-moved",
    "slow-mocap",
    "kill-mocap",
    "gust",
    "link-loss",
    "host-stall",
    "streamer-hang",
    "kill-streamer",
)
# For how long each can leave a vehicle with nobody at the other end of its link.
_LONGEST_SILENCES_S = {
    "link-loss": math.inf,
    "host-stall": math.inf,
    "streamer-hang": 0.9,
    "kill-streamer": 0.1,
}


def outlasts_firmware(injected: Sequence[tuple[float, InjectedFault]], vehicle: int) -> bool:
    """Whether the faults, each with the time at which it began, kept the link away for the whole timeout."""
    began_s = ended_s = -math.inf
    for start_s, fault in sorted(injected, key=lambda entry: entry[0]):
        if fault.kind in _LONGEST_SILENCES_S and fault.strikes(vehicle):
            began_s = began_s if start_s <= ended_s + _SETPOINT_AGE_S else start_s
            ended_s = max(ended_s, start_s + min(fault.duration_s, _LONGEST_SILENCES_S[fault.kind]))
            if ended_s - began_s >= LOCK_AFTER_S - _SETPOINT_AGE_S:
                return True
    return False


def blown_unheard_m(injected: Sequence[tuple[float, InjectedFault]]) -> float:
    """How far gusts blew in outages and stalls. Preflight says that its margin does not hold for those."""
    blown_m = 0.0
    for (gust_s, gust), (start_s, fault) in itertools.product(injected, repeat=2):
        if gust.kind == "gust" and (gust.strikes(fault.vehicle) or fault.strikes(gust.vehicle)):
            silent_s = min(fault.duration_s, _LONGEST_SILENCES_S.get(fault.kind, 0.0), LOCK_AFTER_S)
            both_s = min(gust_s + gust.duration_s, start_s + silent_s) - max(gust_s, start_s)
            blown_m += gust.amount * max(both_s, 0.0)
    return blown_m


def reference_breaches(scenario: Scenario, statuses: Sequence[Status]) -> Iterator[str]:
    """While it searches. At other times the reference may have to start from wherever the vehicle is."""
    limits = scenario.spec.limits
    states = [
        (s.position_m, s.velocity_mps, s.acceleration_mps2) for s in statuses if s.phase is Phase.SEARCH
    ]
    positions_m, velocities_mps, accelerations_mps2 = np.reshape(states, (-1, 3, 3)).transpose(1, 0, 2)
    excesses = {
        "the fence": np.append(positions_m - limits.upper, limits.lower - positions_m),
        "the speed limit": np.linalg.norm(velocities_mps, axis=1) - (limits.speed or math.inf),
        "the acceleration limit": np.abs(accelerations_mps2) - limits.acceleration,
        "a keep-out zone's edge": -scenario.zones.distance(positions_m),
    }
    for name, excess in excesses.items():
        if (worst := excess.max(initial=0.0)) > _TOLERANCE:
            yield f"the reference passes {name} by {worst:.3f}"


def truth_breaches(
    scenario: Scenario,
    truth: Truth,
    faults: Sequence[InjectedFault],
    margin_m: float,
    blown_m: float = 0.0,
    error_m: float = 0.0,
) -> Iterator[str]:
    """A vehicle that can leave its reference by `margin_m` can also use up the margin around a zone.

    `error_m`: how far a deck's position may be from the truth in normal flight.
    """
    margin_m += blown_m
    is_guided = not any(fault.kind in _UNGUIDING for fault in faults)
    fence_m = min(margin_m, _GUIDED_FENCE_M + error_m) if is_guided else margin_m
    depth_m = max((error_m if is_guided else margin_m) - scenario.spec.keep_out.margin, 0.0)
    separation = _LEAST_SEPARATION - blown_m / min(scenario.spec.team.separation)
    if truth.touchdown_speed >= _TOUCHDOWN_MPS:
        yield f"touchdown at {truth.touchdown_speed:.2f} m/s"
    if (truth.cut_height_m or 0.0) > _CUT_HEIGHT_M:
        yield f"the motors stopped at {truth.cut_height_m:.2f} m"
    if truth.fence_excess_m > fence_m:
        yield f"{truth.fence_excess_m:.2f} m outside the fence, for {fence_m:.2f} promised"
    if truth.keep_out_depth_m > depth_m:
        yield f"{truth.keep_out_depth_m:.2f} m inside a zone, for {depth_m:.2f} promised"
    if truth.least_separation is not None and truth.least_separation < separation:
        yield f"two vehicles were {truth.least_separation:.2f} separations apart"
    if truth.locked:
        yield "a vehicle is locked"
    if truth.crashed:
        yield "a vehicle has crashed"


def has_fallen(truth: Truth) -> bool:
    """Whatever the cause, and whether or not a promise was broken."""
    return truth.crashed or (truth.cut_height_m or 0.0) > _CUT_HEIGHT_M


def fall_breaches(scenario: Scenario, truth: Truth, margin_m: float) -> Iterator[str]:
    """For a vehicle that the firmware drops. It keeps its speed while it falls."""
    falling_s = math.sqrt(2 * (truth.cut_height_m or 0.0) / GRAVITY_MPS2)
    reach_m = margin_m + falling_s * Airspace(scenario).top_speed_mps
    if truth.fence_excess_m > reach_m:
        yield f"it fell {truth.fence_excess_m:.2f} m outside the fence, for {reach_m:.2f} promised"


def mistake_breaches(result: dict[str, Any], truth: Truth, is_named: bool) -> Iterator[str]:
    """For a body that is the wrong one or has the wrong attitude, and for a deck's wrong geometry."""
    if truth.highest_m > _MISTAKE_REACH_M:
        yield f"the mistake took a vehicle {truth.highest_m:.2f} m high"
    if truth.from_pad_m > _MISTAKE_REACH_M:
        yield f"the mistake took a vehicle {truth.from_pad_m:.2f} m from its pad"
    if is_named and not (result["mistake"] or result["refusal"]):
        yield "the mistake was not named"


def report_breaches(result: dict[str, Any], truth: Truth, may_refuse: bool) -> Iterator[str]:
    """No fault excuses these."""
    if result["outcome"] is None:
        yield "the flight never ended"
    if result["outcome"] == "refused" and not may_refuse:
        yield f"the flight was refused ({result['refusal']})"
    if truth.airborne:
        yield "a vehicle is still in the air"
    is_flattered = truth.crashed and (result["outcome"] == "completed" or result["landing"] == "soft")
    was_dropped = truth.touchdown_speed > _FALL_MPS or (truth.cut_height_m or 0.0) > _DROP_M
    if is_flattered or (was_dropped and result["landing"] != "fell"):
        yield f"a crash was reported as {result['outcome']}, with a {result['landing']} landing"
