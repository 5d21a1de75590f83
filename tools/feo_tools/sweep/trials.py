"""What a seed of the safety campaign stands for: a lab, a way of flying, and what goes wrong."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from feo_rt.arrays import FloatArray
from feo_rt.config.airframes import AIRFRAMES
from feo_rt.config.decks import FASTEST_WITHOUT_DRAG_MPS
from feo_rt.config.firmware import DRAG_SINCE
from feo_rt.config.rig import Rig
from feo_rt.model.scenario import Scenario
from feo_services.messages.base import ALL_VEHICLES
from feo_services.messages.streamer import OperatorAction
from feo_services.sim.faults import (
    DECK_KINDS,
    MOCAP_KINDS,
    PHYSICAL_KINDS,
    InjectedFault,
    Onset,
    PositionSource,
    fault_kinds,
    mistakes,
)
from feo_services.sim.setup import MocapSetup, Setup, VehicleSetup, fitted_rig, lasting_setup, simulator_rig
from feo_services.sim.vehicle.spatial import turn
from feo_services.streamer.radio import TELEMETRY_PERIOD_S

Random = np.random.Generator

_PROTOCOLS = {12: 0.6, 10: 0.25, 9: 0.15}
_RELEASES_OF_PROTOCOL_10 = ("2025.09.1", "2025.12.1")
_ONSETS: dict[Onset, float] = {"takeoff": 0.25, "search": 0.45, "land": 0.3}
_PHASE_S = 3.0  # how far into a take-off or a landing something may begin
_MISTAKE_SHARE, _COMMAND_SHARE, _DASH_SHARE, _POSITION_ONLY_SHARE = 0.15, 0.2, 0.6, 0.25
_LASTING_SHARE, _LATER_LANDING_SHARE = 0.35, 0.25
_GRAVE_KINDS, _GRAVE_WEIGHT = (*MOCAP_KINDS, *DECK_KINDS, "link-loss", "host-stall"), 2.5  # drawn more often
_RETURN_SHARE, _RECALL_SHARE = 0.25, 0.08
_FLYABLE_MISTAKES = ("single-marker", "slow-mocap")  # other faults are drawn on top of these
_REPEATING_KINDS, _REPEATING_SHARE = ("mocap-loss", *DECK_KINDS, "link-loss", "host-stall"), 0.2
_SPELL_S, _PAUSE_S = (0.1, 0.6), (0.1, 0.7)  # of a fault that repeats
_CAUTIOUS_SHARE, _CAUTIOUS_MPS, _CAUTIOUS_MPS2 = 0.15, (0.2, 0.5), (0.3, 0.5)  # as for a first flight
_MOCAP_RATES_HZ = {100.0: 0.7, 60.0: 0.1, 120.0: 0.15, 240.0: 0.05}
_MISWEIGHED_SHARE, _MASS_ERROR, _MARKER_TILT = 0.2, 0.15, math.radians(2)
_DURATIONS_S = (0.02, 3.0)  # this and the sizes are drawn on a log scale
_SIZES = {
    "mocap-jump": (0.05, 1.5),
    "mocap-delay": (0.02, 1.0),
    "slow-mocap": (0.03, 0.4),
    "packet-loss": (0.1, 0.5),
    "gust": (0.5, 3.0),
    "body-turned": (30.0, 330.0),
    "attitude-flicker": (30.0, 180.0),
    "single-marker": (1.0, 360.0),
    "station-moved": (5.0, 20.0),
}
_HEADINGS_DEG = {"mocap": 45.0, "lighthouse": 180.0, "loco": 10.0}  # the most from +x
_PAIR_SPREAD_S = 1.5
_LEG_M, _LEGS = (2.0, 6.0), 6
_ZONE_SLACK_M = 0.03


class TimedCommand(NamedTuple):
    action: OperatorAction
    onset: Onset
    start_s: float

    def __str__(self) -> str:
        return f"{self.action}@{self.onset}:{self.start_s:g}"


@dataclass(frozen=True)
class Trial:
    setup: Setup
    rig: Rig
    faults: list[InjectedFault]
    commands: list[TimedCommand]
    corners_m: list[FloatArray]  # to dash between; with none, the real planner flies
    return_home: bool = False
    limits: dict[str, Any] = field(default_factory=dict)  # keys of the scenario, as for --set
    block_lead_s: float = 0.0  # by which the IMU's log block runs ahead of the estimate's


def draw_trial(
    scenario: Scenario,
    duration_s: float,
    seed: int,
    is_clean: bool = False,
    positioning: PositionSource = "mocap",
) -> Trial:
    lab, path, trouble, home = np.random.default_rng(seed).spawn(4)
    return_home = bool(home.random() < _RETURN_SHARE)
    troubled_s = duration_s + _PHASE_S * return_home  # the search's onset then covers the way home
    faults = [] if is_clean else draw_faults(scenario, troubled_s, trouble, positioning)
    commands = _draw_commands(troubled_s, trouble) if faults and trouble.random() < _COMMAND_SHARE else []
    if faults and home.random() < _RECALL_SHARE:
        commands.append(TimedCommand("home", *_draw_time(duration_s, home)))
    setup = _draw_setup(duration_s, seed, lab, positioning)
    rig = fitted_rig(simulator_rig(scenario), setup, faults)
    if rig.mocap:
        rig = replace(rig, mocap=replace(rig.mocap, rate_hz=setup.mocap.rate_hz, noise_m=setup.mocap.noise_m))
    if lab.random() < _MISWEIGHED_SHARE:  # the rig keeps the mass that it was told
        true_kg = setup.vehicle.mass_kg * (1 + lab.uniform(-_MASS_ERROR, _MASS_ERROR))
        setup = replace(setup, vehicle=replace(setup.vehicle, mass_kg=true_kg))
    if lab.random() < _POSITION_ONLY_SHARE:
        rig = replace(rig, vehicles=tuple(replace(each, forward="position") for each in rig.vehicles))
    can_dash = scenario.vehicle_count == 1 and scenario.surface.is_flat
    corners_m = _draw_corners(scenario, path) if can_dash and path.random() < _DASH_SHARE else []
    limits = _draw_cautious_limits(scenario, path) if path.random() < _CAUTIOUS_SHARE else {}
    if rig.deck and setup.vehicle.protocol < DRAG_SINCE:  # as preflight demands
        speed_mps = limits.get("limits.speed", scenario.spec.limits.speed or math.inf)
        limits["limits.speed"] = min(speed_mps, FASTEST_WITHOUT_DRAG_MPS)
    return Trial(
        setup, rig, faults, commands, corners_m, return_home, limits, lab.uniform(0, TELEMETRY_PERIOD_S)
    )


def draw_faults(
    scenario: Scenario, duration_s: float, random: Random, positioning: PositionSource = "mocap"
) -> list[InjectedFault]:
    """A mistake, or a fault, or two of different kinds: close together, or the second in the landing."""
    faults, count = [], int(random.integers(1, 3))
    if random.random() < _MISTAKE_SHARE:
        faults.append(
            _draw_fault(scenario, str(random.choice(mistakes(positioning))), "power-on", 0.0, random)
        )
        count = count - 1 if faults[0].kind in _FLYABLE_MISTAKES else 0
    kinds = [
        kind for kind in fault_kinds(positioning) if kind != "kill-belief" or scenario.spec.belief.enabled
    ]
    onset, start_s = _draw_time(duration_s, random)
    weights = np.array([_GRAVE_WEIGHT if kind in _GRAVE_KINDS else 1.0 for kind in kinds])
    for kind in random.choice(kinds, size=count, replace=False, p=weights / weights.sum()).tolist():
        faults.append(_draw_fault(scenario, kind, onset, start_s, random))
        start_s += random.uniform(0, _PAIR_SPREAD_S)
        if random.random() < _LATER_LANDING_SHARE:
            onset, start_s = "land", random.uniform(0, _PHASE_S)
    return faults


def _draw_fault(scenario: Scenario, kind: str, onset: Onset, start_s: float, random: Random) -> InjectedFault:
    is_lasting = onset == "power-on" or (kind != "marker-swap" and random.random() < _LASTING_SHARE)
    lasts_s = math.inf if is_lasting else _log_uniform(_DURATIONS_S, random)
    in_team = scenario.vehicle_count > 1 and kind in PHYSICAL_KINDS
    vehicle = int(random.integers(ALL_VEHICLES, scenario.vehicle_count)) if in_team else ALL_VEHICLES
    size = _log_uniform(_SIZES[kind], random) if kind in _SIZES else None
    period_s = math.inf
    if kind in _REPEATING_KINDS and random.random() < _REPEATING_SHARE:
        lasts_s = _log_uniform(_SPELL_S, random)
        period_s = round(lasts_s + _log_uniform(_PAUSE_S, random), 2)
    return InjectedFault(kind, round(start_s, 2), lasts_s, vehicle, onset, size, period_s)


def _draw_cautious_limits(scenario: Scenario, random: Random) -> dict[str, Any]:
    limits = scenario.spec.limits
    return {
        "limits.speed": min(_log_uniform(_CAUTIOUS_MPS, random), limits.speed or math.inf),
        "limits.acceleration": np.minimum(_log_uniform(_CAUTIOUS_MPS2, random), limits.acceleration).tolist(),
    }


def _draw_time(duration_s: float, random: Random) -> tuple[Onset, float]:
    onset = list(_ONSETS)[random.choice(len(_ONSETS), p=list(_ONSETS.values()))]
    return onset, round(random.uniform(0, duration_s if onset == "search" else _PHASE_S), 2)


def _draw_commands(duration_s: float, random: Random) -> list[TimedCommand]:
    """Any command at any time. An operator who holds the flight resumes it, and in the end lands it."""
    actions: tuple[OperatorAction, ...] = ("hold", "hold", "land", "land", "stop", "go", "resume")
    first = TimedCommand(actions[random.integers(len(actions))], *_draw_time(duration_s, random))
    if first.action != "hold":
        return [first]
    resumed_s = round(first.start_s + random.uniform(0.1, 2.0), 2)
    landed_s = round(resumed_s + duration_s, 2)
    return [
        first,
        TimedCommand("resume", first.onset, resumed_s),
        TimedCommand("land", first.onset, landed_s),
    ]


def _draw_setup(duration_s: float, seed: int, random: Random, positioning: PositionSource) -> Setup:
    """The rig is told neither the drag, the delays nor the markers' tilt."""
    stock = list(AIRFRAMES.values())[random.integers(len(AIRFRAMES))]
    vehicle = VehicleSetup(
        airframe=stock.name,
        mass_kg=round(stock.mass_kg * random.uniform(0.95, 1.05), 4),
        drag_ns_per_m=stock.drag_ns_per_m * random.uniform(0.8, 1.25),
        protocol=int(random.choice(list(_PROTOCOLS), p=list(_PROTOCOLS.values()))),
        heading_deg=random.uniform(-_HEADINGS_DEG[positioning], _HEADINGS_DEG[positioning]),
        marker_rotation=turn((*random.uniform(-_MARKER_TILT, _MARKER_TILT, 2).tolist(), 0.0), 1.0),
        radio_delay_s=random.uniform(0.001, 0.005),
        endurance_s=lasting_setup(duration_s).vehicle.endurance_s,
    )
    mocap = MocapSetup(
        rate_hz=float(random.choice(list(_MOCAP_RATES_HZ), p=list(_MOCAP_RATES_HZ.values()))),
        delay_s=random.uniform(0.002, 0.02),
        noise_m=random.uniform(0.0001, 0.001),
    )
    (build,) = random.spawn(1)
    release = str(build.choice(_RELEASES_OF_PROTOCOL_10)) if vehicle.protocol == 10 else ""
    return Setup(
        mocap,
        replace(vehicle, release=release, stock_firmware=bool(build.integers(2))),
        seed=seed,
        positioning=positioning,
    )


def _draw_corners(scenario: Scenario, random: Random) -> list[FloatArray]:
    """Straight legs that end at the fence or at a zone, if they get there; then back the same way."""
    limits, corners_m = scenario.spec.limits, [scenario.starts_m[0]]
    for _ in range(_LEGS):
        way = random.normal((0.0, 0.0, 0.5))  # more often up than down
        goal_m = corners_m[-1] + way * random.uniform(*_LEG_M) / np.linalg.norm(way)
        leg_m = np.linspace(corners_m[-1], np.clip(goal_m, limits.lower, limits.upper), 200)
        is_clear = scenario.zones.distance(leg_m) >= scenario.spec.keep_out.margin + _ZONE_SLACK_M
        corners_m.append(leg_m[max(int(np.argmin(np.append(is_clear, False))) - 1, 0)])
    return corners_m[1:] + corners_m[-2::-1]


def _log_uniform(bounds: tuple[float, float], random: Random) -> float:
    return round(math.exp(random.uniform(math.log(bounds[0]), math.log(bounds[1]))), 2)
