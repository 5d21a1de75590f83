"""One run of a sweep, and how a worker carries it out."""

import hashlib
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Literal, cast

import msgspec
from threadpoolctl import ThreadpoolController

import feo_rt
from feo_rt.config.scenario import ScenarioFiles
from feo_rt.errors import FeoError
from feo_rt.model.load import scenario_from_files
from feo_rt.model.scenario import Scenario
from feo_rt.sensing.tally import measure_search
from feo_services.log.writer import default_log_path
from feo_services.sim.faults import PositionSource
from feo_services.sim.setup import Setup, fitted_rig, lasting_setup, simulator_rig
from feo_tools.command_line.outfile import is_out_of_space

Kind = Literal["plan", "fly", "replay", "campaign"]
Row = dict[str, Any]


class Job(msgspec.Struct, frozen=True):
    kind: Kind
    source: str  # the scenario or log, as the user named it
    digest: str  # of its contents, so that an edited file is run again
    settings: dict[str, Any]
    scenario: ScenarioFiles | None = None  # with the settings applied
    log: str = ""  # to replay
    log_folder: str = ""  # where a flight leaves its log, if anywhere
    duration_s: float = 0.0
    options: dict[str, str] = {}  # solver and method, or the injected faults and the positioning
    seed: int = 0
    version: str = feo_rt.__version__
    setup: Setup | None = None  # of a flight; the run's seed is added to its own
    return_home: bool = False
    detector: str | None = None
    stop_on_find: int = 0

    @property
    def key(self) -> str:
        """Names the result: jobs with one key have one result."""
        facts: tuple[Any, ...] = (
            self.version,
            self.kind,
            self.digest,
            self.settings,
            self.duration_s,
            self.options,
            self.seed,
        )
        facts += ("logged",) * bool(self.log_folder)
        facts += (self.setup,) * bool(self.setup)
        facts += ("home",) * self.return_home
        facts += (self.detector, self.stop_on_find) * bool(self.detector or self.stop_on_find)
        return hashlib.sha256(msgspec.json.encode(facts, order="sorted")).hexdigest()[:24]

    @property
    def factors(self) -> Row:
        """The table's first columns."""
        if self.kind == "replay":
            return {"log": self.source, **self.settings}
        return {"scenario": self.source, **self.settings, **self.options, "seed": self.seed}


def run_job(packed: bytes) -> bytes:
    """A `Job` in and a `Row` out, as msgpack. A run that raises gives a row with `error`."""
    try:
        job = msgspec.msgpack.decode(packed, type=Job)
        if job.version != feo_rt.__version__:
            raise FeoError(f"a worker has feo-rt {feo_rt.__version__}. Install {job.version} on all of them.")
        with _thread_pools().limit(limits=1):  # the order of a sum must not depend on the worker
            if job.scenario is None:
                row = _replay(job)
            else:
                row = _RUNNERS[job.kind](job, _scenario(msgspec.msgpack.encode(job.scenario)))
    except Exception as error:
        row = {"error": str(error) if isinstance(error, FeoError) else repr(error)}
        if is_out_of_space(error):
            row["out_of_space"] = True
    return msgspec.msgpack.encode(row)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own, which must be loaded to be found

    return ThreadpoolController()


@lru_cache(maxsize=1)
def _scenario(files: bytes) -> Scenario:
    """Runs come in order, so most share their scenario with the one before."""
    return scenario_from_files(msgspec.msgpack.decode(files, type=ScenarioFiles))


def _plan(job: Job, scenario: Scenario) -> Row:
    options: dict[str, Any] = job.options
    result = feo_rt.plan(scenario, seed=job.seed, **options)
    scores = measure_search(scenario, [path.poses for path in result.trajectories], result.trajectory.dt_s)
    return {
        "status": result.status,
        "ergodicity": float(result.ergodicity),
        "outside": float(result.outside),
        **{name: float(getattr(scores, name)) for name in ("seen", "found", "mean_time_s")},
        "iterations": int(result.iterations),
        "solve_ms": float(result.solve_ms),
    }


def _fly(job: Job, scenario: Scenario) -> Row:
    from feo_services.sim.faults import parse_faults
    from feo_services.sim.stepped.flight import fly_simulated

    faults = parse_faults(job.options.get("injected", "none"), scenario.vehicle_count)
    setup = job.setup or lasting_setup(job.duration_s)
    setup = msgspec.structs.replace(setup, seed=setup.seed + job.seed)
    return _flight_row(
        fly_simulated(
            scenario,
            job.duration_s,
            faults,
            setup,
            fitted_rig(simulator_rig(scenario), setup, faults).with_detector(job.detector),
            log_path=_log_path(job, scenario),
            return_home=job.return_home,
            stop_on_find=job.stop_on_find,
        )
    )


def _campaign(job: Job, scenario: Scenario) -> Row:
    from feo_tools.sweep.campaign import fly_trial

    is_clean = job.options.get("injected") == "none"
    positioning = cast("PositionSource", job.options.get("positioning", "mocap"))
    return _flight_row(
        fly_trial(scenario, job.duration_s, job.seed, _log_path(job, scenario), is_clean, positioning)
    )


def _replay(job: Job) -> Row:
    from feo_tools.replay.log_replay import replay_log

    result = replay_log(Path(job.log), job.settings)
    row = {name: result[name] for name in ("plans", "identical", "truncated", "max_difference_m")}
    if "comparison" in result:
        row |= {name: result["comparison"]["changed"][name] for name in ("uncertified", "planned_ergodicity")}
    return row


def _log_path(job: Job, scenario: Scenario) -> Path | None:
    name = default_log_path(f"{scenario.name[:40]}-seed{job.seed}").name
    return Path(job.log_folder, name) if job.log_folder else None


def _flight_row(result: Row) -> Row:
    truth = result.pop("truth")
    if result["log"] is None:
        del result["log"]
    del truth["positions_m"], truth["motors_started"]
    if finds := result.pop("finds"):
        result["first_seen_s"] = finds[0]["first_seen_s"]
    if errors_m := truth.pop("find_errors_m"):
        result["find_error_m"] = errors_m[0]
    return result | truth


_RUNNERS = {"plan": _plan, "fly": _fly, "campaign": _campaign}
