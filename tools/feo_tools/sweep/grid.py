"""From what the user asked for to a list of jobs. All input is checked here, before any of them runs."""

import hashlib
import itertools
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from feo_rt.config.camera import DEFAULT_DETECTOR
from feo_rt.config.caps import check_cap
from feo_rt.config.scenario import ScenarioFiles
from feo_rt.config.scenario_checks import refuse_outdoor_keys
from feo_rt.errors import InputError
from feo_rt.files.text import suggest
from feo_rt.model.load import load_scenario, parse_override, with_overrides
from feo_rt.model.scenario import Scenario
from feo_services.log.reader import LogReader
from feo_services.sim.faults import parse_faults, refuse_camera_faults, refuse_unfit_faults, refuse_usb_errors
from feo_services.sim.setup import Setup, check_renderable, lasting_setup, load_setup, with_camera
from feo_tools.command_line.camera_flags import check_finds_left, searching
from feo_tools.sweep.jobs import Job, Kind

MAX_RUNS = 1_000_000
MAX_SEED = 2**32 - 1


@dataclass(frozen=True)
class SweepGrid:
    kind: Kind
    sources: Sequence[str]  # scenarios, or logs
    settings: Sequence[str] = ()  # KEY=A,B
    seeds: range = range(1)
    faults: Sequence[str] = ()  # each is one case
    solvers: Sequence[str] = ()
    methods: Sequence[str] = ()
    duration_s: float = 0.0
    log_folder: str = ""
    setup_path: str | None = None
    earlier_log: Path | None = None
    return_home: bool = False
    camera: bool = False
    detector: str | None = None
    stop_on_find: int = 0
    positionings: Sequence[str] = ()  # of a campaign

    def jobs(self) -> list[Job]:
        if not 0 <= self.seeds.start < self.seeds.stop <= MAX_SEED + 1:
            fix = f"Give --seeds of at least 1, and keep the seeds from 0 to {MAX_SEED}."
            raise InputError("there are no such seeds", fix, place="--seeds")
        axes = _settings_axes(self.settings)
        choices = {name: values for name, values in self._choices().items() if values}
        runs = math.prod(map(len, (self.sources, self.seeds, *axes.values(), *choices.values())))
        check_cap(runs, MAX_RUNS, "runs", "Split the sweep.")
        jobs = []
        for source in dict.fromkeys(self.sources):
            for base in self._variants(source, _combinations(axes)):
                for options, seed in itertools.product(_combinations(choices), self.seeds):
                    jobs.append(
                        msgspec.structs.replace(base, options=options, seed=seed, log_folder=self.log_folder)
                    )
        return jobs

    def _choices(self) -> dict[str, list[Any]]:
        if self.solvers or self.methods:
            from feo_rt.api.one_shot import METHODS
            from feo_rt.planning.open_loop import SOLVERS

            for flag, given, known in (
                ("--solver", self.solvers, SOLVERS),
                ("--method", self.methods, METHODS),
            ):
                for name in set(given).difference(known):
                    raise InputError(f"{name!r} is not known", suggest(name, known), place=flag)
        named = {
            "solver": self.solvers,
            "method": self.methods,
            "injected": self.faults,
            "positioning": self.positionings,
        }
        return {name: list(dict.fromkeys(values)) for name, values in named.items()}

    def _variants(self, source: str, combinations: Sequence[dict[str, Any]]) -> list[Job]:
        """One job for each combination of settings."""
        if self.kind == "replay":
            from feo_tools.replay.what_if import changed_scenario

            reader, path = LogReader(Path(source)), Path(source).absolute()
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            for settings in combinations:
                changed_scenario(reader.scenario, settings)
            return [Job(self.kind, source, digest, settings, log=str(path)) for settings in combinations]
        scenario = load_scenario(source)
        jobs = []
        for settings in combinations:
            changed = with_overrides(scenario, settings)
            if self.kind == "fly":
                refuse_outdoor_keys(changed.spec, "a flight")
            setup = self._setup(changed)
            has_camera = bool(setup and setup.camera.enabled)
            changed = searching(changed, has_camera, self.detector, self.stop_on_find)
            if has_camera:
                check_renderable(changed)
            for faults in (parse_faults(case, changed.vehicle_count) for case in self.faults):
                refuse_camera_faults(faults, has_camera)
                refuse_usb_errors(faults)
                refuse_unfit_faults(faults, setup.positioning if setup else "mocap")
            if self.earlier_log:
                from feo_tools.logs.continuing import continued

                changed = continued(changed, LogReader(self.earlier_log))
            digest = _digest(changed.files) + (_detector_digest(self.detector) if has_camera else "")
            check_finds_left(changed, self.stop_on_find)
            jobs.append(
                Job(
                    self.kind,
                    source,
                    digest,
                    settings,
                    changed.files,
                    duration_s=self.duration_s,
                    setup=setup,
                    return_home=self.return_home,
                    detector=self.detector,
                    stop_on_find=self.stop_on_find,
                )
            )
        return jobs

    def _setup(self, scenario: Scenario) -> Setup | None:
        setup = load_setup(self.setup_path, scenario) if self.setup_path else None
        return with_camera(setup or lasting_setup(self.duration_s)) if self.camera else setup


def _detector_digest(name: str | None) -> str:
    """Of a user's module, so that an edited detector is run again. Raises InputError if it does not load."""
    from feo_services.camera.detectors import load_detector

    load_detector(name := name or DEFAULT_DETECTOR)
    path = getattr(sys.modules.get(name.partition(":")[0]), "__file__", None)
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if path else ""


def _settings_axes(texts: Sequence[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = text.partition("=")
        if not (key.strip() and listed.strip(", ")):
            raise InputError(
                "not understood", "Write KEY=A,B as in planner.steps=50,100.", place=f"--set {text}"
            )
        key, values = parse_override(f"{key}=[{listed}]")
        if not isinstance(values, list):  # words without quotes
            values = [parse_override(f"{key}={word}")[1] for word in listed.split(",")]
        if key in axes:
            raise InputError(
                "this key is given twice", "List all its values in one --set.", place=f"--set {text}"
            )
        axes[key] = list({repr(value): value for value in values}.values())
    return axes


def _combinations(axes: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _digest(files: ScenarioFiles) -> str:
    return hashlib.sha256(msgspec.msgpack.encode(files)).hexdigest()
