"""Replays someone else's recording: the planner plans ahead from each estimate, as if it were searching."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.config.rig import Rig
from feo_rt.files.recordings import Recording
from feo_rt.model.load import load_scenario, with_overrides
from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_services.log.summary import FlightSummary
from feo_services.messages.base import Message
from feo_services.messages.mocap import State
from feo_services.messages.planner import Plan, Replan
from feo_services.messages.streamer import Status
from feo_services.mocap.core import MocapCore
from feo_services.mocap.recorded import recording_frames
from feo_services.planner.core import PlannerCore
from feo_services.runtime.core import Stamper
from feo_services.runtime.ticks import Schedule
from feo_tools.replay.what_if import PlanStatistics

_INSIDE = 0.1  # of the limits' box on each side: a start is moved in this far, where a plan can exist
_BRAKING = 0.5  # of the acceleration limit
_ROOM_M = 0.5


def arena_around(recording: Recording) -> Scenario:
    """The `lab` scenario, widened as far as the recording needs."""
    lab = load_scenario("lab")
    limits, workspace = lab.spec.limits, lab.spec.workspace
    lower_m = np.minimum(limits.lower, np.nanmin(recording.positions_m, axis=0) - _ROOM_M).round(2)
    upper_m = np.maximum(limits.upper, np.nanmax(recording.positions_m, axis=0) + _ROOM_M).round(2)
    lower_m[2] = limits.lower[2]
    border_m = np.subtract(workspace.upper, limits.upper[:2])
    changes = {
        "limits.lower": lower_m,
        "limits.upper": upper_m,
        "workspace.lower": lower_m[:2] - border_m,
        "workspace.upper": upper_m[:2] + border_m,
    }
    return with_overrides(lab, {key: value.round(2).tolist() for key, value in changes.items()})


def recording_messages(recording: Recording, rig: Rig) -> Iterator[Message]:
    """Frames, their states, and a status with each that calls the whole recording a search."""
    estimator, stamper, first_s = MocapCore(rig), Stamper(1), None
    for frame in recording_frames(recording):
        [state] = estimator.on_message(frame, frame.time_s)
        messages: list[Message] = [frame, state]
        if state.last_measured_s is not None:
            first_s = frame.time_s if first_s is None else first_s
            status = Status(vehicle=0, phase=Phase.SEARCH, epoch=1, search_elapsed_s=frame.time_s - first_s)
            status.position_m, status.velocity_mps = state.position_m, state.velocity_mps
            messages.append(status)
        yield from (stamper.stamp(message, frame.time_s) for message in messages)


def replay_recording(recording: Recording, scenario: Scenario, rig: Rig) -> dict[str, Any]:
    """Returns what `feo replay --json` prints. There are no recorded plans, so `identical` is None."""
    core, summary, statistics = PlannerCore(scenario, rig), FlightSummary(scenario), PlanStatistics()
    core.warm_up()
    rejections: Counter[str] = Counter()
    ticks: Schedule | None = None
    for message in recording_messages(recording, rig):
        now_s = message.time_s
        summary.take(message)
        if isinstance(message, core.subscriptions):
            core.on_message(message, now_s)
        if isinstance(message, State):
            rejections[message.rejection] += 1
            state = message
        if isinstance(message, Status) and state.measured:
            ticks = ticks or Schedule(core.tick_period_s, now_s)
            if ticks.take(now_s):
                started_s = time.thread_time()
                *sent, replan = core.tick_from(now_s, now_s, {0: _feasible_start(scenario, state)})
                assert isinstance(replan, Replan)
                plans = sum(isinstance(plan, Plan) for plan in sent)
                statistics.add(replan, plans, 1e3 * (time.thread_time() - started_s))
    return statistics.result() | {
        "identical": None,
        "truncated": False,
        "body": recording.name,
        "duration_s": float(recording.times_s[-1]),
        "frames": rejections.total(),
        "rejected_frames": {reason: count for reason, count in rejections.items() if reason},
        "ergodicity": summary.ergodicity,
        **(summary.search._asdict() if summary.search else {}),
        "warnings": list(recording.notes),
    }


def _feasible_start(scenario: Scenario, state: State) -> FloatArray:
    """The nearest state from which the scenario's limits can be kept. The recording never knew of them."""
    limits = scenario.spec.limits
    lower_m, upper_m = np.array(limits.lower), np.array(limits.upper)
    inset_m = _INSIDE * (upper_m - lower_m)
    position_m = np.clip(state.position_m, lower_m + inset_m, upper_m - inset_m)
    braking = 2 * _BRAKING * np.array(limits.acceleration)
    room_m = np.array([position_m - lower_m, upper_m - position_m]) - inset_m
    slowest_mps, fastest_mps = np.sqrt(braking * room_m.clip(0.0))
    velocity_mps = np.clip(state.velocity_mps, -slowest_mps, fastest_mps)
    if limits.speed is not None:
        velocity_mps /= max(1.0, float(np.linalg.norm(velocity_mps)) / (0.9 * limits.speed))
    return np.concatenate([position_m, velocity_mps, [0.0, 0.0] * scenario.spec.vehicle.gimbal])
