"""How far outside the fence a vehicle may come down, and which promises a flight cannot make.

The factors are rounded up from flights in the simulator and against the real firmware.
"""

import math
from typing import NamedTuple

import numpy as np

from feo_rt.config.airframes import Airframe
from feo_rt.config.decks import Deck
from feo_rt.config.thresholds import THRESHOLDS, Thresholds
from feo_rt.safety import manoeuvres
from feo_rt.safety.airspace import Airspace
from feo_rt.safety.descent import BLIND_PATIENCE_S
from feo_rt.safety.trust import patience_s

SOFT_FROM_M = 3.0  # from any higher, a blind touchdown may exceed 1 m/s

_UNSEEN_MPS2 = 0.07  # draughts, and the tilt error that they leave
_DRAG_DOUBT = 0.2  # of the airframe's drag
_COAST_S = 0.6  # a vehicle that hears nothing more goes on for about this much of its speed
_COAST_SLACK_M = 0.2
_UNKNOWN_DRAG_S = 0.4  # of the speed: the estimate of firmware that cannot be told the drag runs ahead
_FLARE_S = 0.5  # the end of a blind descent, by which it has stopped sideways
_STEP_M = 0.05
_GROUND_SAMPLES = 20


class Margin(NamedTuple):
    distance_m: float
    advice: str  # what would shrink it, and when it does not hold


def margin(
    airspace: Airspace,
    airframe: Airframe,
    knows_drag: bool,
    is_team: bool,
    may_tip: bool = False,
    deck: Deck | None = None,
) -> Margin:
    """`knows_drag`: the firmware's filter allows for the airframe's drag."""
    speed_mps, height_m = airspace.top_speed_mps, _greatest_height_m(airspace)

    def distance_m(speed_mps: float, height_m: float, knows_drag: bool) -> float:
        worst_m = max(
            _blind_m(airspace, airframe, speed_mps, height_m, deck), _coasting_m(airspace, speed_mps)
        )
        worst_m += deck.worst_error_m if deck else 0.0
        worst_m += 0.0 if knows_drag else _UNKNOWN_DRAG_S * speed_mps
        return round(_STEP_M * math.ceil(worst_m / _STEP_M), 2)

    stated_m = distance_m(speed_mps, height_m, knows_drag)
    options = {
        "firmware 2026.04 or later": distance_m(speed_mps, height_m, True),
        f"a ceiling {height_m / 2:.1f} m lower": distance_m(speed_mps, height_m / 2, knows_drag),
        f"limits.speed = {speed_mps / 2:.1f}": distance_m(speed_mps / 2, height_m, knows_drag),
    }
    gains = [f"{less_m:.2f} m with {what}" for what, less_m in options.items() if less_m < stated_m]
    lines = [f"It would be {', or '.join(gains)}."] if gains else []
    last_case = (
        f"one of the {deck.stations} is moved in flight"
        if deck
        else "a mocap lag begins or ends while the vehicle hovers or moves slowly"
    )
    lines.append(
        "The margin and a landing under 1 m/s are not assured for a gust during a radio outage, a stall or a"
        f" blind landing, for outages or stalls while there is no position, or if {last_case}."
    )
    if may_tip:
        lines.append("On this firmware, an outage or a stall may turn the vehicle over: update it.")
    if height_m > SOFT_FROM_M:
        lines.append(f"From over {SOFT_FROM_M:g} m, a landing without a position may be harder than 1 m/s.")
    if airspace.has_zones and stated_m > airspace.margin_m:
        lines.append(
            f"A vehicle may end {stated_m - airspace.margin_m:.2f} m inside a zone; raise keep_out.margin."
        )
    if airspace.has_low_zones:
        lines.append(
            "One that loses its position above a zone may land harder than 1 m/s, and lands on the zone"
            f" if no clear spot is within {BLIND_PATIENCE_S:g} s."
        )
    if is_team:
        lines.append("Vehicles that are blind or out of reach may drift as far towards each other.")
    return Margin(stated_m, " ".join(lines))


def _greatest_height_m(airspace: Airspace) -> float:
    x_m, y_m = np.meshgrid(*np.linspace(airspace.lower_m[:2], airspace.upper_m[:2], _GROUND_SAMPLES).T)
    return float(airspace.upper_m[2] - airspace.surface.height(x_m.ravel(), y_m.ravel()).min())


def _blind_m(
    airspace: Airspace, airframe: Airframe, speed_mps: float, height_m: float, deck: Deck | None
) -> float:
    """The estimate drifts while the vehicle brakes and waits, and all the way down."""
    limits = Thresholds.for_deck(deck) if deck else THRESHOLDS
    stale_s = limits.position_stale_s
    braking_s = speed_mps / float(airspace.acceleration_mps2[:2].min())
    waiting_s = patience_s(height_m, limits) + manoeuvres.blind_descent_s(airspace, height_m)
    blind_s = max(waiting_s, stale_s + braking_s + _FLARE_S)  # it sinks while it brakes
    if airspace.has_low_zones:  # it stops, and then makes for a clear spot
        blind_s = blind_s + BLIND_PATIENCE_S
    # The doubt about the drag builds up on the way to a stop, and then acts for the time that is left.
    coasting_m, braking_m = speed_mps * stale_s, 0.5 * speed_mps * braking_s
    drag_ms = coasting_m * (blind_s - stale_s / 2)
    drag_ms += braking_m * (blind_s - stale_s - braking_s / 3)
    drag_m = _DRAG_DOUBT * airframe.drag_ns_per_m / airframe.mass_kg * drag_ms
    return drag_m + 0.5 * _UNSEEN_MPS2 * blind_s**2 + (deck.speed_error_mps * blind_s if deck else 0.0)


def _coasting_m(airspace: Airspace, speed_mps: float) -> float:
    """The link goes just as it should begin to brake, at the speed for which that is worst."""
    braking_mps2 = float(airspace.acceleration_mps2[:2].max())
    worst_mps = min(speed_mps, _COAST_S * braking_mps2)
    return _COAST_SLACK_M + worst_mps * (_COAST_S - 0.5 * worst_mps / braking_mps2)
