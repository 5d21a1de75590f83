"""The picture of a plan on a site."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from feo_rt.arrays import FloatArray
from feo_rt.geometry.site import Shape, Site, polygons_of, rings_of
from feo_rt.model.scenario import Scenario
from feo_rt.pictures.overhead import as_picture
from feo_rt.sensing.tally import tally_of

_PATH_COLOURS = ("#0b57d0", "#d9480f", "#137333", "#8e24aa", "#00838f", "#5f4b32")
_NO_FLY = "#d11a2a"


def site_figure(scenario: Scenario, paths_m: Sequence[FloatArray], step_s: float, title: str) -> Figure:
    """The paths over the map, when each place is found, and the height above the ground."""
    site, ground, limits = scenario.site, scenario.ground, scenario.spec.limits
    assert site is not None
    figure = Figure(figsize=(13.0, 7.8), layout="constrained")
    panels = figure.subplot_mosaic([["paths", "seen"], ["heights", "heights"]], height_ratios=(3, 1))
    workspace, tally = scenario.spec.workspace, tally_of(scenario, paths_m, step_s)
    extent = (workspace.lower[0], workspace.upper[0], workspace.lower[1], workspace.upper[1])
    relief = LightSource(315, 45).hillshade(as_picture(ground.terrain_m), 1, *ground.cell_m)
    for axes in (panels["paths"], panels["seen"]):
        axes.imshow(relief, cmap="gray", vmin=-1.0, vmax=1.1, extent=extent)
        draw_site(axes, site, "black")
        axes.set(xlabel="east of home (m)", ylabel="north of home (m)", xlim=extent[:2], ylim=extent[2:])

    density = as_picture(ground.prior / (ground.prior.max() or 1.0))
    shown = panels["paths"].imshow(
        density, cmap="YlOrBr", vmin=0, vmax=1.3, alpha=0.7 * density**0.3, extent=extent
    )
    bar = figure.colorbar(shown, label="the map, as a share of its peak", shrink=0.7)
    bar.ax.set_ylim(0, 1)
    if np.ptp(ground.terrain_m) > 1.0:
        elevation_m = ground.terrain_m.T + (site.home_elevation_m or 0.0)
        lines = panels["paths"].contour(ground.x_m, ground.y_m, elevation_m, 7, colors="#555", linewidths=0.4)
        panels["paths"].clabel(lines, fmt="%.0f m", fontsize=7)
    minutes = np.where(ground.prior > 0.0, tally.found_at_s / 60.0, np.nan)
    duration_min = step_s * (max(map(len, paths_m)) - 1) / 60.0
    shown = panels["seen"].imshow(
        as_picture(minutes), cmap="viridis", vmin=0, vmax=duration_min, extent=extent
    )
    figure.colorbar(shown, label="minutes into the flight", shrink=0.7)

    for vehicle, path_m in enumerate(paths_m):
        colour, (x_m, y_m, z_m) = _PATH_COLOURS[vehicle % len(_PATH_COLOURS)], path_m.T[:3]
        panels["paths"].plot(x_m, y_m, color=colour, linewidth=1.3)
        panels["paths"].plot(x_m[0], y_m[0], "o", color=colour, markeredgecolor="white", zorder=5)
        times_min, above_m = step_s * np.arange(len(path_m)) / 60.0, z_m - site.ground_m(x_m, y_m)
        panels["heights"].plot(times_min, above_m, color=colour, linewidth=1.3, label=f"vehicle {vehicle}")
    for name, height_m in (("clearance", limits.clearance or 0.0), ("ceiling", limits.ceiling or 0.0)):
        panels["heights"].axhline(height_m, color=_NO_FLY, linestyle="--", linewidth=1)
        panels["heights"].text(0.5 * duration_min, height_m, name, color=_NO_FLY, va="bottom", fontsize=8)
    panels["heights"].set(xlabel="minutes", ylabel="above the ground (m)", xlim=(0, duration_min))
    panels["heights"].set_ylim(0, 1.15 * (limits.ceiling or 0.0))
    panels["heights"].legend(loc="lower center", ncols=min(len(paths_m), 8), fontsize=8, frameon=False)
    panels["paths"].set_title("Paths, area and no-fly zones")
    panels["seen"].set_title("When the ground is seen (grey: never)")
    figure.suptitle(title, parse_math=False, fontweight="bold")
    return figure


def draw_site(axes: Axes, site: Site, colour: str) -> None:
    """The outline of the area, and the no-fly zones."""
    axes.add_artist(PathPatch(_outline(site.area), fill=False, edgecolor=colour, linewidth=1.6, zorder=3))
    for zone in polygons_of(site.no_fly):
        axes.add_artist(
            PathPatch(_outline(zone), facecolor=(_NO_FLY, 0.2), edgecolor=_NO_FLY, hatch="///", zorder=3)
        )


def _outline(shape: Shape) -> Path:
    return Path.make_compound_path(*(Path(ring_m, closed=True) for ring_m in rings_of(shape)))
