import os
import secrets
from pathlib import Path

import pytest

from feo_rt.config.rig import Network
from feo_rt.config.scenario import ScenarioFiles
from feo_rt.errors import FeoError, InputError
from feo_services.bus.addresses import Addresses
from feo_services.bus.flights import (
    addresses_of,
    announce,
    find_flight,
    lock_vehicle,
    runtime_root,
    service_lock,
)
from feo_services.launcher.stage import Stage
from feo_services.messages.flight import Flight
from private_bus import idle_rig


def stage(name, rig=None, playback=False):
    return Stage(Flight(ScenarioFiles(name, ""), rig or idle_rig(), playback=playback))


def test_two_launches_cannot_drive_one_vehicle(runtime):
    rig = idle_rig()
    with stage("first", rig) as first:
        with pytest.raises(InputError, match="already driving"), stage("second", rig):
            pass
        assert find_flight() == first.addresses
    with stage("afterwards", rig):
        pass
    assert not list(Path(runtime).iterdir())


def test_one_vehicle_is_one_lock_however_its_address_is_written():
    address = f"E7{secrets.token_hex(4)}"
    lock = lock_vehicle(f"radio://0/80/2M/{address}")
    try:
        for uri in (f"radio://1/80/2M/{address.lower()}", f"radio://0/080/2M/{address}?rate_limit=100"):
            with pytest.raises(InputError):
                lock_vehicle(uri)
        lock_vehicle(f"radio://0/81/2M/{address}").release()
    finally:
        lock.release()


def test_no_flight_and_several_flights_are_told_apart(runtime):
    with pytest.raises(FeoError, match="no flight"):
        find_flight()
    with stage("lab"), stage("ridge"), pytest.raises(InputError, match="2 flights") as error:
        find_flight()
    assert f"--flight {os.getpid()} (ridge)" in str(error.value)


def test_a_log_that_is_played_never_stands_between_the_operator_and_a_flight(runtime):
    with stage("log", playback=True) as played:
        assert find_flight() == played.addresses
        with stage("lab") as flown:
            assert find_flight() == flown.addresses


def test_a_flight_is_found_by_its_launcher_and_while_only_its_streamer_lives(runtime):
    addresses = addresses_of(idle_rig())
    streamer = service_lock(addresses, "streamer")
    assert streamer.acquire()
    announce(addresses, stage("lab").flight)
    assert find_flight(os.getpid()) == addresses
    with pytest.raises(InputError, match="no flight 1"):
        find_flight(1)
    streamer.release()
    with pytest.raises(FeoError, match="no flight"):
        find_flight()


def test_a_runtime_folder_that_others_can_open_is_refused(runtime):
    Path(runtime).chmod(0o755)
    with pytest.raises(InputError, match="other users"):
        runtime_root()


def test_a_service_that_is_not_placed_runs_beside_the_streamer():
    network = Network({"ground": "127.0.0.2", "onboard": "::1"}, {"streamer": "onboard", "planner": "ground"})
    addresses = Addresses(Path(), network)
    assert addresses.publisher("mocap") == "tcp://[::1]:27602"
    assert addresses.requests("planner") == "tcp://127.0.0.2:27605"
    assert addresses.is_beside_streamer("launcher") and not addresses.is_beside_streamer("planner")
