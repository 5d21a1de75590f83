"""The part of `feo plan` that exports missions. Its limits and scores are those of the straight legs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from feo_rt.api.scoring import evaluate
from feo_rt.files.geo.mission_files import MISSION_FORMATS, Export, fence_rings
from feo_rt.geometry.polyline import points_at
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.missions import checks
from feo_rt.missions.speeds import cornering_time_s
from feo_rt.missions.team import to_missions
from feo_rt.model.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LOSS = 0.01  # of the chance to find, without a note
_MANY_FENCE_CORNERS = 70
_EAST_DEG = 90.0


class MissionExport:
    def __init__(
        self, scenario: Scenario, trajectories: Sequence[Trajectory], suffix: str, most_items: int
    ) -> None:
        self._scenario, self._site, self._suffix = scenario, checks.site_of(scenario), suffix
        self._missions, self._most_items = to_missions(scenario, trajectories, most_items), most_items
        push_mps2 = min(scenario.spec.limits.acceleration[:2])
        self._cornering_s = [cornering_time_s(mission, push_mps2) for mission in self._missions]
        self.violations = checks.violations(scenario, self._missions, most_items)

    def texts(self) -> list[str]:
        """One for each file."""
        form, sensor = MISSION_FORMATS[self._suffix], self._scenario.spec.sensor
        heading_deg = _EAST_DEG if sensor.footprint == "rectangle" and not sensor.turns else None
        teams = [self._missions] if form.holds_team else [[mission] for mission in self._missions]
        return [form.text(Export(self._site, team, heading_deg)) for team in teams]

    def summary(self, smooth: dict[str, Any]) -> dict[str, Any]:
        """The plan's summary, with the legs' figures in place of its own."""
        scenario = self._scenario
        scores = evaluate(scenario, checks.paths_m(scenario, self._missions, scenario.spec.planner.dt))
        limit, excess = max(self.violations.items(), key=lambda entry: entry[1], default=("", 0.0))
        figures = checks.search_figures(scenario, self._missions)._asdict()
        figures |= {"ergodicity": scores.ergodicity, "outside": scores.outside}
        verdict = {"status": "infeasible" if limit else "feasible", "violation": excess, "worst_limit": limit}
        crossings = checks.crossings(scenario, self._missions)
        mission = {
            "altitude_frame": MISSION_FORMATS[self._suffix].altitude_frame(self._site),
            "home_elevation_m": self._site.home_elevation_m,
            "violations": self.violations,
            "crossings": crossings,
            "vehicles": [self._facts(vehicle) for vehicle in range(len(self._missions))],
        }
        notes = smooth["notes"] + self._notes(smooth["found"] - figures["found"], crossings)
        extra = {"mission": mission, "smooth": {key: smooth[key] for key in figures}, "notes": notes}
        return smooth | figures | verdict | extra

    def figure(self, title: str) -> "Figure":
        from feo_rt.pictures.site import site_figure  # matplotlib is slow to import

        step_s = checks.SCORING_STEP_S
        times_s = step_s * np.arange(max(each.flight[0][-1] for each in self._missions) // step_s + 2)
        paths_m = [points_at(*each.flight[::-1], times_s) for each in self._missions]
        return site_figure(self._scenario, paths_m, step_s, title)

    def _facts(self, vehicle: int) -> dict[str, Any]:
        mission = self._missions[vehicle]
        longitude, latitude = self._site.frame.to_degrees(mission.pad_m).round(7).tolist()
        heights_m = checks.heights_above_ground_m(self._site, mission)
        return {
            "take_off": {"lat": latitude, "lon": longitude},
            "waypoints": len(mission.waypoints_m),
            "items": mission.item_count,
            "length_m": float(mission.lengths_m.sum()),
            "duration_s": float(mission.flight[0][-1]),
            "cornering_s": self._cornering_s[vehicle],
            "above_ground_m": [float(heights_m.min()), float(heights_m.max())],
        }

    def _notes(self, loss: float, crossings: int) -> list[str]:
        notes, sensor = [], self._scenario.spec.sensor
        if loss > _MOST_LOSS:
            notes.append(f"the straight legs find {loss:.1%} less than the smooth path. Try more --waypoints")
        if crossings:
            notes.append(
                f"in {crossings} place{'s' * (crossings > 1)}, two vehicles are kept apart only by timing, "
                "and autopilots share no clock. Watch them there, or fly the missions one after another"
            )
        allowed_s = self._scenario.spec.planner.steps * self._scenario.spec.planner.dt
        needed_s = np.add([each.flight[0][-1] for each in self._missions], self._cornering_s).max()
        if needed_s > allowed_s:
            notes.append(
                f"an autopilot that slows for corners needs about {needed_s:.0f} s in place of "
                f"{allowed_s:g} s. Allow for that in the battery, or plan a shorter --duration"
            )
        if sensor.footprint == "rectangle" and not sensor.turns:
            notes.append(
                "the camera's x axis was planned to point east throughout. If the vehicle faces the way it "
                "flies, set sensor.turns = true"
            )
        corners = sum(len(ring) - 1 for ring in fence_rings(self._site))
        if self._suffix == ".plan" and corners > _MANY_FENCE_CORNERS:
            notes.append(
                f"the geofence has {corners} corners. If the autopilot refuses it, simplify the polygons"
            )
        if self._suffix == ".waypoints":
            notes.append(
                "a .waypoints file holds no geofence. Set one in the ground station, or write a .plan"
            )
        return notes
