"""Why a search saw less than it might, with the fix."""

import math

import numpy as np

from feo_rt.config.caps import MAX_JACOBIAN_ENTRIES, MAX_STEPS
from feo_rt.config.resolution import longest_path_m, needed_modes
from feo_rt.model.advice import no_fly_notes
from feo_rt.model.scenario import Scenario

_ENOUGH = 0.9  # of what can be seen
_OVERLAP = 1.5  # turns and overlaps make a real search about this much longer than the bound


def shortfall_notes(scenario: Scenario, seen: float, duration_s: float) -> list[str]:
    """For a search of that length, which had the share `seen` of the map in view."""
    spec, ground, camera = scenario.spec, scenario.ground, scenario.camera
    in_sight = ground.prior * ground.can_see if scenario.zones else ground.prior
    notes = no_fly_notes(ground, scenario.zones)
    if seen >= _ENOUGH * in_sight.sum() or in_sight.sum() < 0.01 or not duration_s:
        return notes
    halves_m = camera.half_widths * max(spec.limits.greatest_height_m(scenario.mean_ground_m), 0.0)
    swath_m = 2 * math.hypot(*halves_m) if spec.sensor.footprint == "rectangle" else 2 * halves_m[0]
    at_once_m2 = scenario.vehicle_count * math.pi * swath_m**2 / 4
    rate_m2ps = swath_m * longest_path_m(spec, 1.0)
    likeliest, cell_m2 = np.sort(in_sight.ravel())[::-1].cumsum(), ground.cell_m.prod()
    best = likeliest[int(min((at_once_m2 + rate_m2ps * duration_s) / cell_m2, len(likeliest) - 1))]
    is_short = best < _ENOUGH * likeliest[-1] and rate_m2ps > 0 and seen <= best  # A gimbal can beat it.
    if is_short:
        needed_s = _OVERLAP * np.searchsorted(likeliest, _ENOUGH * likeliest[-1]) * cell_m2 / rate_m2ps
        notes.append(
            f"{duration_s:g} s is too short for this area: looking down, no path sees more than {best:.0%} "
            f"of the map. Try {_longer(scenario, needed_s)}, a higher ceiling or more vehicles"
        )
    if spec.planner.goal == "ergodic" and seen < _ENOUGH * best:
        modes = needed_modes(spec, scenario.mean_ground_m, duration_s)
        if modes > spec.workspace.modes:
            notes.append(
                f"only {seen:.0%} of the map was seen: {spec.workspace.modes} modes are too coarse to notice "
                f'the gaps between passes. Set workspace.modes = "auto" or {modes}, or use --goal find'
            )
        elif seen < 0.75 * best and not is_short:
            notes.append(
                f"only {seen:.0%} of the map was seen: an ergodic path lingers where the map is high. "
                "Use --goal find, or a longer --duration"
            )
    return notes


def _longer(scenario: Scenario, needed_s: float) -> str:
    """The flags for a search of that length, with longer steps if there would be too many."""
    spec, duration_s = scenario.spec, float(f"{needed_s:.2g}")
    most_steps = min(MAX_STEPS, MAX_JACOBIAN_ENTRIES // (scenario.vehicle_count * spec.workspace.modes**2))
    if duration_s <= most_steps * spec.planner.dt:
        return f"--duration {duration_s:g}"
    return f"--duration {duration_s:g} --set planner.dt={2 * duration_s / most_steps:.2g}"
