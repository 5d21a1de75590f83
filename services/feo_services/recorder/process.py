"""The recorder service: every topic into one log. A failing disk costs the log, never the flight."""

from collections.abc import Callable, Sequence
from pathlib import Path

from feo_rt.errors import FeoError
from feo_services.log.writer import FLUSH_PERIOD_S, LogWriter, default_log_path
from feo_services.messages.base import Event, Message
from feo_services.messages.topics import TOPICS
from feo_services.runtime.shell import Shell


class RecorderCore:
    """`report` is told why the log cannot be written, and "" once it can be again."""

    subscriptions = tuple(topic.schema for topic in TOPICS)
    tick_period_s = FLUSH_PERIOD_S

    def __init__(self, writer: LogWriter, report: Callable[[str], None]) -> None:
        self._writer, self._report = writer, report
        self._failing = False

    def on_message(self, message: Message, now_s: float) -> Sequence[Message]:
        self._writer.add(message, now_s)
        return ()

    def tick(self, now_s: float) -> Sequence[Message]:
        try:
            written = self._writer.flush()
        except OSError as error:
            if self._failing:
                return ()
            self._failing = True
            text = f"cannot write {self._writer.path}: {error.strerror}"
            self._report(text)
            return [Event(service="recorder", level="warning", text=text)]
        if not (self._failing and written):
            return ()
        self._failing = False
        self._report("")
        return [Event(service="recorder", level="info", text="the log is being written again")]


def serve(shell: Shell) -> None:
    flight = shell.flight
    path = Path(flight.log_path) if flight.log_path else default_log_path(flight.scenario.name)
    try:
        with LogWriter(path, flight.scenario, flight.rig, flight.flight_id) as writer:
            shell.run(RecorderCore(writer, lambda cause: shell.report("failed" if cause else "ready", cause)))
    except OSError as error:
        raise FeoError(
            f"cannot write {path}: {error.strerror}. Check the free space and permissions."
        ) from error
