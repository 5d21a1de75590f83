"""Replays a whole log, in one pass and in flat memory."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from feo_rt import __version__
from feo_services.log.provenance import provenance
from feo_services.log.reader import LogReader
from feo_services.messages.mocap import Frame
from feo_services.messages.planner import Plan, Replan
from feo_services.messages.topics import TOPICS
from feo_tools.logs.info import loss_fields
from feo_tools.replay.estimator import EstimatorReplay
from feo_tools.replay.exact import PlannerReplay
from feo_tools.replay.other_release import PlanAudit
from feo_tools.replay.ticks import PLANNER_INPUTS, TickSorter
from feo_tools.replay.verdict import Differences
from feo_tools.replay.what_if import WhatIfReplay, changed_scenario

_TOPICS = [topic.name for topic in TOPICS if topic.schema in (Frame, Plan, Replan, *PLANNER_INPUTS)]


def replay_log(path: Path, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Returns what `feo replay --json` prints."""
    log, started_s = LogReader(path), time.perf_counter()
    scenario = changed_scenario(log.scenario, overrides or {})
    release = log.provenance.get("feo-rt", __version__)
    planner: PlannerReplay | WhatIfReplay | PlanAudit
    if scenario.spec != log.scenario.spec:
        planner = WhatIfReplay(scenario, log.rig)
    else:
        planner = PlannerReplay(scenario, log.rig) if release == __version__ else PlanAudit(scenario)
    estimator, sorter = EstimatorReplay(log.rig), TickSorter()
    for message in log.messages(_TOPICS):
        sorter.feed(message, log.end_s)
        for state in estimator.feed(message):
            sorter.keep(state)
        for tick in sorter.settled(log.end_s):
            planner.repeat(tick)
    for tick in sorter.settled(math.inf):
        planner.repeat(tick)
    result = _verdict(log, estimator.tally, planner.tally)
    result["recorded_by"] = release
    if isinstance(planner, PlanAudit):
        result |= {"identical": None, "uncertified_plans": planner.uncertified}
        if planner.uncertified:
            result["warnings"].append(
                f"recorded plans that break the scenario's limits: {planner.uncertified}"
            )
    result["speed"] = (log.end_s - log.start_s) / (time.perf_counter() - started_s)
    return result | ({"comparison": planner.comparison()} if isinstance(planner, WhatIfReplay) else {})


def _verdict(log: LogReader, states: Differences, plans: Differences) -> dict[str, Any]:
    first = min(filter(None, (states.first, plans.first)), default=None)
    result = {
        "plans": plans.compared,
        "identical": first is None and states.compared + plans.compared > 0,
        "differing_plans": plans.differing,
        "unchecked_plans": plans.unchecked,
        "states": states.compared,
        "differing_states": states.differing,
        "max_difference_m": max(states.max_difference_m, plans.max_difference_m),
        "first_divergence": first and first._replace(time_s=first.time_s - log.start_s)._asdict(),
        **loss_fields(log),
    }
    warnings = result["warnings"]
    if plans.unchecked:
        warnings.append(
            f"plans that could not be checked, as they depend on what is missing: {plans.unchecked}"
        )
    if not plans.compared:
        warnings.append("the log holds no plan that could be checked")
    here = provenance()
    if first and (others := [name for name, value in log.provenance.items() if here.get(name) != value]):
        recorded = ", ".join(f"{name} {log.provenance[name]}" for name in others)
        warnings.append(f"it was recorded with {recorded}; rounding differs between machines and versions")
    return result
