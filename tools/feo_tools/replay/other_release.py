"""Plans that another release made cannot be repeated, but can be held to the scenario's limits."""

from feo_rt.model.scenario import Scenario
from feo_rt.planning.certificate import Certifier
from feo_tools.replay.ticks import Tick
from feo_tools.replay.verdict import Differences


class PlanAudit:
    def __init__(self, scenario: Scenario) -> None:
        self.tally, self.uncertified = Differences(), 0
        self._certifier = Certifier(scenario)

    def repeat(self, tick: Tick) -> None:
        self.tally.compared += len(tick.plans)
        if tick.plans and not self._is_certified(tick):
            self.uncertified += len(tick.plans)

    def _is_certified(self, tick: Tick) -> bool:
        try:
            return self._certifier.check([plan.trajectory() for plan in tick.plans]).feasible
        except ValueError:  # its arrays do not fit together
            return False
