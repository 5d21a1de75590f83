"""Gets one vehicle ready on the ground, motors off: sets its firmware up, and keeps checking it."""

import math
from collections.abc import Collection, Sequence

from feo_rt.arrays import Vec3
from feo_rt.config import firmware
from feo_rt.config.rig import Rig
from feo_rt.geometry.zones import separation
from feo_rt.model.scenario import Scenario
from feo_rt.safety.airspace import Airspace
from feo_rt.safety.margin import Margin, margin
from feo_rt.safety.pilot import Pilot
from feo_rt.safety.tick import Tick
from feo_services.messages.mocap import State
from feo_services.messages.streamer import Check
from feo_services.streamer import live_checks
from feo_services.streamer.channel import Channel
from feo_services.streamer.crtp.budget import sharing_delay_ms
from feo_services.streamer.deck_checks import DeckGround
from feo_services.streamer.mocap_checks import MocapGround
from feo_services.streamer.radio import Order, SupervisorBits
from feo_services.streamer.rig_checks import rig_checks, verdict

_SILENT_LINK_S = 3.0
_FIRST_FRAME_S = 15.0  # the mocap service gives up sooner; this is for one that never started
_PATIENCE_S = 5.0
_RESET_S, _SETTLING_S = 0.3, 1.5
_KALMAN, _MELLINGER = 2, 2
_LINK_FIX = "Check that the Crazyradio is plugged in and may be opened, that the vehicle is on, and its uri."


class GroundCheck:
    def __init__(
        self, vehicle: int, scenario: Scenario, rig: Rig, channel: Channel, pilot: Pilot, airspace: Airspace
    ) -> None:
        self.checks = self._rig_checks = rig_checks(scenario, rig, vehicle)
        self.passed = False
        self.margin_m: float | None = None
        self.has_given_up = not all(check.passed for check in self.checks)
        self._rig, self._craft, self._semi_axes_m = rig, rig.vehicles[vehicle], scenario.spec.team.separation
        self._channel, self._pilot, self._airspace = channel, pilot, airspace
        self._round_trip_ms = rig.timing.radio_round_trip_ms + sharing_delay_ms(rig, scenario.vehicle_count)
        self._source: MocapGround | DeckGround
        if rig.positioning:
            x, y, z = scenario.starts_m[vehicle].tolist()
            pad_m = x, y, airspace.ground_at((x, y, z))
            self._source = DeckGround(rig.positioning.system, channel, pad_m, airspace.top_speed_mps)
        else:
            self._source = MocapGround(rig.needed_mocap(), self._craft, channel, airspace)
        self._reset_s = self._failing_s = math.inf
        self._is_set_up, self._is_team = False, scenario.vehicle_count > 1
        self._spare_resets = 1
        self._margin: Margin | None = None
        self._way: tuple[Vec3, Check] | None = None

    def take_state(self, state: State) -> None:
        if isinstance(self._source, MocapGround):
            self._source.take_state(state)

    def update(
        self, names: Collection[str] | None, neighbours_m: Sequence[Vec3], arm: bool, tick: Tick
    ) -> None:
        """`names`: of the bodies seen; None before the first frame."""
        if self.has_given_up:
            return
        now_s = tick.now_s
        self._set_up(now_s)
        source_checks = self._source.checks(names, now_s)
        self.checks = [
            *self._rig_checks,
            *source_checks,
            *self._placement(neighbours_m),
            *self._vehicle(now_s),
        ]
        self.passed = all(check.passed for check in self.checks)
        if arm and self.passed:
            self._channel.order(Order.ARM)
            fix = "Stand it level and switch it off and on; its console names a failed self-test."
            can_fly = self._channel.has_bit(SupervisorBits.CAN_FLY)
            self.checks.append(verdict("arming", can_fly, "armed" if can_fly else "it will not arm", fix))
        self.has_given_up = self._is_hopeless(self._source.is_awaited(names), tick)

    def _is_hopeless(self, awaits_frames: bool, tick: Tick) -> bool:
        channel, now_s = self._channel, tick.now_s
        if channel.failure is not None:
            return True
        if channel.connection is None:
            return min(now_s - channel.heard_s(), tick.running_s) > _SILENT_LINK_S
        if awaits_frames:
            return tick.running_s > _FIRST_FRAME_S
        self._failing_s = math.inf if all(c.passed for c in self.checks) else min(self._failing_s, now_s)
        return now_s - self._failing_s > _PATIENCE_S

    def _parameters(self, position_m: Vec3, yaw: float) -> dict[str, float]:
        """In the order of writing. A reset far from the true heading leaves the estimator wrong for good."""
        return {
            "stabilizer.estimator": _KALMAN,
            "stabilizer.controller": _MELLINGER,  # the default, PID, ignores velocity and acceleration
            **self._channel.airframe_parameters,
            firmware.STIFFNESS_PARAMETER: firmware.HEIGHT_STIFFNESS_N_PER_M,
            **self._source.parameters,
            **{f"kalman.initial{axis}": value for axis, value in zip("XYZ", position_m, strict=True)},
            "kalman.initialYaw": yaw,
            "kalman.resetEstimation": 1,
        }

    def _set_up(self, now_s: float) -> None:
        channel, pose = self._channel, self._source.reset_pose()
        if self._is_set_up and not channel.unconfirmed:
            self._reset_s = min(self._reset_s, now_s)
        # A deck's filter may settle in a mirror image of its place, and stays there until it is reset again.
        if self._spare_resets and now_s > self._reset_s + _SETTLING_S and self._source.standing() is None:
            self._is_set_up, self._reset_s, self._spare_resets = False, math.inf, self._spare_resets - 1
        if self._is_set_up or pose is None or channel.connection is None:
            return
        parameters = self._parameters(*pose)
        if all(name in channel.connection.parameters for name in parameters):
            channel.set_parameters(parameters)
            self._is_set_up = True

    def _margin_check(self) -> Check:
        if self._margin is None:
            channel, airframe = self._channel, self._craft.profile
            may_tip = channel.connection is not None and firmware.may_tip(
                airframe, channel.connection.protocol
            )
            self._margin = margin(
                self._airspace, airframe, channel.drag_per_s > 0, self._is_team, may_tip, self._rig.deck
            )
        self.margin_m, advice = self._margin
        detail = f"it may come down up to {self.margin_m:.2f} m outside the fence"
        return Check("margin", True, detail, advice, is_statement=True)

    def _placement(self, neighbours_m: Sequence[Vec3]) -> list[Check]:
        source = self._source
        if (standing := source.standing()) is None:
            return []
        placement = source.frame_checks(standing) + live_checks.placement_checks(
            standing, self._airspace, source.error_m, source.floor_fix, source.level_fix
        )
        if all(check.passed for check in placement):
            placement.append(self._way_to_start(standing.position_m))
        if neighbours_m:
            x, y, _ = standing.position_m
            apart = separation([(x - ox, y - oy, 0.0) for ox, oy, _ in neighbours_m], self._semi_axes_m).min()
            detail = f"the nearest vehicle stands {apart:.2f} times team.separation away"
            placement.append(verdict("spacing", apart >= 0.995, detail, "Stand the vehicles further apart."))
        return placement

    def _way_to_start(self, position_m: Vec3) -> Check:
        if (
            self._way is None or math.dist(self._way[0], position_m) > 0.01 + self._source.error_m
        ):  # finding a route is slow
            obstruction = self._pilot.obstruction(position_m)
            fix = "Stand the vehicle under open airspace, best right below its start."
            self._way = position_m, verdict("way to the start", not obstruction, obstruction or "clear", fix)
        return self._way[1]

    def _vehicle(self, now_s: float) -> list[Check]:
        channel, uri, pose = self._channel, self._craft.uri, self._source.reset_pose()
        if channel.connection is None or channel.failure is not None:
            return [Check("link", False, f"{uri}: {channel.failure or 'no answer'}", _LINK_FIX)]
        sends_attitude = self._rig.mocap is not None and self._craft.forward == "pose"
        yaw = (pose[1] if pose else 0.0) if sends_attitude else None
        checks = [
            Check("link", True, uri),
            live_checks.firmware_check(channel.connection, self._parameters((0, 0, 0), 0), self._craft, yaw),
            live_checks.round_trip_check(channel, self._round_trip_ms, now_s),
            self._margin_check(),
        ]
        if channel.report is None or channel.onboard is None or not channel.onboard.is_fresh(now_s):
            return [*checks, Check("telemetry", False, "the vehicle sends none", "Switch it off and on.")]
        checks += live_checks.onboard_checks(channel.report, self._rig)
        if not self._is_set_up:
            return checks
        if channel.onboard.time_s < self._reset_s + _RESET_S:
            waiting_for = ", ".join(sorted(channel.unconfirmed)) or "the estimator's reset"
            return [*checks, Check("set-up", False, f"waiting for {waiting_for}", "Switch it off and on.")]
        return [*checks, *self._source.estimate_checks(channel.report)]
