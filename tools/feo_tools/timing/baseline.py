"""What the machine itself can do, measured while the pipeline runs."""

import json
import subprocess
import sys
import tempfile
from typing import Any, Self

import msgspec

from feo_rt.config.rig import Rig
from feo_services.bus.flights import runtime_root
from feo_services.messages.scheduling import Scheduling
from feo_tools.timing.probe import ProbeTask


class Baseline:
    """The probes are scheduled as the streamer is. `load` more processes keep a processor each busy."""

    def __init__(self, rig: Rig, scheduling: Scheduling, load: int) -> None:
        self._folder = tempfile.TemporaryDirectory(dir=runtime_root())
        address = f"ipc://{self._folder.name}/hop"
        orders = [
            ProbeTask("timer", 1 / rig.rates.setpoint_hz, address, scheduling),
            ProbeTask("receiver", 0.0, address, scheduling),
            ProbeTask("sender", 1 / rig.position_hz, address, scheduling),
            *[ProbeTask("load", 0.0, address, Scheduling())] * load,
        ]
        self._probes = [
            subprocess.Popen(
                [sys.executable, "-P", "-m", "feo_tools.timing.probe", msgspec.json.encode(order)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
                process_group=0,
            )
            for order in orders
        ]

    def start(self) -> None:
        for probe in self._probes:
            if probe.stdin is not None:
                probe.stdin.write(b"\1")

    def finish(self) -> dict[str, Any]:
        timer, hop = (json.loads(probe.communicate()[0]) for probe in self._probes[:2])
        return {"timer_period_ms": timer["ms"], "zeromq_hop_ms": hop["ms"], "refused": timer["refused"]}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for probe in self._probes:
            with probe:
                probe.kill()
        self._folder.cleanup()
