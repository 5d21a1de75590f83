"""The simulator's dashing planner, under the name that the tests import."""

from feo_services.sim.stepped.dash import DT_S, DashPlanner, as_plan, dash

__all__ = ["DT_S", "DashPlanner", "as_plan", "dash"]
