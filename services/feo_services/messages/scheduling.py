"""Optional help from the kernel's scheduler for the processes between a pose and the radio."""

import os

import msgspec

_PRIORITY = 10  # above all ordinary work, below the kernel's interrupt threads


class Scheduling(msgspec.Struct, frozen=True):
    pin: bool = False  # keep the last processor for the urgent processes
    realtime: bool = False

    def apply(self, urgent: bool) -> list[str]:
        """To the calling thread and those it starts later. Returns what was refused, and why."""
        refused = []
        if self.pin:
            processors = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
            if len(processors) < 2:
                refused.append("no pinning: it needs Linux and two processors")
            else:
                os.sched_setaffinity(0, processors[-1:] if urgent else processors[:-1])
        if self.realtime and urgent:
            try:
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
            except (AttributeError, OSError):
                refused.append(
                    f"no real-time priority: it needs Linux and `ulimit -r` of {_PRIORITY} or more"
                )
        return refused
