"""The real-time planner, for a caller's own loop."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from feo_rt.api.choices import chosen, equipped
from feo_rt.arrays import FloatArray
from feo_rt.config.arguments import checked_array, checked_number
from feo_rt.config.caps import MAX_MAGNITUDE
from feo_rt.ergodic.maps import InformationMap
from feo_rt.errors import InputError
from feo_rt.files.grids.read import indexed_xy, read_map
from feo_rt.geometry.columns import ANGLES, POSITION
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.load import array_file
from feo_rt.model.scenario import Scenario
from feo_rt.planning.measured import MeasuredSearch, Moment
from feo_rt.planning.receding import TRACKING_MARGIN_M, Commitment, MayIterate, RecedingPlanner, Splice
from feo_rt.robots.protocol import Dynamics
from feo_rt.robots.receding import RobotSearch
from feo_rt.robots.robot import Robot
from feo_rt.sensing.own import SamplePoints

if TYPE_CHECKING:
    from feo_rt.finding.memory import UnfoundMemory

_ON_KNOT = 1e-4  # of a step: a clock's rounding, even one that counts from 1970
_MOST_UNSEEN_STEPS = 1000  # of a pause, that count as coverage


class Planner:
    """Replans a search from measured states. It remembers what was covered, and carries its last plan on.

    `duration_s` is how long the search will last, from the first `step`; None is open-ended, as is the time
    after it. `goal`, `dynamics` and `footprint` are as for `plan`. Making a planner compiles its kernels and
    races first guesses, so that no step has to; `prepare=False` leaves that out.
    """

    def __init__(
        self,
        scenario: Scenario,
        duration_s: float | None = None,
        *,
        goal: str | None = None,
        dynamics: Dynamics | None = None,
        footprint: SamplePoints | None = None,
        prepare: bool = True,
    ) -> None:
        if duration_s is not None:
            duration_s = checked_number(duration_s, "duration_s", 1e-3, MAX_MAGNITUDE)
        scenario, self._robot = equipped(chosen(scenario, goal), dynamics, footprint, TRACKING_MARGIN_M)
        self._scenario, self._duration_s, self._dt_s = scenario, duration_s, scenario.spec.planner.dt
        self._blas = ThreadpoolController()  # the matrices are too small to gain from threads
        self._status, self._plans = "ready", list[Trajectory]()
        self._began_s, self._last = 0.0, Moment(-math.inf, 0, 0.0)
        self._search: MeasuredSearch | RobotSearch
        self._engine: RecedingPlanner | RobotSearch
        if self._robot is None:
            self._engine = _engine_for(scenario)
            self._search = MeasuredSearch(scenario, self._engine)
            self._state_size = 8 if scenario.spec.vehicle.gimbal else 6
        else:
            self._search = self._engine = _search_for(self._robot)
            self._state_size = self._robot.motion.state_size
        self._engine.set_duration(duration_s)
        if prepare:
            with self._blas.limit(limits=1):
                self._search.prepare()

    @property
    def status(self) -> str:
        """What the last step returned, or "ready" before the first.

        "searching": a new plan, certified. "stopping": none passed, so this is a certified way to rest.
        "recovering": nothing from this state keeps the limits, so this leads back, and is not certified.
        """
        return self._status

    @property
    def ergodicity(self) -> float | None:
        """Of the states measured so far, against the map in force. None until a planner step has passed."""
        return self._engine.memory.ergodicity

    def step(self, time_s: float, state: ArrayLike) -> Any:
        """From the state measured at `time_s`, a `Trajectory` on the same clock. See `status`.

        A state is position and velocity, then tilt and yaw with a gimbal; or that of `dynamics`. Give a row
        for each vehicle of a team, and get a list. After an InputError, the planner is still usable.
        """
        moment, (states, is_team) = self._moment(time_s), self._checked_states(state)
        with self._blas.limit(limits=1):
            if not self._plans:
                self._began_s = moment.time_s
            elif moment.step > self._last.step:
                self._remember(self._poses_since(moment, states))
            if self._duration_s is not None and moment.step * self._dt_s > self._duration_s + self._dt_s / 2:
                self._duration_s = None
                self._engine.set_duration(None)
            self._last = moment
            try:
                self._plans, self._status = self._search.step(moment, states)
            except BaseException:  # from a caller's model or footprint, or Ctrl-C: the route is half moved on
                self._engine.start_afresh()
                raise
        return list(self._plans) if is_team else self._plans[0]

    def set_map(self, grid: ArrayLike, keep_coverage: float = 1.0) -> None:
        """Search another map from now on. `grid` tiles the workspace like a picture: first row = largest y.

        `keep_coverage`, from 0 to 1, is the weight that the coverage so far keeps.
        """
        keep_coverage = checked_number(keep_coverage, "keep_coverage", 0.0, 1.0)
        values = indexed_xy(read_map(array_file(grid, "grid"), "grid", dark_is_important=False).values)
        changed = self._scenario.searchable(InformationMap(self._scenario.basis, (), values, None))
        self._engine.retarget(changed.coefficients(), keep_coverage, changed.image(self._engine.image_shape))

    def _moment(self, time_s: float) -> Moment:
        time_s = checked_number(time_s, "time_s")
        if time_s < self._last.time_s:
            cause = f"the clock ran backwards, from {self._last.time_s!r} to {time_s!r}"
            raise InputError(cause, "Use a monotonic clock, or make a new Planner.", place="time_s")
        elapsed_s = time_s - self._began_s if self._plans else 0.0
        if elapsed_s > MAX_MAGNITUDE or math.ulp(time_s) > _ON_KNOT * self._dt_s:
            raise InputError(f"{time_s:g} is too large", "Give seconds, from one clock.", place="time_s")
        step = math.floor(elapsed_s / self._dt_s + _ON_KNOT)
        late_s = elapsed_s - step * self._dt_s
        return Moment(time_s, step, late_s if late_s > _ON_KNOT * self._dt_s else 0.0)

    def _checked_states(self, state: ArrayLike) -> tuple[FloatArray, bool]:
        vehicles = self._scenario.vehicle_count
        try:
            is_team = vehicles > 1 or np.ndim(state) == 2
        except ValueError:
            is_team = False
        shape = (vehicles, self._state_size) if is_team else (self._state_size,)
        return checked_array(state, shape, "state").reshape(vehicles, -1), is_team

    def _remember(self, poses: FloatArray) -> None:
        """Cosines mirror, so a vehicle that was pushed off the workspace would earn credit inside it."""
        is_over = (np.abs(self._scenario.basis.to_unit(poses[:, :2]) - 0.5) <= 0.5).all(axis=1)
        if is_over.any():
            self._engine.remember(poses[is_over].tolist())

    def _poses_since(self, moment: Moment, states: FloatArray) -> FloatArray:
        """At each knot since the last step: the plans in force, bent to end where the vehicles are."""
        last, measured = self._last, self._poses(states)
        if moment.step == last.step + 1 and not moment.late_s:
            return measured
        miss = measured - self._planned_poses(moment.time_s)
        miss[:, 3:] -= math.tau * np.rint(miss[:, 3:] / math.tau)
        steps = np.arange(last.step, min(moment.step, last.step + _MOST_UNSEEN_STEPS)) + 1
        times_s = self._began_s + self._dt_s * steps
        span_s = moment.time_s - last.time_s
        return np.vstack(
            [self._planned_poses(t) + (t - last.time_s) / span_s * miss for t in times_s.tolist()]
        )

    def _planned_poses(self, time_s: float) -> FloatArray:
        return self._poses(np.array([plan.sample(time_s)[0] for plan in self._plans]))

    def _poses(self, states: FloatArray) -> FloatArray:
        if self._robot is not None:
            return self._robot.motion.poses(states)
        return np.concatenate([states[:, POSITION], states[:, ANGLES]], axis=1)


class FlightPlanner(Planner):
    """The planner as its service runs it. Internal.

    A streamer follows plans by itself, so a new one must join the plan in force, a little ahead of now, and
    not the measured state. The service also keeps the deadline, and hands `engine` what was measured.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, prepare=False)
        assert isinstance(self._engine, RecedingPlanner)
        self.engine = self._engine

    @property
    def unfound(self) -> "UnfoundMemory | None":
        """What the goal `find` remembers, beside the engine's coverage."""
        return getattr(self._engine, "unfound", None)

    def step_from(self, splice: Splice, may_iterate: MayIterate) -> Commitment:
        commitment = self.engine.replan(splice, may_iterate)
        self._status = "searching" if commitment.certificate.feasible else "stopping"
        return commitment


def _search_for(robot: Robot) -> RobotSearch:
    if robot.scenario.spec.planner.goal != "find":
        return RobotSearch(robot)
    from feo_rt.robots.finding import RobotFinding  # an ergodic search never pays for loading it

    return RobotFinding(robot)


def _engine_for(scenario: Scenario) -> RecedingPlanner:
    if scenario.spec.planner.goal == "ergodic":
        return RecedingPlanner(scenario)
    from feo_rt.finding.receding import FindingPlanner  # an ergodic search never pays for loading it

    return FindingPlanner(scenario)
