"""How each vehicle came down, and why."""

from typing import NamedTuple

from feo_rt.safety.faults import RULES, Action, Fault
from feo_rt.safety.machine import AIRBORNE
from feo_rt.safety.phases import Landing, Outcome, Phase
from feo_tools.report.history import History, Stretch, VehicleHistory
from feo_tools.report.wording import fault_words, phase_words, sentence

_COMING_DOWN = (Phase.LAND, Phase.DESCEND, Phase.TOUCHDOWN)
_AT_THE_GROUND_M = 0.3
_CRASH_MPS = 2.0
_TICK_S = 0.1  # Faults and phases are known only as often as the status is sent.


class Ending(NamedTuple):
    style: str  # good, warning, bad or plain
    how: str  # follows "Vehicle 0"
    details: str  # full sentences


def ending_of(history: History, vehicle: VehicleHistory) -> Ending:
    status, flew = vehicle.status, any(stretch.name in AIRBORNE for stretch in vehicle.phases)
    if status is None:
        return Ending("plain", "has not been heard from" if history.is_live else "is not in this log", "")
    why = _why(vehicle)
    # While the radio is silent, the streamer judges a landing only seconds after it has happened.
    has_crashed = _saw_fall(history, vehicle) and vehicle.fall.speed_mps > _CRASH_MPS
    if status.landing is Landing.FELL or (status.landing is None and why and has_crashed):
        details = [why] if why else []
        if any(fault.name == Fault.LINK_LOST for fault in vehicle.faults):
            details.append("With no setpoints to follow, the firmware stops the motors.")
        if _saw_fall(history, vehicle):
            details.append(f"It hit the ground at {vehicle.fall.speed_mps:.1f} m/s or more.")
        return Ending("bad", "fell", " ".join([*details, "Check it for damage before it flies again."]))
    if status.landing is Landing.BLIND:
        return Ending(
            "warning", "landed blind", f"{why} It came down without a position, so nothing saw it land."
        )
    if status.landing is Landing.SOFT:
        return Ending("good" if status.outcome is Outcome.COMPLETED else "warning", "landed softly", why)
    if history.is_live:
        now = " ".join(sentence(fault_words(fault)) for fault in status.faults)
        state = "is in the air" if status.phase in AIRBORNE else "is on the ground"
        return Ending("warning" if now else "plain", f"{state}: {phase_words(status.phase)}", now)
    if status.phase in AIRBORNE:
        unknown = "Nothing shows that it landed. If nothing steered it after that, it fell."
        return Ending("bad", "was in the air when the record ends", f"{why} {unknown}".strip())
    if not flew:
        return Ending("warning", "did not take off", history.summary.refusal or why)
    return Ending("plain", "is down", f"{why} The log does not say how it landed.".strip())


def flown_phases(history: History, vehicle: VehicleHistory) -> list[Stretch]:
    """The phases as they turned out. A vehicle that fell did not land, whatever it was being told to do."""
    phases = [
        Stretch(phase_words(each.name), each.since_s, each.until_s, each.name) for each in vehicle.phases
    ]
    landing = vehicle.status.landing if vehicle.status else None
    down_s = next((each.since_s for each in phases if each.style in (Phase.TOUCHDOWN, Phase.DONE)), None)
    if landing is None or down_s is None:
        return phases
    if landing is Landing.FELL and _saw_fall(history, vehicle):
        down_s = min(down_s, vehicle.fall.since_s)
    name = {Landing.SOFT: "landed softly", Landing.BLIND: "landed blind", Landing.FELL: "fell"}[landing]
    last, before = (
        Stretch(name, down_s, phases[-1].until_s, landing),
        [p for p in phases if p.since_s < down_s],
    )
    for phase in before:
        phase.until_s = min(phase.until_s, down_s)
        if landing is Landing.FELL and phase.style == Phase.LAND:
            phase.name, phase.style = "told to land", Phase.HOLD
    return [*before, last]


def _saw_fall(history: History, vehicle: VehicleHistory) -> bool:
    x_m, y_m, z_m = vehicle.fall.last_m
    return (
        vehicle.fall.speed_mps > 0 and z_m < history.scenario.surface.height_at(x_m, y_m) + _AT_THE_GROUND_M
    )


def _why(vehicle: VehicleHistory) -> str:
    """The faults that ended the flight, in their order. Those that it merely paused for are left out."""
    assert vehicle.status is not None
    began_s = next((each.since_s for each in vehicle.phases if each.name in _COMING_DOWN), None)
    names = [fault.name for fault in vehicle.faults if _ends_flight(fault, began_s)]
    if not names and began_s is not None and vehicle.status.outcome is not Outcome.COMPLETED:
        names = [fault.name for fault in vehicle.faults if fault.since_s <= began_s <= fault.until_s]
    reasons = [sentence(fault_words(name)) for name in dict.fromkeys(names)]
    if vehicle.status.mistake:
        reasons.append(sentence(vehicle.status.mistake))
    if vehicle.was_recalled:
        reasons.insert(0, "The operator called it home.")
    elif vehicle.was_complete:
        reasons.insert(0, "The search was over.")
    return " ".join(reasons)


def _ends_flight(fault: Stretch, landing_s: float | None) -> bool:
    rule = next((rule for name, rule in RULES.items() if name == fault.name), None)
    if rule is None:
        return False
    lasted = min(fault.until_s, landing_s or fault.until_s) - fault.since_s >= rule.land_after_s - _TICK_S
    return rule.action >= Action.LAND or lasted or fault.name == Fault.BATTERY_RESERVE
