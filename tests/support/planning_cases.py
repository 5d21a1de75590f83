"""Small scenarios that switch on each part of the planner."""

from functools import cache

from feo_rt import load_scenario
from feo_rt.model.load import with_overrides

ZONES = {
    "keep_out.boxes": [
        {"lower": [0.1, -2.0, 0.0], "upper": [0.2, 0.9, 3.0]},
        {"lower": [-1.2, -0.4, 0.0], "upper": [-0.4, -0.2, 0.5]},
    ],
    "keep_out.cylinders": [{"centre": [-0.6, 0.6], "radius": 0.25}, {"centre": [1.0, 0.0], "radius": 0.3}],
    "vehicle.start": [-0.3, -0.8, 0.5],
}
TEAM = {"team.other_starts": [[0.6, 0.0, 0.5], [-0.6, 0.0, 0.5]], "team.communication_range": 3.0}
OBLONG = {"workspace.lower": [-3.0, -2.0], "workspace.upper": [2.5, 2.2]}


@cache
def builtin(name):
    return load_scenario(name)


def variant(name, *changes):
    return with_overrides(builtin(name), {key: value for change in changes for key, value in change.items()})
