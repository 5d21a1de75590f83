"""A process that times what it is asked to. It runs on any release since 0.2.0, so it imports nothing newer.

It reads one job as a line of JSON, and answers with one.
"""

import json
import resource
import sys
import time
import warnings
from typing import Any

import feo_rt
from feo_services.sim.stepped.flight import fly_simulated


def run(job: dict[str, Any]) -> dict[str, float]:
    """A job has a `scenario` and its `changes`, and then a `seed` to plan with or a `flight_s` to fly for."""
    scenario = feo_rt.load_scenario(job["scenario"], job["changes"])
    if "flight_s" in job:
        flight = fly_simulated(scenario, job["flight_s"])
        return {
            "ms": flight["replan_ms"]["p99"],
            "found": flight["found"],
            "mean_time_s": flight["mean_time_s"],
        }
    began_s = time.perf_counter()
    result = feo_rt.plan(scenario, seed=job["seed"], starts=job.get("starts"))
    return {
        "ms": 1e3 * (time.perf_counter() - began_s),
        "found": result.found,
        "mean_time_s": result.mean_time_s,
        "ergodicity": result.ergodicity,
        "memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        / (1e6 if sys.platform == "darwin" else 1e3),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(json.dumps(run(json.loads(line))), flush=True)
