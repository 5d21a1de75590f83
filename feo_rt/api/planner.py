"""The real-time planner, for a caller's own loop."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feo_rt.api.choices import chosen, equipped, one_blas_thread
from feo_rt.arrays import FloatArray
from feo_rt.config.arguments import checked_array, checked_number
from feo_rt.config.caps import MAX_MAGNITUDE
from feo_rt.config.scenario_checks import refuse_outdoor_keys
from feo_rt.ergodic.maps import InformationMap
from feo_rt.errors import InputError
from feo_rt.estimation.belief import MAP_PERIOD_S, TargetBelief
from feo_rt.estimation.suspects import Detection, Find
from feo_rt.files.grids.read import indexed_xy, read_map
from feo_rt.model.load import array_file
from feo_rt.model.scenario import Scenario
from feo_rt.models.dynamics import Dynamics
from feo_rt.planning.measured import MeasuredSearch, Moment
from feo_rt.planning.receding import TRACKING_MARGIN_M
from feo_rt.sensing.own import SamplePoints

_ON_KNOT = 1e-4  # of a step: a clock's rounding, even one that counts from 1970

_Memory = tuple[MeasuredSearch, TargetBelief | None]


class Planner:
    """Replans a search from measured states. It remembers what was covered, and carries its last plan on.

    `duration_s` is how long the search will last, from the first `step`; None is open-ended, as is the time
    after it. `goal`, `dynamics` and `footprint` are as for `plan`. Making a planner compiles its kernels and
    tries several first guesses, so that no step has to; `prepare=False` leaves that out.

    `copy.deepcopy` gives a planner that carries on alike. They share the scenario and the caller's code.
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
        refuse_outdoor_keys(chosen(scenario).spec, "a Planner", keeps_heights=True)
        self._scenario, self._model = equipped(chosen(scenario, goal), dynamics, footprint, TRACKING_MARGIN_M)
        self._model.check_starts()
        self._dt_s, self._began_s = self._scenario.spec.planner.dt, 0.0
        self._search = MeasuredSearch(self._scenario, self._model, duration_s)
        if prepare:
            with one_blas_thread():
                self._search.prepare()
        scenario = self._scenario
        self._belief = (
            TargetBelief(scenario.ground, scenario.detector) if scenario.spec.belief.enabled else None
        )
        self._mapped = 0, -math.inf  # the looks that the map in force knows of, and when it was made
        self._as_made = self._copied((self._search, self._belief))

    @property
    def status(self) -> str:
        """What the last step returned, or "ready" before the first.

        "searching": a new plan, certified. "stopping": none passed, so this is a certified way to rest, or
        to a circle. "recovering": nothing from this state keeps the limits, so this leads back, uncertified.
        """
        return self._search.status

    @property
    def ergodicity(self) -> float | None:
        """Of the states measured so far, against the map in force. None until a planner step has passed."""
        return self._search.engine.goal.memory.ergodicity

    @property
    def finds(self) -> list[Find]:
        """The targets that `observe` has confirmed, each with `position_m`, `time_s` and `error_m`."""
        return list(self._belief.finds) if self._belief else []

    def observe(self, time_s: float, pose: ArrayLike, detections_m: ArrayLike) -> None:
        """One look, and the places (n, 2) that it reported. Give a look that saw nothing too, with `[]`.

        `pose` is x, y and z at the exposure, then tilt and yaw with a gimbal. From the first look on, the
        planner searches the belief, and only what was observed counts as searched.
        """
        if self._belief is None:
            raise InputError("this scenario keeps no belief", "Set belief.enabled = true.", place="observe")
        size = 5 if self._scenario.spec.vehicle.gimbal else 3
        time_s, pose = checked_number(time_s, "time_s"), np.array(checked_array(pose, (size,), "pose"))
        places_m = _checked_places(detections_m)
        news = self._belief.update(time_s, pose, [Detection((x, y)) for x, y in places_m.tolist()])
        if news.suspected or news.confirmed:  # worth turning round for
            self._mapped = self._mapped[0], -math.inf

    def step(self, time_s: float, state: ArrayLike) -> Any:
        """From the state measured at `time_s`, a `Trajectory` on the same clock. See `status`.

        A state is position and velocity, then tilt and yaw with a gimbal; or that of `dynamics`. Give a row
        for each vehicle of a team, and get a list. After an InputError, the planner is still usable.
        """
        moment, (states, is_team) = self._moment(time_s), self._checked_states(state)
        if self.status == "ready":
            self._began_s = moment.time_s
        with one_blas_thread():
            self._follow_belief(moment.time_s)
            plans = self._search.step(moment, states)
        plans = [replace(plan, states=plan.states.copy(), controls=plan.controls.copy()) for plan in plans]
        return plans if is_team else plans[0]

    def set_map(self, grid: ArrayLike, keep_coverage: float = 1.0) -> None:
        """Search another map from now on. `grid` tiles the workspace like a picture: first row = largest y.

        `keep_coverage`, from 0 to 1, is the weight that the coverage so far keeps.
        """
        keep_coverage = checked_number(keep_coverage, "keep_coverage", 0.0, 1.0)
        values = indexed_xy(read_map(array_file(grid, "grid"), "grid", dark_is_important=False).values)
        self._retarget(values, keep_coverage)
        if self._belief is not None:
            self._belief.set_prior(values, keep_coverage)

    def reset(self) -> None:
        """Become as it was made: with the scenario's map, nothing covered or found, and no clock."""
        (self._search, self._belief), self._mapped = self._copied(self._as_made), (0, -math.inf)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Planner":
        twin = copy.copy(self)
        twin._search, twin._belief = self._copied((self._search, self._belief))
        return twin

    def _follow_belief(self, time_s: float) -> None:
        belief, (looks, mapped_s) = self._belief, self._mapped
        if belief is not None and belief.looks > looks and time_s >= mapped_s + MAP_PERIOD_S - 1e-6:
            self._mapped = belief.looks, time_s
            self._retarget(belief.search_map(blurred=self._scenario.spec.planner.goal == "ergodic"), 0.0)

    def _retarget(self, values: FloatArray, keep_coverage: float) -> None:
        changed = self._scenario.searchable(InformationMap(self._scenario.basis, (), values, None))
        engine = self._search.engine
        engine.retarget(changed.coefficients(), keep_coverage, changed.image(engine.goal.image_shape))

    def _copied(self, memory: _Memory) -> _Memory:
        """What never changes is shared."""
        scenario, model = self._scenario, self._model
        shared = [scenario, *vars(scenario).values(), model, *model.shared()]
        return copy.deepcopy(memory, {id(part): part for part in shared})

    def _moment(self, time_s: float) -> Moment:
        time_s, last_s = checked_number(time_s, "time_s"), self._search.last.time_s
        if time_s < last_s:
            cause = f"the clock ran backwards, from {last_s!r} to {time_s!r}"
            raise InputError(cause, "Use a monotonic clock, or call reset().", place="time_s")
        elapsed_s = 0.0 if self.status == "ready" else time_s - self._began_s
        if elapsed_s > MAX_MAGNITUDE or math.ulp(time_s) > _ON_KNOT * self._dt_s:
            raise InputError(f"{time_s:g} is too large", "Give seconds, from one clock.", place="time_s")
        step = math.floor(elapsed_s / self._dt_s + _ON_KNOT)
        late_s = elapsed_s - step * self._dt_s
        return Moment(time_s, step, late_s if late_s > _ON_KNOT * self._dt_s else 0.0)

    def _checked_states(self, state: ArrayLike) -> tuple[FloatArray, bool]:
        vehicles, size = self._model.starts.shape
        try:
            is_team = vehicles > 1 or np.ndim(state) == 2
        except ValueError:
            is_team = False
        shape = (vehicles, size) if is_team else (size,)
        return np.array(checked_array(state, shape, "state"), order="C").reshape(vehicles, -1), is_team


def _checked_places(detections_m: Any) -> FloatArray:
    count = len(detections_m) if hasattr(detections_m, "__len__") else 1
    return checked_array(detections_m, (count, 2), "detections_m") if count else np.zeros((0, 2))
