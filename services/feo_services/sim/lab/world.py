"""The simulated lab. It has no sockets and no clock: whoever runs it says what time it is."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property

import msgspec
import numpy as np

from feo_rt.arrays import Vec2
from feo_rt.model.scenario import Scenario
from feo_services.messages.mocap import Body
from feo_services.sim.faults import USB_ERROR, InjectedFault
from feo_services.sim.lab.anchors import Anchors, Packets
from feo_services.sim.lab.cameras import NAMING_KINDS, Cameras
from feo_services.sim.lab.hand import Hand
from feo_services.sim.lab.stations import Stations, Sweeps
from feo_services.sim.lab.targets import Targets
from feo_services.sim.lab.truth import Truth, TruthKeeper
from feo_services.sim.setup import Setup, check_pads
from feo_services.sim.vehicle.crazyflie import LEG_HEIGHT_M, SimulatedCrazyflie

_SLOW_PERIOD_S = 0.04  # the firmware's supervisor runs at 25 Hz
_SETTLE_S = 4.0  # long enough for the setpoint timeout, and the fall after it
_PAD_RINGS, _PAD_SPOKES = 20, 16


class World:
    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self.scenario, self.setup = scenario, setup
        self.time_s = 0.0
        self._random = np.random.default_rng(setup.seed)
        self._surface = scenario.surface
        self.vehicles = [self._stand(pad_m) for pad_m in _pads_m(scenario, setup)]
        self._cameras = Cameras(setup.mocap, self.vehicles, self._spare, self.new_random())
        self.body_names = self._cameras.names
        self._signals = self._fit_decks()
        self._witness = TruthKeeper(scenario, self.vehicles)
        self._faults: list[tuple[InjectedFault, float]] = []  # with the time at which each ends
        self._hands: list[Hand] = []
        self._slow_ticks = 0
        self._usb_errors = 0
        self._has_moving_targets = bool(setup.target_speed_mps or any(setup.target_drift_mps))

    @property
    def usb_connection(self) -> int:
        """Counts the times that the Crazyradio has been plugged in, from 1 to 255. While it is out, 0."""
        is_out = any(fault.kind == USB_ERROR for fault, _ in self._faults)
        return 0 if is_out else 1 + self._usb_errors % 255

    @cached_property
    def targets(self) -> Targets:
        return Targets(self.scenario, self.setup, np.random.default_rng([self.setup.seed, 1]))

    def new_random(self) -> np.random.Generator:
        """A stream of its own for each part, so that a fault in one leaves the others' noise alone."""
        return self._random.spawn(1)[0]

    def inject(self, fault: InjectedFault) -> None:
        """Start a physical fault now. However short, it spoils at least one frame."""
        self._usb_errors += fault.kind == USB_ERROR
        if fault.kind in NAMING_KINDS:
            self._cameras.mix_up(fault)
        else:
            self._faults.append((fault, self.time_s + fault.duration_s))
            self._apply_faults()

    def wave(self, vehicle: int, duration_s: float = 8.0) -> None:
        """Have somebody lift a vehicle, wave and rock it for about that long, and put it back."""
        self._hands.append(Hand(self.vehicles[vehicle], duration_s, self.new_random()))

    def advance_to(self, time_s: float) -> None:
        while self._slow_ticks * _SLOW_PERIOD_S <= time_s + 1e-9:
            for vehicle in self.vehicles:
                self._advance(vehicle, self._slow_ticks * _SLOW_PERIOD_S)
                vehicle.run_slow_tasks(_SLOW_PERIOD_S)
            self._hands = [hand for hand in self._hands if hand.move()]
            self._witness.observe()
            if self._has_moving_targets and not all(each.record["on_ground"] for each in self.vehicles):
                self.targets.release(time_s)
            self._slow_ticks += 1
        for vehicle in self.vehicles:
            self._advance(vehicle, time_s)
        self.time_s = max(self.time_s, time_s)

    def capture(self) -> dict[str, Body]:
        """One mocap frame, empty in a lab without mocap. Call it at the mocap rate: it also ends faults."""
        bodies = {} if self._signals else self._cameras.capture()
        if self._faults and any(end_s <= self.time_s + 1e-9 for _, end_s in self._faults):
            self._faults = [(fault, end_s) for fault, end_s in self._faults if end_s > self.time_s + 1e-9]
            self._apply_faults()
        return bodies

    @property
    def has_frame(self) -> bool:
        """Whether the last capture gave one to send."""
        return not self._cameras.is_held_up

    def truth(self, vehicles: Collection[int] = ()) -> Truth:
        """Of these vehicles; by default of all."""
        truth = self._witness.truth(vehicles or range(len(self.vehicles)))
        if not self.scenario.spec.belief.enabled:
            return truth
        return msgspec.structs.replace(truth, find_errors_m=list(self.targets.find_errors_m))

    def finish(self) -> Truth:
        """Let the radio fall silent, to show what becomes of vehicles that were left flying."""
        self.advance_to(self.time_s + _SETTLE_S)
        return self.truth()

    def _stand(self, pad_m: Vec2) -> SimulatedCrazyflie:
        ground_m = (*pad_m, self._surface.height_at(*pad_m))
        return SimulatedCrazyflie(self.setup.vehicle, ground_m, self.new_random())

    def _spare(self) -> SimulatedCrazyflie:
        """A vehicle that stays switched off, at a spot from which it could have flown."""
        pads_m = [vehicle.pad_m for vehicle in self.vehicles]
        return self._stand(_free_spot_m(self.scenario, self.scenario.starts_m[0].tolist(), pads_m))

    def _fit_decks(self) -> dict[SimulatedCrazyflie, Sweeps | Packets]:
        if self.setup.positioning == "lighthouse":
            stations = Stations(self.scenario, self.new_random())
            return {vehicle: Sweeps(stations, vehicle, self.new_random()) for vehicle in self.vehicles}
        if self.setup.positioning == "loco":
            anchors = Anchors(self.scenario, self.new_random())
            return {vehicle: Packets(anchors, vehicle, self.new_random()) for vehicle in self.vehicles}
        return {}

    def _advance(self, vehicle: SimulatedCrazyflie, time_s: float) -> None:
        signal = self._signals.get(vehicle)
        while signal is not None and signal.due_s <= time_s:
            self._fly(vehicle, signal.due_s)
            signal.emit()
        self._fly(vehicle, time_s)

    def _fly(self, vehicle: SimulatedCrazyflie, time_s: float) -> None:
        if time_s > vehicle.time_s:
            if not self._surface.is_flat:
                x, y, _ = vehicle.position_m
                vehicle.record["rest_height_m"] = self._surface.height_at(x, y) + LEG_HEIGHT_M
            vehicle.advance_to(time_s)

    def _apply_faults(self) -> None:
        for index, vehicle in enumerate(self.vehicles):
            vehicle.faults = {fault.kind: fault.amount for fault, _ in self._faults if fault.strikes(index)}


def _pads_m(scenario: Scenario, setup: Setup) -> list[Vec2]:
    """Under each start or, if a zone or another vehicle is in the way, at the nearest free spot."""
    if setup.pads_m:
        check_pads(setup, scenario)
        return list(setup.pads_m)
    pads_m: list[Vec2] = []
    for start_m in scenario.starts_m.tolist():
        pads_m.append(_free_spot_m(scenario, start_m, pads_m))
    return pads_m


def _free_spot_m(scenario: Scenario, start_m: Sequence[float], taken_m: Sequence[Vec2]) -> Vec2:
    (x, y, z), spacing_m = start_m, max(scenario.spec.team.separation[:2])
    spots_m = (
        (x + ring * spacing_m / 2 * math.cos(angle), y + ring * spacing_m / 2 * math.sin(angle))
        for ring in range(_PAD_RINGS)
        for angle in np.linspace(0, 2 * math.pi, _PAD_SPOKES, endpoint=False)
    )
    apart_m = (spot for spot in spots_m if all(math.dist(spot, pad) >= spacing_m for pad in taken_m))
    return next((spot for spot in apart_m if _is_clear(scenario, spot, z)), (x, y))


def _is_clear(scenario: Scenario, pad_m: Vec2, height_m: float) -> bool:
    (x, y), limits = pad_m, scenario.spec.limits
    if not (limits.lower[0] <= x <= limits.upper[0] and limits.lower[1] <= y <= limits.upper[1]):
        return False
    climb_m = np.linspace((x, y, scenario.surface.height_at(x, y)), (x, y, height_m), 50)
    return bool(scenario.zones.distance(climb_m).min() >= scenario.spec.keep_out.margin)
