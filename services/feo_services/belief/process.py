"""The belief service."""

from feo_services.belief.core import BeliefCore
from feo_services.runtime.shell import Shell


def serve(shell: Shell) -> None:
    core = BeliefCore(shell.scenario, shell.flight.stop_on_find)
    core.warm_up(shell.scenario)
    for state in shell.inherited:
        core.on_message(state, shell.clock.now_s())
    shell.run(core)
