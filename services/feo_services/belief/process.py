"""The belief service."""

from feo_services.belief.core import BeliefCore
from feo_services.runtime.shell import Shell


def serve(shell: Shell) -> None:
    shell.run(BeliefCore(shell.scenario))
