"""The receding-horizon planner for the `find` goal."""

from collections.abc import Sequence

import numpy as np

from feo_rt.arrays import FloatArray
from feo_rt.finding.grid import SearchGrid
from feo_rt.finding.itinerary import FindItinerary
from feo_rt.finding.memory import UnfoundMemory
from feo_rt.model.scenario import Scenario
from feo_rt.planning.receding import RecedingPlanner

_NEW_MAP_SHARE = 0.25  # when this much of the chance has moved, the target is looked for on another way


class FindingPlanner(RecedingPlanner):
    """It plans from `unfound`. `memory` is kept only to tell the ergodicity as flown."""

    _itinerary: FindItinerary

    def __init__(self, scenario: Scenario) -> None:
        self.unfound = UnfoundMemory(SearchGrid(scenario))
        super().__init__(scenario)
        self.image_shape = self.unfound.grid.shape

    def remember(self, poses: Sequence[Sequence[float]]) -> None:
        super().remember(poses)
        self.unfound.add(np.array(poses))

    def retarget(self, target: FloatArray, keep_coverage: float, image: FloatArray) -> None:
        self._finish_preparing()
        self.memory.retarget(target, keep_coverage)
        before = self.unfound.unfound()
        self.unfound.retarget(image, keep_coverage)
        self._itinerary.unsettle()
        if np.abs(self.unfound.unfound() - before).sum() / 2 > _NEW_MAP_SHARE:
            self.start_afresh()

    def rehearse(self) -> None:
        super().rehearse()
        self._itinerary.rehearse_guesses()

    def planned_ergodicity(self) -> None:
        return None

    def _new_itinerary(self) -> FindItinerary:
        return FindItinerary(self.unfound, self._envelope, self.memory)

    def _aim(self, unmeasured_states: list[FloatArray], starts: FloatArray) -> None:
        unfound, columns = self.unfound.unfound(), self._itinerary.solver.problem.dynamics.pose_columns
        self.unfound.take_looks(unfound, np.concatenate(unmeasured_states)[:, columns])
        self._itinerary.aim_at(unfound)
