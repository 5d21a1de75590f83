"""Plays messages onto a private bus, for dashboards and for a live planner.

No streamer is started, and the bus belongs to made-up vehicles, so nothing played can reach a radio.
"""

import secrets
import signal
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import msgspec

from feo_rt.config.rig import Network, Rig
from feo_rt.errors import InputError
from feo_rt.model.scenario import Scenario
from feo_services.bus.pubsub import Publisher, Subscriber
from feo_services.launcher.processes import ProcessGroup, Worker
from feo_services.launcher.stage import Stage
from feo_services.messages.base import Health, Message
from feo_services.messages.flight import Assignment, Flight
from feo_services.messages.planner import MapState, MapUpdate, Memory, Plan, Replan
from feo_services.messages.streamer import Command, Status
from feo_tools.dashboard.screen import Screen, open_screen
from feo_tools.replay.stand_in import StandIn

Timed = Iterable[tuple[float, Message]]  # each message with its time of arrival

_STEP_S = 0.02
_BURST = 200  # messages sent before our own subscriber is read, whose queue would otherwise overflow
_PLANNER_OUTPUT = (Plan, Replan, Memory, MapState)
_TIME_FIELDS = ("time_s", "last_measured_s", "start_time_s", "state_time_s")
_PARTING = 0.15  # of the workspace's width


class PlayOptions(NamedTuple):
    speed: float = 1.0
    from_s: float = 0.0
    live_planner: bool = False
    headless: bool = False


def harmless_rig(rig: Rig) -> Rig:
    """Addresses that no driver knows and no other flight has, on this machine alone."""
    token = secrets.token_hex(8)
    vehicles = [msgspec.structs.replace(v, uri=f"playback://{token}/{i}") for i, v in enumerate(rig.vehicles)]
    return msgspec.structs.replace(rig, vehicles=tuple(vehicles), network=Network())


def play(timed: Timed, scenario: Scenario, rig: Rig, options: PlayOptions) -> dict[str, Any]:
    """Ctrl-C or q ends the playback early."""
    flight = Flight(scenario.files, harmless_rig(rig), playback=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        stage = stack.enter_context(Stage(flight))
        screen = stack.enter_context(
            open_screen(scenario, rig, options.headless, commands=False, can_quit=True)
        )
        player = _Player(stage, screen, scenario, options)
        with suppress(KeyboardInterrupt):
            if options.live_planner:
                player.start_planner(stack)
            player.run(_from_time(timed, options.from_s))
    return {"messages": player.messages, "plans": player.plans, "identical": None}


def _from_time(timed: Timed, from_s: float) -> Timed:
    """What was skipped still decides which map is in force."""
    first_s, length_s, started = None, 0.0, False
    maps: list[Message] = []
    for arrival_s, message in timed:
        first_s = arrival_s if first_s is None else first_s
        length_s = arrival_s - first_s
        if length_s >= from_s:
            yield from ((arrival_s, skipped) for skipped in maps)
            maps, started = [], True
            yield arrival_s, message
        elif isinstance(message, MapState):
            maps = [*(skipped for skipped in maps if isinstance(skipped, MapUpdate)), message]
        elif isinstance(message, MapUpdate):
            maps = [message] if message.action == "replace" else [*maps, message]
    if not started:
        raise InputError(f"the recording ends at {length_s:.1f} s", "Give an earlier time.", place="--from")


class _Player:
    def __init__(self, stage: Stage, screen: Screen, scenario: Scenario, options: PlayOptions) -> None:
        self.messages = self.plans = 0
        self._stage, self._screen, self._options = stage, screen, options
        self._publisher = Publisher(stage.bus, "launcher")
        self._subscriber = Subscriber(stage.bus, screen.subscriptions, "playback")
        self._publisher.await_listeners(["playback"], 5.0)
        width_m = scenario.spec.workspace.upper[0] - scenario.spec.workspace.lower[0]
        self._stand_ins = {index: StandIn(_PARTING * width_m) for index in range(scenario.vehicle_count)}
        self._planner: Worker | None = None
        self._served_s = 0.0

    def start_planner(self, stack: ExitStack) -> None:
        group = ProcessGroup(self._stage.addresses.folder, ())
        stack.callback(group.close)
        self._planner = group.spawn(
            Assignment("planner", self._stage.flight, str(self._stage.addresses.folder))
        )
        stack.callback(self._planner.close, 2.0)
        stack.callback(self._planner.terminate)
        self._screen.note("starting the planner")
        while "planner" not in self._publisher.listeners():
            self._serve()
            time.sleep(_STEP_S)

    def run(self, timed: Timed) -> None:
        origins: tuple[float, float] | None = None  # one instant, on the recorded clock and on ours
        for arrival_s, message in timed:
            origins = origins or (arrival_s, time.monotonic())
            while (wait_s := self._our_time_s(arrival_s, origins) - time.monotonic()) > 0:
                time.sleep(min(wait_s, _STEP_S))
                self._serve_if_due()
            times_s = {
                field: self._our_time_s(time_s, origins)
                for field in _TIME_FIELDS
                if (time_s := getattr(message, field, None)) is not None
            }
            self._send(msgspec.structs.replace(message, **times_s))
            self._serve_if_due()
        time.sleep(5 * _STEP_S)
        self._serve()

    def _our_time_s(self, recorded_s: float, origins: tuple[float, float]) -> float:
        return origins[1] + (recorded_s - origins[0]) / self._options.speed

    def _send(self, message: Message) -> None:
        if isinstance(message, Command):
            self._screen.note(f"the operator said {message.action}")
            return
        if self._planner is not None:
            if isinstance(message, _PLANNER_OUTPUT) or (
                isinstance(message, Health) and message.service == "planner"
            ):
                return
            if isinstance(message, MapUpdate):
                self._stage.bus.tell(message)
                return
            if isinstance(message, Status) and message.vehicle in self._stand_ins:
                message = self._stand_ins[message.vehicle].rewrite(message)
        self._publisher.send(message)
        self.messages += 1

    def _serve_if_due(self) -> None:
        if time.monotonic() - self._served_s >= _STEP_S or self.messages % _BURST == 0:
            self._serve()

    def _serve(self) -> None:
        now_s = self._served_s = time.monotonic()
        if self._planner is not None and self._planner.exit_status is not None:
            raise self._planner.failure()
        self._stage.bus.answers()
        for message in self._subscriber.drain():
            self._screen.feed(message, now_s)
            if isinstance(message, Plan):
                self.plans += 1
                if self._planner is not None:
                    self._stand_ins[message.vehicle].accept(message)
        self._screen.update(now_s)
