"""Ergodic search planning with a dynamic sensor footprint.

The names in `__all__` are the supported API. They load on first use, because the streamer imports this
package and must not pull in the compiler or the optimiser.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from feo_rt.api.one_shot import PlanResult, plan
    from feo_rt.api.scoring import ergodicity
    from feo_rt.errors import FeoError, InputError
    from feo_rt.geometry.trajectory import Trajectory
    from feo_rt.model.load import load_scenario
    from feo_rt.model.scenario import Scenario

__version__ = "0.2.0"
__all__ = [
    "FeoError",
    "InputError",
    "PlanResult",
    "Scenario",
    "Trajectory",
    "ergodicity",
    "load_scenario",
    "plan",
]

_HOMES = {
    "FeoError": "errors",
    "InputError": "errors",
    "PlanResult": "api.one_shot",
    "Scenario": "model.scenario",
    "Trajectory": "geometry.trajectory",
    "ergodicity": "api.scoring",
    "load_scenario": "model.load",
    "plan": "api.one_shot",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
