"""Whole plans, replans and the way from a pose to the radio, beside another release. The two take turns."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np

from feo_rt.errors import FeoError, InputError
from feo_tools.bench.measure import Row, ratio

_PLACES = ("lab", "hall", "l-room", "corridors")
_TERRAINS = ("terrain-double-peak", "terrain-ridge", "terrain-valley", "terrain-multi-peak", "terrain-real")
_FIND = {"planner.goal": "find"}
_SEEDS, _FLIGHT_S, _TIMING_S = 5, 30.0, 10.0


class _Release:
    """This one, or that in a folder."""

    def __init__(self, folder: Path | None, stack: ExitStack) -> None:
        self._environment = dict(os.environ)
        if folder is not None:
            if not (folder / "feo_rt" / "__init__.py").is_file():
                raise InputError("it holds no feo_rt", "Name a checkout of another release.", folder)
            paths = [str((folder / part).resolve()) for part in (".", "services", "tools")]
            self._environment["PYTHONPATH"] = os.pathsep.join(paths)
        command = [sys.executable, "-P", str(Path(__file__).with_name("speed_probe.py"))]
        pipe = subprocess.PIPE
        self._probe = stack.enter_context(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=self._environment)
        )

    def run(self, job: dict[str, Any]) -> dict[str, float]:
        if "timing_s" in job:
            command = [
                sys.executable,
                "-P",
                "-m",
                "feo_tools",
                "timing",
                "--sim",
                "--json",
                f"--duration={job['timing_s']}",
            ]
            printed = subprocess.run(
                command, env=self._environment, stdout=subprocess.PIPE, check=False
            ).stdout
            return {"ms": json.loads(printed)["pose_to_radio_ms"]["p50"]}
        assert self._probe.stdin and self._probe.stdout
        print(json.dumps(job), file=self._probe.stdin, flush=True)
        if not (answer := self._probe.stdout.readline()):
            raise FeoError(f"a release could not run {job['scenario']}; its error is above")
        return json.loads(answer)


def speed_study(quick: bool, maps: Sequence[Path] = (), against: Path | None = None) -> Iterator[Row]:
    """Times are medians on the wall clock after a warm-up, and qualities are means over the seeds."""
    with ExitStack() as stack:
        releases = [_Release(folder, stack) for folder in ((None, against) if against else (None,))]
        for measure, case, jobs in (
            _measures(maps) if not quick else [("find", "lab", _plans("lab", _FIND, 1))]
        ):
            for release in releases if "seed" in jobs[0] else ():
                release.run(jobs[0] | {"starts": 3, "changes": jobs[0]["changes"] | {"planner.steps": 40}})
            ours, *rivals = zip(*([release.run(job) for release in releases] for job in jobs), strict=True)
            yield {"measure": measure, "case": case} | _compared(ours, rivals[0] if rivals else ())


def _measures(maps: Sequence[Path]) -> Iterator[tuple[str, str, list[dict[str, Any]]]]:
    yield from (("find", name, _plans(name, _FIND)) for name in (*_PLACES, *_TERRAINS))
    yield from (("find", path.stem, _plans(str(path), _FIND, 1)) for path in maps)
    yield "find", "2,000 zones", _plans("lab", _forest(2000), 1)
    yield from (("ergodic", name, _plans(name, {})) for name in _TERRAINS)
    for goal in ("find", "ergodic"):
        for count in (2, 20):
            yield goal, f"lab, {count} vehicles", _plans("lab", {"planner.goal": goal} | _team(count), 3)
    for name in _PLACES:
        yield "replan p99, find", name, [{"scenario": name, "changes": _FIND, "flight_s": _FLIGHT_S}] * 3
    yield "pose to radio p50", "lab", [{"timing_s": _TIMING_S}] * 3


def _plans(name: str, changes: dict[str, Any], seeds: int = _SEEDS) -> list[dict[str, Any]]:
    return [{"scenario": name, "changes": changes, "seed": seed} for seed in range(seeds)]


def _compared(ours: Sequence[dict[str, float]], theirs: Sequence[dict[str, float]]) -> Row:
    def mean(runs: Sequence[dict[str, float]], key: str) -> float | None:
        return fmean(run[key] for run in runs) if runs and key in runs[0] else None

    ours_ms, rival_ms = (median(run["ms"] for run in runs) if runs else None for runs in (ours, theirs))
    row: Row = {"ms": ours_ms, "rival_ms": rival_ms, "speed_up": ratio(rival_ms, ours_ms)}
    row |= {"found": mean(ours, "found"), "rival_found": mean(theirs, "found")}
    return row | {
        f"{key}_over_rival": ratio(mean(ours, key), mean(theirs, key))
        for key in ("mean_time_s", "ergodicity")
    }


def _team(count: int) -> dict[str, Any]:
    line_m = np.linspace(-1.5, 1.5, 5).tolist()
    starts_m = [[x, y, 0.5] for x in line_m for y in line_m if x or y]
    return {"team.other_starts": np.random.default_rng(0).permutation(starts_m)[: count - 1].tolist()}


def _forest(trees: int) -> dict[str, Any]:
    """Changes that make `lab` a wood of four hectares."""
    places_m = np.random.default_rng(0).uniform(0.0, 200.0, (trees + 50, 2))
    places_m = places_m[np.linalg.norm(places_m - 5.0, axis=1) > 3.0][:trees]
    peaks = [{"weight": 1.0, "mean": [60, 120], "sigma": 35}, {"weight": 0.7, "mean": [150, 60], "sigma": 25}]
    return {
        "workspace": {"lower": [0, 0], "upper": [200, 200]},
        "map.gaussians": peaks,
        "sensor.radius_per_height": 0.7,
        "belief.half_detection_radius": 4.0,
        "vehicle.start": [5, 5, 5],
        "limits": {"lower": [0, 0, 2], "upper": [200, 200, 6], "acceleration": [2, 2, 2], "speed": 3},
        "planner": {"goal": "find", "steps": 1000, "dt": 0.5},
        "keep_out": {
            "margin": 0.5,
            "cylinders": [{"centre": place, "radius": 0.3} for place in places_m.tolist()],
        },
    }
