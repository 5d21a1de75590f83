"""The safety campaign: one seeded flight with random faults, judged from outside the flight code."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from feo_rt.config.rig import Rig
from feo_rt.model.load import with_overrides
from feo_rt.model.scenario import Scenario
from feo_services.messages.base import Message
from feo_services.messages.streamer import Command, Status
from feo_services.runtime.core import Core
from feo_services.sim.faults import InjectedFault, PositionSource, mistakes
from feo_services.sim.lab.truth import Truth
from feo_services.sim.stepped.dash import DashPlanner
from feo_services.sim.stepped.flight import SimulatedFlight
from feo_services.streamer.radio import FullState
from feo_tools.sweep import promises
from feo_tools.sweep.trials import Trial, draw_trial

_PAD_M = 0.1


def fly_trial(
    scenario: Scenario,
    duration_s: float,
    seed: int,
    log_path: Path | None = None,
    is_clean: bool = False,
    positioning: PositionSource = "mocap",
) -> dict[str, Any]:
    return JudgedFlight(
        scenario, duration_s, draw_trial(scenario, duration_s, seed, is_clean, positioning)
    ).run(log_path)


class JudgedFlight:
    def __init__(
        self,
        scenario: Scenario,
        duration_s: float,
        trial: Trial,
        make_planner: Callable[[Scenario, Rig], Core] | None = None,
    ) -> None:
        if make_planner is None and trial.corners_m:
            make_planner = partial(DashPlanner, corners_m=trial.corners_m)
        scenario = with_overrides(scenario, trial.limits) if trial.limits else scenario
        self.trial, self._scenario = trial, scenario
        self.flight = SimulatedFlight(
            scenario,
            duration_s,
            trial.setup,
            trial.rig,
            make_planner,
            trial.return_home,
            block_lead_s=trial.block_lead_s,
        )
        self.flight.schedule(trial.faults)
        for command in trial.commands:
            request = Command(request_id=str(command), action=command.action)
            self.flight.schedule((), [(command.start_s, request)], command.onset)
        self.flight.watchers.append(self._watch)
        self.flight.setpoint_watchers.append(self._watch_setpoint)
        self._statuses: list[Status] = []
        self.flight.fault_watchers.append(self._watch_fault)
        self._judged = set(range(scenario.vehicle_count))  # the vehicles that the promises still bind
        self._earlier_truths: list[Truth] = []  # of each time that this set shrank
        self._timed_out: set[int] = set()  # the vehicles whose link was gone for the firmware's whole timeout
        self._were_finite, self._was_left_idling = True, False

    def run(self, log_path: Path | None = None) -> dict[str, Any]:
        """The flight's summary, with what was drawn and the `breaches` of the safety promises."""
        trial, result = self.trial, self.flight.run(log_path)
        drawn = {
            "injected": ",".join(map(str, trial.faults)) or "none",
            "commands": ",".join(map(str, trial.commands)),
            "airframe": trial.setup.vehicle.airframe,
            "protocol": trial.setup.vehicle.protocol,
            "forward": trial.rig.vehicles[0].forward,
            "return_home": trial.return_home,
            "speed_limit": self._scenario.spec.limits.speed,
            "dashing": bool(trial.corners_m),
        }
        judged = {
            "waived": bool(self._timed_out),
            "fell": promises.has_fallen(self.flight.world.truth()),
            "breaches": list(dict.fromkeys(self._breaches(result))),
        }
        return drawn | judged | result

    def _release(self, vehicles: set[int]) -> None:
        """They must fall, by the operator's wish or the firmware's timeout. No soft landing is asked."""
        if vehicles:
            self._earlier_truths.append(self.flight.world.truth(self._judged))
            self._judged = self._judged - vehicles

    def _watch_fault(self, _fault: InjectedFault) -> None:
        cut_off = {each for each in self._judged if promises.outlasts_firmware(self.flight.injected, each)}
        self._timed_out |= cut_off
        self._release(cut_off)

    def _watch(self, message: Message) -> None:
        if isinstance(message, Status):
            self._statuses.append(message)
            vehicles = self.flight.world.vehicles
            self._was_left_idling = any(vehicle.record["idle_thrust_n"] for vehicle in vehicles)
        elif isinstance(message, Command) and message.action == "stop":
            self._release(self._judged)

    def _watch_setpoint(self, setpoint: FullState) -> None:
        parts = (*setpoint.position_m, *setpoint.velocity_mps, *setpoint.acceleration_mps2, setpoint.yaw)
        self._were_finite &= math.isfinite(sum(parts))

    def _breaches(self, result: dict[str, Any]) -> Iterator[str]:
        trial, world = self.trial, self.flight.world
        faults = [fault for _, fault in self.flight.injected]
        if not self._were_finite:
            yield "a setpoint is not finite"
        yield from promises.reference_breaches(self._scenario, self._statuses)
        may_refuse = any(
            fault.kind in mistakes(trial.setup.positioning) and fault.kind != "single-marker"
            for fault in faults
        )
        yield from promises.report_breaches(result, world.truth(), may_refuse)
        margin_m, blown_m = result["margin_m"] or 0.0, promises.blown_unheard_m(self.flight.injected)
        error_m = trial.rig.deck.worst_error_m if trial.rig.deck else 0.0
        for truth in self._earlier_truths + ([world.truth(self._judged)] if self._judged else []):
            yield from promises.truth_breaches(self._scenario, truth, faults, margin_m, blown_m, error_m)
        if self._timed_out:
            yield from promises.fall_breaches(
                self._scenario, world.truth(self._timed_out), margin_m + blown_m
            )
        if trial.return_home and not (faults or trial.commands):
            away_m = max(math.dist(vehicle.position_m[:2], vehicle.pad_m) for vehicle in world.vehicles)
            if away_m > _PAD_M + error_m:
                yield f"it landed {away_m:.2f} m from its pad"
        if self._is_misleading():
            yield from promises.mistake_breaches(result, world.truth(), is_named=not trial.commands)
        elif not trial.commands and all(fault.kind == "single-marker" for fault in trial.faults):
            if result["faults"] or result["outcome"] != "completed":
                yield f"a false alarm: {', '.join(result['faults'])}; it ended {result['outcome']}"
            if self._was_left_idling:
                yield "the propellers were left idling"

    def _is_misleading(self) -> bool:
        """Whether there is a mistake with which no vehicle may fly."""
        heeds_attitude = self.trial.rig.vehicles[0].forward == "pose"
        kinds = promises.WRONG_BODIES + promises.WRONG_ATTITUDES * heeds_attitude
        kinds += promises.WRONG_GEOMETRIES.get(self.trial.setup.positioning, ())
        return any(fault.kind in kinds for fault in self.trial.faults)
