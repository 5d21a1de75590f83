"""The planner service."""

import time

from feo_services.planner.core import PlannerCore
from feo_services.runtime.shell import Shell


def serve(shell: Shell) -> None:
    shell.report("starting", "compiling, which is slow only the first time")
    core = PlannerCore(shell.scenario, shell.rig, stopwatch=time.perf_counter)
    core.warm_up()
    for memory in shell.inherited:
        shell.publish(core.on_message(memory, shell.clock.now_s()))
    shell.run(core)
