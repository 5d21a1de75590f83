"""Faults that can be injected into a simulated flight, and how they are written: KIND[:VEHICLE]@T[+D]."""

import difflib
import math
import re

import msgspec
import numpy as np

from feo_rt.errors import InputError
from feo_services.messages.base import ALL_VEHICLES
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import Status

MOCAP_KINDS = ("mocap-loss", "mocap-freeze", "mocap-jump", "mocap-flip", "mocap-delay")
PHYSICAL_KINDS = (*MOCAP_KINDS, "link-loss", "packet-loss", "battery-low", "gust")  # the simulator's part
KILLABLE_SERVICES = ("mocap", "planner", "streamer", "recorder", "belief")
PROCESS_KINDS = ("planner-hang", "planner-nan", *(f"kill-{name}" for name in KILLABLE_SERVICES))
FAULT_KINDS = PHYSICAL_KINDS + PROCESS_KINDS

_NUMBER = r"(?:\d{1,9}(?:\.\d*)?|\.\d+)"
_FORM = re.compile(rf"([^:@]+)(?::(\d{{1,4}}))?@({_NUMBER})(?:\+({_NUMBER}))?")


class InjectedFault(msgspec.Struct, frozen=True):
    kind: str
    start_s: float  # after the search began
    duration_s: float = math.inf
    vehicle: int = ALL_VEHICLES

    def __str__(self) -> str:
        vehicle = "" if self.vehicle == ALL_VEHICLES else f":{self.vehicle}"
        duration = "" if math.isinf(self.duration_s) else f"+{self.duration_s:g}"
        return f"{self.kind}{vehicle}@{self.start_s:g}{duration}"


def parse_fault(text: str, vehicle_count: int = 1) -> InjectedFault:
    place = f"fault {text!r}"
    match = _FORM.fullmatch(text.strip().lower())
    if match is None:
        fix = "Write KIND@T or KIND@T+D, with T and D in seconds and not negative, as in mocap-loss@3+0.5."
        raise InputError("not understood", fix, place=place)
    kind, vehicle, start, duration = match.groups()
    if kind not in FAULT_KINDS:
        nearest = "".join(f"Did you mean {k}? " for k in difflib.get_close_matches(kind, FAULT_KINDS, 1))
        raise InputError("unknown kind", f"{nearest}The kinds are {', '.join(FAULT_KINDS)}.", place=place)
    if vehicle is not None and kind in PROCESS_KINDS:
        raise InputError("a service serves all vehicles", f"Leave out ':{vehicle}'.", place=place)
    if vehicle is not None and int(vehicle) >= vehicle_count:
        raise InputError("no such vehicle", f"Vehicles count from 0 to {vehicle_count - 1}.", place=place)
    if duration is not None and float(duration) == 0:
        raise InputError("it lasts no time", "Give D above 0, or none for a lasting fault.", place=place)
    return InjectedFault(
        kind,
        float(start),
        math.inf if duration is None else float(duration),
        ALL_VEHICLES if vehicle is None else int(vehicle),
    )


def parse_faults(text: str, vehicle_count: int) -> list[InjectedFault]:
    """Faults joined by commas, or `none`."""
    return (
        []
        if text.strip().lower() == "none"
        else [parse_fault(part, vehicle_count) for part in text.split(",")]
    )


def forged_plan(last: Plan, status: Status, now_s: float) -> Plan:
    """What `planner-nan` sends: a timely successor to the last plan, full of NaN. It is not stamped."""
    return msgspec.structs.replace(
        last,
        time_s=0.0,
        plan_id=last.plan_id + 1,
        epoch=status.epoch,
        start_time_s=now_s + 0.1,
        controls=np.full(len(last.controls) // 8, np.nan, "<f8").tobytes(),
    )
