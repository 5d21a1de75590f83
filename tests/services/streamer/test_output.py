"""What reaches the radio is inside the envelope, on every path, whatever the shaping has made of it."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import feo_services
from feo_rt.safety import shaping
from feo_rt.safety.limiter import Setpoint
from feo_rt.safety.machine import AIRBORNE, LANDING
from feo_rt.safety.phases import Trust
from feo_rt.safety.trust import TRUST_TABLE
from feo_services.messages.streamer import Status, Telemetry
from feo_services.sim.stepped.link import DirectRadio
from feo_services.streamer.radio import FullState
from streamer_flights import LAB, Watched, command

LIMITS = LAB.spec.limits
STORIES = [
    (["mocap-loss@0.5+0.4", "host-stall@2+0.6"], [(3.5, command("home"))]),
    (["mocap-loss@0.5", "link-loss@1.8+0.5"], []),
    (["kill-streamer@0.5"], []),
]


def wild_setpoints():
    random = np.random.default_rng(0)
    for size in itertools.cycle([3.0, 50.0, 1e9, np.nan]):
        yield Setpoint(*map(tuple, (size * random.normal(size=(3, 3))).tolist()))


def sent_with_status(monkeypatch, faults, requests, is_wild):
    """Each setpoint that the radio was given, the status of its tick, and where the vehicle said that it was.

    With `is_wild`, the last step of the shaping returns nonsense on every other tick. The vehicle is not
    given those, so that it flies on through every phase.
    """
    watched, rows, pending, wild = (
        Watched(duration_s=6, faults=faults, requests=requests),
        [],
        [],
        wild_setpoints(),
    )
    cancel_drift, send, ticks, spoiled = shaping.cancel_drift, DirectRadio.send, itertools.count(), [False]

    def spoil(*arguments):
        spoiled[0] = is_wild and next(ticks) % 2
        return next(wild) if spoiled[0] else cancel_drift(*arguments)

    def record(radio, packet):
        if isinstance(packet, FullState):
            pending.append(packet)
        if not (isinstance(packet, FullState) and spoiled[0]):
            send(radio, packet)

    def watch(message):
        if isinstance(message, Status) and pending:
            reported = next(each for each in reversed(watched.messages) if isinstance(each, Telemetry))
            rows.append((pending.pop(), message, reported.position_m))

    with monkeypatch.context() as patch:
        patch.setattr(shaping, "cancel_drift", spoil)
        patch.setattr(DirectRadio, "send", record)
        watched.flight.watchers.append(watch)
        watched.flight.run()
    assert not pending
    return rows


@pytest.mark.parametrize("is_wild", [False, True])
def test_every_setpoint_on_the_radio_is_inside_the_envelope_of_its_state(monkeypatch, is_wild):
    rows = [row for story in STORIES for row in sent_with_status(monkeypatch, *story, is_wild)]
    assert {status.phase for _, status, _ in rows} == AIRBORNE
    assert {status.trust for _, status, _ in rows} == set(Trust)
    for sent, status, reported_m in rows:
        envelope, is_landing = TRUST_TABLE[status.trust].envelope, status.phase in LANDING
        lower_m = np.minimum([*LIMITS.lower[:2], -32 if is_landing else 0], reported_m)
        outside_m = np.maximum(
            lower_m - sent.position_m, sent.position_m - np.maximum(LIMITS.upper, reported_m)
        )
        assert outside_m.max() <= envelope.position_m + 0.03, status  # a pose may be a little further out
        assert (
            np.linalg.norm(sent.velocity_mps)
            <= (2 if is_landing else LIMITS.speed) + envelope.speed_mps + 1e-9
        )
        relief_mps2 = (0, 0, 7 * (status.trust is not Trust.UNPROVEN))
        excess_mps2 = np.abs(sent.acceleration_mps2) - LIMITS.acceleration - relief_mps2
        assert excess_mps2.max() <= envelope.acceleration_mps2 + 1e-9


def test_nothing_but_the_limiters_result_is_sent_as_a_setpoint():
    streamer = Path(feo_services.__file__).parent / "streamer"
    lines = [
        (path.name, line) for path in streamer.rglob("*.py") for line in path.read_text("utf-8").split("\n")
    ]
    assert [name for name, line in lines if re.search(r"(?<!case )\bFullState\(", line)] == ["channel.py"]
    assert [(name, "fly(limited," in line) for name, line in lines if ".fly(" in line] == [
        ("output.py", True)
    ]
