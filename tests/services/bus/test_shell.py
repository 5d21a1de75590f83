import os
import threading
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feo_rt.config.caps import MAX_MESSAGE_BYTES
from feo_rt.config.scenario import ScenarioFiles
from feo_rt.errors import FeoError, InputError
from feo_services.bus.pubsub import Subscriber
from feo_services.messages.base import Ack, Event, Health
from feo_services.messages.flight import Assignment, Flight
from feo_services.messages.streamer import Command
from feo_services.runtime.shell import Shell
from feo_services.runtime.ticks import Schedule
from private_bus import eventually, idle_rig


class ObedientCore:
    subscriptions = (Command,)
    tick_period_s = 0.005

    def __init__(self):
        self.commands = []

    def on_message(self, message, now_s):
        self.commands.append(message)
        return [Ack(request_id=message.request_id, accepted=True)]

    def tick(self, now_s):
        return [Event(service="streamer", level="info", text="tick")]


def assignment(bus, **fields):
    flight = Flight(ScenarioFiles("", ""), idle_rig())
    return Assignment("streamer", flight, str(bus.addresses.folder), **fields)


@contextmanager
def running(bus, **fields):
    core, done = ObedientCore(), threading.Event()

    def serve():
        with Shell(assignment(bus, **fields)) as shell:
            shell.run(core, until=done.is_set)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield core
    finally:
        done.set()
        thread.join(20)


def test_a_stall_skips_and_counts_ticks_instead_of_running_them_back_to_back():
    schedule = Schedule(0.1, 0.0)
    assert [schedule.take(now_s) for now_s in (0.0, 0.05, 0.12, 0.55, 0.56, 0.61)] == [1, 0, 1, 1, 0, 1]
    assert schedule.missed == 3


@given(st.lists(st.floats(0, 1), min_size=1))
def test_deadlines_stay_on_their_grid(steps_s):
    schedule, now_s, taken = Schedule(0.125, 0.0), 0.0, 0
    for step_s in steps_s:
        now_s += step_s
        taken += schedule.take(now_s)
        assert now_s < schedule.due_s <= now_s + 0.125
    assert schedule.due_s == 0.125 * (taken + schedule.missed)


def test_nothing_is_published_before_the_recorder_listens(bus):
    with running(bus, listeners=("recorder",)):
        eventually((bus.addresses.folder / "streamer.pub").exists)
        recorder = Subscriber(bus, [Event, Health], "recorder")
        messages = []
        eventually(lambda: messages.extend(recorder.receive()) or len(messages) > 2)
    assert (messages[0].state, messages[0].pid) == ("ready", os.getpid())
    assert [message.seq for message in messages[:3]] == [0, 0, 1]


def test_a_request_is_published_as_the_core_got_it(bus):
    recorder = Subscriber(bus, [Command], "recorder")
    with running(bus, listeners=("recorder",)) as core:
        assert bus.ask(Command(request_id="one", action="hold", time_s=-5.0), 20).accepted
        assert eventually(lambda: list(recorder.receive())) == core.commands
    assert core.commands[0].run != 0 and core.commands[0].time_s > 0


def test_the_go_waits_for_the_launcher_and_its_death_means_land(bus):
    lifeline, launcher = os.pipe()
    with running(bus, lifeline=lifeline) as core:
        assert "still starting" in bus.ask(Command(request_id="early", action="go"), 20).reason
        os.write(launcher, b"\1")
        assert bus.ask(Command(request_id="allowed", action="go"), 20).accepted
        os.close(launcher)
        eventually(lambda: len(core.commands) > 1)
    os.close(lifeline)
    assert [command.action for command in core.commands] == ["go", "land"]


def test_a_service_cannot_run_twice(bus):
    with Shell(assignment(bus)), pytest.raises(InputError, match="already runs"), Shell(assignment(bus)):
        pass


@pytest.mark.parametrize("action", ["go", "resume", "home", "hold", "land", "stop"])
def test_only_a_command_that_ends_motion_is_obeyed_after_its_sender_gave_up(bus, action):
    is_stalled, awake = threading.Event(), threading.Event()
    with running(bus) as core:
        assert bus.ask(Command(request_id="before", action=action), 20).accepted
        core.tick = lambda _now_s: is_stalled.set() or (awake.wait(20) and ())
        assert is_stalled.wait(20)
        with pytest.raises(FeoError, match="did not answer"):
            bus.ask(Command(request_id="unanswered", action=action), 0.1)
        awake.set()
        assert bus.ask(Command(request_id="after", action=action), 20).accepted
    obeyed = [command.request_id for command in core.commands]
    assert ("unanswered" in obeyed) == (action in ("hold", "land", "stop"))


def test_a_message_that_is_too_large_to_publish_becomes_a_warning(bus):
    recorder, messages = Subscriber(bus, [Event, Health], "recorder"), []
    with running(bus, listeners=("recorder",)) as core:
        core.tick = lambda _now_s: [Event(service="streamer", level="info", text="x" * MAX_MESSAGE_BYTES)]
        eventually(lambda: messages.extend(recorder.receive()) or any("dropped" in str(m) for m in messages))
    assert any(isinstance(each, Event) and "topic event has 8,000," in each.text for each in messages)
    assert any(isinstance(each, Health) and each.bad_messages for each in messages)
