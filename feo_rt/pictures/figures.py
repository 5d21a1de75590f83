"""Pictures of a scenario and of a plan. They use no pyplot, so they need no display."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from scipy.ndimage import gaussian_filter

from feo_rt.arrays import FloatArray
from feo_rt.ergodic.maps import grid_image
from feo_rt.errors import InputError
from feo_rt.geometry.columns import POSITION
from feo_rt.geometry.trajectory import Trajectory
from feo_rt.model.scenario import Scenario
from feo_rt.pictures import overhead
from feo_rt.pictures.site import draw_site, site_figure
from feo_rt.sensing.coverage import coverage_image
from feo_rt.sensing.tally import tally_of

_CELLS = 160
_FOOTPRINTS = 25  # drawn along each path
_MOST_LABELS = 12
_GREY, _PALE = "#5a616c", "#c9cfd9"


def draw_scenario(
    axes: Axes, scenario: Scenario, density: FloatArray | None = None, peak: float = 0.0
) -> None:
    """From above: the map (or another `density`), contours of the ground, zones, the fence and the starts."""
    workspace, limits = scenario.spec.workspace, scenario.spec.limits
    density = scenario.map.image(_CELLS) if density is None else density
    colours = overhead.density_colours(density, peak or overhead.full_scale(density)) + overhead.relief(
        scenario, len(density)
    )
    extent = (workspace.lower[0], workspace.upper[0], workspace.lower[1], workspace.upper[1])
    axes.imshow(overhead.as_picture(colours.clip(0, 255) / 255), extent=extent, interpolation="bilinear")
    x_m, y_m = np.meshgrid(*scenario.basis.cell_centres_m(_CELLS))
    heights_m = scenario.surface.height(x_m, y_m)
    if np.ptp(heights_m) > 0:
        axes.contour(x_m, y_m, heights_m, 7, colors="white", linewidths=0.5, alpha=0.3)
    _draw_zones(axes, scenario)
    fence_m = np.subtract(limits.upper, limits.lower)[:2]
    if scenario.site:
        draw_site(axes, scenario.site, _PALE)
    else:
        axes.add_artist(
            Rectangle(limits.lower[:2], *fence_m, fill=False, edgecolor="#9aa3b0", linestyle="--")
        )
    for vehicle, (x, y, _) in enumerate(scenario.starts_m):
        axes.plot(x, y, "o", color=_colour(vehicle), markeredgecolor="black", zorder=5)
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="x (m)", ylabel="y (m)")


def draw_plan(axes: Axes, scenario: Scenario, trajectories: Sequence[Trajectory]) -> Figure:
    """The paths with their footprints, on the map. Returns the figure that the axes belong to."""
    if not isinstance(axes, Axes):
        raise InputError(f"found a {type(axes).__name__}", "Pass one matplotlib Axes.", place="ax")
    draw_scenario(axes, scenario)
    for vehicle, trajectory in enumerate(trajectories):
        _draw_path(axes, scenario, trajectory, _colour(vehicle))
    return axes.figure.figure


def plan_figure(scenario: Scenario, trajectories: Sequence[Trajectory], title: str) -> Figure:
    """The path with its footprints, the target beside the coverage, the height, and what was missed."""
    if scenario.site:
        return site_figure(scenario, [each.poses for each in trajectories], trajectories[0].dt_s, title)
    figure = Figure(figsize=(12.5, 7.0), layout="constrained")
    grid = figure.add_gridspec(2, 3, width_ratios=(2.05, 1, 1))
    draw_plan(figure.add_subplot(grid[:, 0], title="Path and footprints"), scenario, trajectories)
    target = scenario.map.image(_CELLS)
    covered = coverage_image(
        scenario, np.vstack([scenario.camera.headed(each.poses)[1:] for each in trajectories]), _CELLS
    )
    blurred = gaussian_filter(covered, _CELLS / 64)  # hides the pattern of the footprint's samples
    draw_scenario(figure.add_subplot(grid[0, 1], title="Target"), scenario, target)
    peak = overhead.full_scale(target)
    draw_scenario(figure.add_subplot(grid[0, 2], title="Coverage achieved"), scenario, blurred, peak)
    _draw_heights(figure.add_subplot(grid[1, 1], title="Height"), scenario, trajectories)
    tally = tally_of(scenario, [trajectory.poses for trajectory in trajectories], trajectories[0].dt_s)
    draw_missed(figure.add_subplot(grid[1, 2]), scenario, tally.missed)
    figure.suptitle(title, parse_math=False, fontweight="bold")
    return figure


def draw_missed(axes: Axes, scenario: Scenario, missed: FloatArray) -> None:
    """Where an unfound target would be, given a `Tally`'s `missed`. What was never in view is pale."""
    prior = scenario.ground.prior
    draw_scenario(
        axes,
        scenario,
        grid_image(prior * missed, _CELLS) * (prior * missed).sum(),
        overhead.full_scale(prior) * prior.size,
    )
    unseen = prior * (missed == 1.0)
    veil = np.ones((*prior.shape, 4))
    veil[..., 3] = 0.85 * np.sqrt(unseen / (prior.max() or 1.0))
    axes.imshow(overhead.as_picture(veil), extent=(*axes.get_xlim(), *axes.get_ylim()))
    axes.set_title(f"Missed: {unseen.sum():.0%} never in view (pale)")


def _draw_zones(axes: Axes, scenario: Scenario) -> None:
    """Walls are solid. Furniture lets the map show through, and says where the room is."""
    walls, furniture = overhead.walls_and_furniture(scenario)
    for zones, face, edge in ((walls, (_GREY, 1.0), "none"), (furniture, ("white", 0.12), _PALE)):
        for west, south, _, east, north, _ in zones.boxes_m:
            axes.add_artist(
                Rectangle((west, south), east - west, north - south, facecolor=face, edgecolor=edge)
            )
        for x, y, radius_m, _, _ in zones.cylinders_m:
            axes.add_artist(Circle((x, y), radius_m, facecolor=face, edgecolor=edge))
    labels = [(*(box[:2] + box[3:5]) / 2, box[2], box[5]) for box in furniture.boxes_m]
    labels += [(x, y, bottom_m, top_m) for x, y, _, bottom_m, top_m in furniture.cylinders_m]
    for x, y, bottom_m, top_m in labels if len(labels) <= _MOST_LABELS else ():
        text = f"up to\n{top_m:g} m" if top_m < scenario.spec.limits.upper[2] else f"from\n{bottom_m:g} m"
        axes.text(x, y, text, color=_PALE, fontsize=7, ha="center", va="center", clip_on=True)


def _draw_path(axes: Axes, scenario: Scenario, trajectory: Trajectory, colour: str) -> None:
    poses = scenario.camera.headed(trajectory.poses)
    shown = poses[1 :: max(1, len(poses) // _FOOTPRINTS)]
    outlines = [outline[np.isfinite(outline).all(axis=1)] for outline in scenario.camera.outlines(shown)]
    axes.add_collection(
        PolyCollection(outlines, facecolors=(colour, 0.05), edgecolors=(colour, 0.4), linewidths=0.7)
    )
    if scenario.spec.vehicle.gimbal:  # from the vehicle to where its camera points
        sight_lines = np.stack([shown[:, :2], scenario.camera.points(shown)[:, 0]], axis=1)
        axes.add_collection(LineCollection(list(sight_lines), colors="white", linewidths=0.7, alpha=0.7))
    axes.plot(poses[:, 0], poses[:, 1], color=colour, linewidth=2)


def _draw_heights(axes: Axes, scenario: Scenario, trajectories: Sequence[Trajectory]) -> None:
    surface, limits = scenario.surface, scenario.spec.limits
    for vehicle, trajectory in enumerate(trajectories):
        x_m, y_m, z_m = trajectory.poses[:, POSITION].T
        axes.plot(trajectory.times_s, z_m, color=_colour(vehicle), linewidth=2)
        if not surface.is_flat:
            axes.fill_between(
                trajectory.times_s, surface.lowest_m, surface.height(x_m, y_m), color=_GREY, alpha=0.6
            )
    for bound_m in (limits.lower[2], limits.upper[2]):
        axes.axhline(bound_m, color="#9aa3b0", linestyle="--", linewidth=1)
    axes.set(xlabel="time (s)", ylabel="z (m)", xlim=(0, trajectories[0].end_time_s), facecolor="#101222")


def _colour(vehicle: int) -> str:
    return f"#{overhead.vehicle_colour(vehicle):06x}"
