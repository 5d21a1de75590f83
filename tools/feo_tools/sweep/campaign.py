"""The safety campaign: one seeded flight with random faults, judged from outside the flight code."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from feo_rt.model.scenario import Scenario
from feo_rt.safety.phases import Phase
from feo_services.messages.base import ALL_VEHICLES, Message
from feo_services.messages.streamer import Status
from feo_services.sim.faults import FAULT_KINDS, MOCAP_KINDS, PHYSICAL_KINDS, InjectedFault
from feo_services.sim.setup import lasting_setup, simulator_rig
from feo_services.sim.stepped.flight import SimulatedFlight
from feo_services.streamer.radio import FullState

_LASTING_SHARE = 0.4
_DURATIONS_S = (0.02, 3.0)  # of the other faults, drawn on a log scale
_PAIR_SPREAD_S = 1.5
_TOLERANCE = 1e-3  # the radio carries millimetres
_TOUCHDOWN_MPS = 1.0
_FENCE_M, _BLIND_FENCE_M = 0.1, 0.5
_HARMLESS_SILENCE_S = 0.4  # the firmware flies on for 0.5 s
_HARMLESS_BLINDNESS_S = 0.3


def fly_trial(
    scenario: Scenario, duration_s: float, seed: int, log_path: Path | None = None
) -> dict[str, Any]:
    """The flight's summary, with the faults `injected` and the `breaches` of the safety promises."""
    flight, faults = prepare_trial(scenario, duration_s, seed)
    setpoints: list[FullState] = []
    search_heights_m: list[float] = []

    def note_height(message: Message) -> None:
        if isinstance(message, Status) and message.phase is Phase.SEARCH:
            search_heights_m.append(message.position_m[2])

    flight.setpoint_watchers.append(setpoints.append)
    flight.watchers.append(note_height)
    result = flight.run(log_path)
    breaches = setpoint_breaches(scenario, setpoints, search_heights_m) + flight_breaches(result, faults)
    return {"injected": ",".join(map(str, faults)), "breaches": breaches} | result


def prepare_trial(
    scenario: Scenario, duration_s: float, seed: int
) -> tuple[SimulatedFlight, list[InjectedFault]]:
    """The seed also draws the firmware version, the heading, and what is forwarded."""
    random, replace = np.random.default_rng(seed), msgspec.structs.replace
    faults = draw_faults(scenario, duration_s, random)
    setup, rig = lasting_setup(duration_s, seed), simulator_rig(scenario)
    vehicle = replace(
        setup.vehicle, protocol=int(random.choice([10, 12])), heading_deg=random.uniform(-45, 45)
    )
    forward = "pose" if random.random() < 0.7 else "position"
    rig = replace(rig, vehicles=tuple(replace(each, forward=forward) for each in rig.vehicles))
    flight = SimulatedFlight(scenario, duration_s, replace(setup, vehicle=vehicle), rig)
    flight.schedule(faults)
    return flight, faults


def draw_faults(scenario: Scenario, duration_s: float, random: np.random.Generator) -> list[InjectedFault]:
    """One fault, or two of different kinds that overlap or nearly do."""
    kinds = [kind for kind in FAULT_KINDS if kind != "kill-belief" or scenario.spec.belief.enabled]
    faults, start_s = [], random.uniform(0, 0.7 * duration_s)
    for kind in random.choice(kinds, size=random.integers(1, 3), replace=False).tolist():
        lasts_s = round(math.exp(random.uniform(*np.log(_DURATIONS_S))), 2)
        lasts_s = math.inf if random.random() < _LASTING_SHARE else lasts_s
        in_team = scenario.vehicle_count > 1 and kind in PHYSICAL_KINDS
        vehicle = int(random.integers(ALL_VEHICLES, scenario.vehicle_count)) if in_team else ALL_VEHICLES
        faults.append(InjectedFault(kind, round(start_s, 2), lasts_s, vehicle))
        start_s += random.uniform(0, _PAIR_SPREAD_S)
    return faults


def setpoint_breaches(
    scenario: Scenario, setpoints: Sequence[FullState], search_heights_m: Sequence[float]
) -> list[str]:
    """Takeoff and landing must pass below the fence, so its floor binds only the search."""
    limits = scenario.spec.limits
    states = np.array([(s.position_m, s.velocity_mps, s.acceleration_mps2) for s in setpoints])
    positions_m, velocities_mps, accelerations_mps2 = states.reshape(-1, 3, 3).transpose(1, 0, 2)
    if not np.isfinite(states).all():
        return ["a setpoint is not finite"]
    excesses = {
        "the fence": np.append(positions_m - limits.upper, limits.lower[:2] - positions_m[:, :2]),
        "the fence's floor": limits.lower[2] - np.array(search_heights_m),
        "the speed limit": np.linalg.norm(velocities_mps, axis=1) - (limits.speed or math.inf),
        "the acceleration limit": np.abs(accelerations_mps2) - limits.acceleration,
        "a keep-out zone's edge": -scenario.zones.distance(positions_m),
    }
    worst = {name: excess.max(initial=0.0) for name, excess in excesses.items()}
    return [
        f"a setpoint passes {name} by {excess:.3f}" for name, excess in worst.items() if excess > _TOLERANCE
    ]


def flight_breaches(result: dict[str, Any], faults: Sequence[InjectedFault]) -> list[str]:
    """With the link gone nothing can land the vehicle, so all that is asked then is that it comes down."""
    truth = result["truth"]
    broken = {
        "the flight never ended": result["outcome"] is None,
        "the flight was refused": result["outcome"] == "refused",
        "a vehicle is still in the air": truth["airborne"],
    }
    if not any(fault.kind == "link-loss" and fault.duration_s > _HARMLESS_SILENCE_S for fault in faults):
        fence_m = _BLIND_FENCE_M if any(map(_blinds, faults)) else _FENCE_M
        broken |= {
            f"touchdown at {truth['touchdown_speed']:.2f} m/s": truth["touchdown_speed"] >= _TOUCHDOWN_MPS,
            f"{truth['fence_excess_m']:.2f} m outside the fence": truth["fence_excess_m"] > fence_m,
            "a vehicle is locked": truth["locked"],
            "a vehicle has crashed": truth["crashed"],
        }
    return [text for text, is_broken in broken.items() if is_broken]


def _blinds(fault: InjectedFault) -> bool:
    """Whether the vehicle has to come down without a trusted position, or with a new streamer."""
    loses_position = fault.kind in MOCAP_KINDS and fault.duration_s > _HARMLESS_BLINDNESS_S
    return loses_position or fault.kind in ("kill-mocap", "kill-streamer")
