"""Runs the pipeline with the motors off, and words the result."""

from typing import Any

from feo_rt.errors import InputError
from feo_rt.model.scenario import Scenario
from feo_services.launcher.launch import Launch
from feo_services.messages.flight import Flight
from feo_services.messages.mode import Mode
from feo_services.messages.scheduling import Scheduling
from feo_services.sim.setup import Setup
from feo_tools.flying.console import Console
from feo_tools.flying.hardware import open_hardware
from feo_tools.flying.preflight import Checklist
from feo_tools.timing.baseline import Baseline
from feo_tools.timing.samples import FIGURES, Samples


def measure_timing(
    scenario: Scenario,
    rig_path: str | None,
    duration_s: float,
    scheduling: Scheduling,
    load: int = 0,
    setup: Setup | None = None,
) -> dict[str, Any]:
    """Against a rig, or without one against the simulator."""
    console, checklist = Console(), Checklist(scenario.vehicle_count)
    with (
        open_hardware(rig_path, scenario, duration_s, setup=setup) as (rig, simulator),
        Baseline(rig, scheduling, load) as baseline,
    ):

        def begin() -> None:
            baseline.start()
            console.note(f"measuring for {duration_s:g} s, motors off")

        samples = Samples(begin)
        flight = Flight(scenario.files, rig, Mode.TIMING, duration_s, scheduling=scheduling)
        error = Launch(flight, scenario, console, [samples, checklist], simulator).run()
        result = samples.result(rig.timing, rig.mocap is not None) | {
            "load": load,
            "machine": baseline.finish(),
        }
    if isinstance(error, InputError):
        raise error
    if error is not None:
        result |= {"passed": False, "failures": {"run": str(error)}}
    elif not result["duration_s"] and checklist.failures():
        result["failures"] = {"run": f"preflight refused it. {' '.join(checklist.failures())}"}
    return result


def timing_lines(result: dict[str, Any]) -> list[str]:
    lines = _table(result) if result["duration_s"] else []
    lines += [f"warning: {text}" for text in result["machine"]["refused"]]
    lines += [f"FAIL {name}: {text}" for name, text in result["failures"].items()]
    return [*lines, "Timing passed." if result["passed"] else "Timing failed."]


def _table(result: dict[str, Any]) -> list[str]:
    machine, loss = result["machine"], result["radio_loss"]
    lines = [_row("ms", "p50", "p99", "max", "p99 budget")]
    lines += [_figure_row(label, result[name]) for name, label in FIGURES.items()]
    lines += [_figure_row("bare ZeroMQ hop", machine["zeromq_hop_ms"])]
    lines += [_figure_row("bare timer period", machine["timer_period_ms"]), ""]
    lines += [_row("service", "CPU %", "MB", "missed", "malformed")]
    for name, usage in result["services"].items():
        cpu, memory = _number(usage["cpu_percent"], ".1f"), _number(usage["memory_mb"], ".0f")
        lines += [_row(name, cpu, memory, usage["missed_ticks"], usage["bad_messages"])]
    lines += ["", f"radio loss: {_number(loss['share'], '.1%')} (budget {loss['budget']:.1%})"]
    return [*lines, f"replans past their deadline: {result['late_replans']}"]


def _figure_row(label: str, figure: dict[str, Any]) -> str:
    return _row(label, *(_number(figure.get(key), ".2f") for key in ("p50", "p99", "max", "budget")))


def _row(label: str, *cells: object) -> str:
    return f"{label:28}" + "".join(f"{cell:>12}" for cell in cells)


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
