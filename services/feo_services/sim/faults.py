"""Faults of a simulated flight, and how they are written: KIND[=SIZE][:VEHICLE]@[PHASE:]T[+D[/P]]."""

import difflib
import math
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple, cast

import msgspec
import numpy as np

from feo_rt.errors import InputError
from feo_services.messages.base import ALL_VEHICLES
from feo_services.messages.planner import Plan
from feo_services.messages.streamer import Status

Onset = Literal["power-on", "takeoff", "search", "land"]
PositionSource = Literal["mocap", "lighthouse", "loco"]

MOCAP_KINDS = ("mocap-loss", "mocap-freeze", "mocap-jump", "mocap-flip", "mocap-delay", "marker-swap")
MISTAKES = ("spare-body", "crossed-bodies", "body-turned", "attitude-flicker", "single-marker", "slow-mocap")
DECK_KINDS, DECK_MISTAKES = ("station-loss", "positioning-loss"), ("no-geometry", "station-moved")
CAMERA_LOSS = "camera-loss"
CAMERA_KINDS = (CAMERA_LOSS, "kill-camera")  # only a flight with `--camera` has one
_ANY_LAB_KINDS = ("link-loss", "packet-loss", "battery-low", "gust")
PHYSICAL_KINDS = (*MOCAP_KINDS, *DECK_KINDS, *_ANY_LAB_KINDS, CAMERA_LOSS, *MISTAKES, *DECK_MISTAKES)
USB_ERROR = "usb-error"  # it stands apart from the others, since only a flight with `--radio` has a dongle
KILLABLE_SERVICES = ("mocap", "planner", "streamer", "recorder", "belief")
PROCESS_KINDS = (
    *("planner-hang", "planner-nan", "streamer-hang", "host-stall"),
    *(f"kill-{name}" for name in KILLABLE_SERVICES),
)
FAULT_KINDS = (*MOCAP_KINDS, *_ANY_LAB_KINDS, *PROCESS_KINDS)  # those with a time, in a lab with mocap
_DECK_FAULT_KINDS = (*DECK_KINDS, *(kind for kind in FAULT_KINDS if kind not in (*MOCAP_KINDS, "kill-mocap")))
_UNTIMED_KINDS = (*MISTAKES, *DECK_MISTAKES)


class _Size(NamedTuple):
    usual: float
    most: float
    unit: str


_SIZES = {
    "mocap-jump": _Size(0.5, 100, "metres"),
    "mocap-delay": _Size(0.1, 10, "seconds"),
    "slow-mocap": _Size(0.125, 10, "seconds"),
    "packet-loss": _Size(0.2, 1, "as a share"),
    "gust": _Size(3.0, 30, "metres a second"),
    "body-turned": _Size(90.0, 360, "degrees"),
    "attitude-flicker": _Size(90.0, 360, "degrees"),
    "single-marker": _Size(0.0, 360, "degrees"),  # the constant yaw that is streamed
    "station-moved": _Size(10.0, 180, "degrees"),
}
_LEAST_PAUSE_S = 0.05
_NUMBER = r"(?:\d{1,9}(?:\.\d*)?|\.\d+)"
_TIME = rf"@(?:(takeoff|search|land):)?({_NUMBER})(?:\+({_NUMBER})(?:/({_NUMBER}))?)?"
_FORM = re.compile(rf"([^:@=]+)(?:=({_NUMBER}))?(?::(\d{{1,4}}))?(?:{_TIME})?")
_FORM_FIX = (
    "Write KIND@T or KIND@T+D, with T and D in seconds and not negative, as in mocap-loss@3+0.5. "
    "KIND@takeoff:T and KIND@land:T count from those phases."
)


class InjectedFault(msgspec.Struct, frozen=True):
    kind: str
    start_s: float  # after the onset
    duration_s: float = math.inf
    vehicle: int = ALL_VEHICLES
    onset: Onset = "search"
    size: float | None = None  # None: the usual one
    period_s: float = math.inf  # it comes again and again, until the flight is over

    def __str__(self) -> str:
        name = self.kind + ("" if self.size is None else f"={self.size:g}")
        name += "" if self.vehicle == ALL_VEHICLES else f":{self.vehicle}"
        if self.onset == "power-on":
            return name
        onset = "" if self.onset == "search" else f"{self.onset}:"
        duration = "" if math.isinf(self.duration_s) else f"+{self.duration_s:g}"
        period = "" if math.isinf(self.period_s) else f"/{self.period_s:g}"
        return f"{name}@{onset}{self.start_s:g}{duration}{period}"

    @property
    def amount(self) -> float:
        """Its size, given or usual; 0 for a kind that has none."""
        if self.size is not None:
            return self.size
        return _SIZES[self.kind].usual if self.kind in _SIZES else 0.0

    def repeats(self) -> list["InjectedFault"]:
        """Its next occurrence, if it has one."""
        again = msgspec.structs.replace(self, start_s=self.start_s + self.period_s)
        return [again] if math.isfinite(self.period_s) else []

    def strikes(self, vehicle: int) -> bool:
        return self.vehicle in (vehicle, ALL_VEHICLES)


def parse_fault(text: str, vehicle_count: int = 1) -> InjectedFault:
    def refusal(cause: str, fix: str) -> InputError:
        return InputError(cause, fix, place=f"fault {text!r}")

    match = _FORM.fullmatch(text.strip().lower())
    if match is None:
        raise refusal("not understood", _FORM_FIX)
    kind, size, vehicle, onset, start, duration, period = match.groups()
    if kind not in (kinds := (*FAULT_KINDS, *DECK_KINDS, *CAMERA_KINDS, USB_ERROR, *_UNTIMED_KINDS)):
        nearest = "".join(f"Did you mean {k}? " for k in difflib.get_close_matches(kind, kinds, 1))
        raise refusal("unknown kind", f"{nearest}The kinds are {', '.join(kinds)}.")
    if start is None and kind not in _UNTIMED_KINDS:
        raise refusal("not understood", _FORM_FIX)
    if start is not None and kind in _UNTIMED_KINDS:
        raise refusal("this mistake is there from power-on", f"Write {kind} with no time.")
    if size is not None and kind not in _SIZES:
        raise refusal("this kind has no size", f"Leave out '={size}'. These have one: {', '.join(_SIZES)}.")
    if size is not None and float(size) > _SIZES[kind].most:
        raise refusal("it is too large", f"Give up to {_SIZES[kind].most:g} ({_SIZES[kind].unit}).")
    if vehicle is not None and kind in (*PROCESS_KINDS, "kill-camera"):
        raise refusal("a service serves all vehicles", f"Leave out ':{vehicle}'.")
    if vehicle is not None and kind == USB_ERROR:
        raise refusal("the Crazyradio serves all vehicles", f"Leave out ':{vehicle}'.")
    if vehicle is not None and int(vehicle) >= vehicle_count:
        raise refusal("no such vehicle", f"Vehicles count from 0 to {vehicle_count - 1}.")
    if duration is not None and float(duration) == 0:
        raise refusal("it lasts no time", "Give D above 0, or none for a lasting fault.")
    if period is not None and round(float(period) - float(duration), 9) < _LEAST_PAUSE_S:
        raise refusal(
            "it comes again before it is over", f"In +D/P, give P at least {_LEAST_PAUSE_S} s above D."
        )
    return InjectedFault(
        kind,
        float(start or 0),
        math.inf if duration is None else float(duration),
        ALL_VEHICLES if vehicle is None else int(vehicle),
        "power-on" if start is None else cast(Onset, onset or "search"),
        None if size is None else float(size),
        math.inf if period is None else float(period),
    )


def parse_faults(text: str, vehicle_count: int) -> list[InjectedFault]:
    """Faults joined by commas, or `none`."""
    return (
        []
        if text.strip().lower() == "none"
        else [parse_fault(part, vehicle_count) for part in text.split(",")]
    )


def fault_kinds(positioning: PositionSource) -> tuple[str, ...]:
    """The kinds with a time that can strike such a lab."""
    return FAULT_KINDS if positioning == "mocap" else _DECK_FAULT_KINDS


def mistakes(positioning: PositionSource) -> tuple[str, ...]:
    return MISTAKES if positioning == "mocap" else DECK_MISTAKES


def refuse_unfit_faults(faults: Iterable[InjectedFault], positioning: PositionSource) -> None:
    """A fault of equipment that the lab does not have would pass for one that was survived."""
    for fault in faults:
        if fault.kind in (*fault_kinds(positioning), *mistakes(positioning), *CAMERA_KINDS, USB_ERROR):
            continue
        if positioning == "mocap":
            cause, fix = "this lab has mocap", 'Give a --setup with positioning = "lighthouse" or "loco".'
        else:
            cause, fix = "this lab has no mocap", f"Use {', '.join(DECK_KINDS + DECK_MISTAKES)}."
        raise InputError(cause, fix, place=f"fault '{fault}'")


def refuse_camera_faults(faults: Iterable[InjectedFault], has_camera: bool) -> None:
    for fault in faults:
        if fault.kind in CAMERA_KINDS and not has_camera:
            raise InputError("this flight has no camera", "Add --camera.", place=f"fault '{fault}'")


def refuse_usb_errors(faults: Iterable[InjectedFault]) -> None:
    """For a flight without a simulated Crazyradio."""
    for fault in faults:
        if fault.kind == USB_ERROR:
            fix = "Give it to `feo fly --sim --radio`. Anywhere else, link-loss is the nearest."
            raise InputError("this flight has no Crazyradio", fix, place=f"fault '{fault}'")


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
