"""Works out which flight a service that is started by hand belongs to, and runs it."""

from pathlib import Path

import msgspec

from feo_rt.config.scenario_checks import refuse_outdoor_keys
from feo_rt.errors import InputError
from feo_rt.files.rig import load_rig
from feo_rt.model.load import load_scenario
from feo_services.bus.connection import Connection
from feo_services.bus.desk import fetch_flight
from feo_services.bus.flights import addresses_of
from feo_services.launcher.alone import LoneService
from feo_services.log.writer import default_log_path
from feo_services.messages.flight import NO_SCENARIO, Flight
from feo_services.runtime.services import SERVICES
from feo_tools.flying.console import Console
from feo_tools.flying.fly import check_log_path, fly, report
from feo_tools.flying.hardware import load_rig_for


def run_streamer(scenario_name: str | None, rig_path: str, duration_s: float | None) -> int:
    """The streamer's host keeps the flight, so this is a launch of one service."""
    if scenario_name is None:
        raise InputError("the streamer needs a scenario", "Run `feo service streamer SCENARIO --rig RIG`.")
    scenario = load_scenario(scenario_name)
    refuse_outdoor_keys(scenario.spec, "a flight")
    flight = Flight(scenario.files, load_rig_for(rig_path, scenario), duration_s=duration_s)
    return report("service", *fly(flight, scenario, headless=True, only=["streamer"]), as_json=False)


def run_service(service: str, scenario_name: str | None, rig_path: str, log: Path | None) -> None:
    rig, note = load_rig(rig_path), Console().note
    files = load_scenario(scenario_name).files if scenario_name else None
    with Connection(addresses_of(rig)) as bus:
        joined = fetch_flight(bus, 0.3)
        lacks_scenario = files is None and SERVICES[service].needs_scenario
        needs_flight = lacks_scenario or not bus.addresses.is_beside_streamer(service)
        if joined is None and needs_flight:
            note("waiting for `feo fly` on the streamer's host. If it runs, check the network and the keys.")
            while joined is None:
                joined = fetch_flight(bus, 1.0)
        if joined is not None and files is not None and files.toml != joined.scenario.toml:
            cause = f"the running flight has another scenario, {joined.scenario.name}"
            raise InputError(cause, "Leave SCENARIO out to use the flight's.")
        flight = joined or Flight(files or NO_SCENARIO, rig)
        if service == "recorder":
            path = log or Path(flight.log_path or default_log_path(flight.scenario.name))
            check_log_path(path)
            flight = msgspec.structs.replace(flight, log_path=str(path))
            note(f"recording into {path}")
        LoneService(service, flight, bus, joined is not None, note).run()
