"""Ergodic search planning with a dynamic sensor footprint.

The names in `__all__` are the supported API. They load on first use, because the streamer imports this
package and must not pull in the compiler or the optimiser.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from feo_rt.api.gradients import cost
    from feo_rt.api.one_shot import PlanResult, plan
    from feo_rt.api.planner import Planner
    from feo_rt.api.scoring import Scores, ergodicity, evaluate
    from feo_rt.api.storage import load_trajectory, save_trajectory
    from feo_rt.errors import FeoError, InputError
    from feo_rt.geometry.trajectory import Trajectory
    from feo_rt.model.load import load_scenario
    from feo_rt.model.scenario import Scenario
    from feo_rt.models.builtin import FixedWing, Unicycle
    from feo_rt.models.dynamics import Dynamics

__version__ = "0.3.0"
__all__ = [
    "Dynamics",
    "FeoError",
    "FixedWing",
    "InputError",
    "PlanResult",
    "Planner",
    "Scenario",
    "Scores",
    "Trajectory",
    "Unicycle",
    "cost",
    "ergodicity",
    "evaluate",
    "load_scenario",
    "load_trajectory",
    "plan",
    "save_trajectory",
]

_HOMES = {
    "Dynamics": "models.dynamics",
    "FeoError": "errors",
    "FixedWing": "models.builtin",
    "InputError": "errors",
    "PlanResult": "api.one_shot",
    "Planner": "api.planner",
    "Scenario": "model.scenario",
    "Scores": "api.scoring",
    "Trajectory": "geometry.trajectory",
    "Unicycle": "models.builtin",
    "cost": "api.gradients",
    "ergodicity": "api.scoring",
    "evaluate": "api.scoring",
    "load_scenario": "model.load",
    "load_trajectory": "api.storage",
    "plan": "api.one_shot",
    "save_trajectory": "api.storage",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
