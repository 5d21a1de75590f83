"""The unmodified cflib and `motioncapture` against the simulator's process."""

import json
import math
import os
import queue
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
from cflib import crtp
from cflib.crazyflie import Crazyflie
from cflib.crazyflie.log import LogConfig

from feo_rt.errors import FeoError
from feo_rt.model.load import load_scenario, with_overrides
from feo_services.sim.faults import InjectedFault
from feo_services.sim.realtime.remote import SimulatorProcess
from feo_services.sim.setup import Setup, VehicleSetup

pytestmark = [pytest.mark.realtime, pytest.mark.filterwarnings("ignore::UserWarning")]

# `connect` holds the GIL and has no timeout, so the client gets a process of its own.
READ_FRAME = """
import json, sys, motioncapture
client = motioncapture.connect("optitrack", {"hostname": "127.0.0.1", "port_command": sys.argv[1]})
client.waitForNextFrame()
print(json.dumps({n: [*b.position.tolist(), b.rotation.z] for n, b in client.rigidBodies.items()}))
"""


def read_frame(simulator):
    command = [sys.executable, "-c", READ_FRAME, str(simulator.rig.mocap.port)]
    output = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout
    return json.loads(output.splitlines()[-1])


def test_motioncapture_sees_each_body_until_it_is_lost():
    pytest.importorskip("motioncapture")
    scenario = with_overrides(load_scenario("lab"), {"team.other_starts": [[1.0, -0.5, 0.5]]})
    with SimulatorProcess(scenario, Setup(vehicle=VehicleSetup(heading_deg=60))) as simulator:
        simulator.wait_ready()
        bodies = read_frame(simulator)
        assert bodies["cf1"] == pytest.approx([0, 0, 0.02, 0.5], abs=0.01)
        assert bodies["cf2"] == pytest.approx([1, -0.5, 0.02, 0.5], abs=0.01)
        simulator.inject(InjectedFault("mocap-loss", 0, vehicle=0))
        assert list(read_frame(simulator)) == ["cf2"]


def wait_for(reports, wanted, each_time=lambda: None):
    deadline_s = time.monotonic() + 15
    while not wanted(report := reports.get(timeout=10)):
        assert time.monotonic() < deadline_s, report
        each_time()


@pytest.mark.parametrize("protocol", [10, 12])
def test_cflib_connects_arms_flies_and_stops(protocol):
    crtp.init_drivers()
    setup = Setup(vehicle=VehicleSetup(protocol=protocol, auto_arm=False))
    with SimulatorProcess(load_scenario("lab"), setup) as simulator:
        simulator.wait_ready()
        link, connected, reports = Crazyflie(), threading.Event(), queue.Queue()
        link.fully_connected.add_callback(lambda _: connected.set())
        link.open_link(simulator.rig.vehicles[0].uri)
        try:
            assert connected.wait(20)
            assert link.platform.get_protocol_version() == protocol
            assert link.param.get_value("deck.bcColorLedBot") == "1"
            link.param.set_value("stabilizer.estimator", 2)
            link.param.set_value("stabilizer.controller", 2)
            block = LogConfig("block", 20)
            for name, kind in (
                ("stateEstimate.z", "FP16"),
                ("stateEstimate.yaw", None),
                ("supervisor.info", None),
            ):
                block.add_variable(name, kind)
            link.log.add_config(block)
            block.data_received_cb.add_callback(lambda _time, data, _block: reports.put(data))
            block.start()
            wait_for(reports, lambda report: report["supervisor.info"] == 1)

            def stand_at(z_m):
                return lambda: link.extpos.send_extpose(0, 0, z_m, 0, 0, 0, 1)

            wait_for(reports, lambda report: report["stateEstimate.z"] > 0.08, stand_at(0.1))
            calm = iter(range(50, -1, -1))  # reports, for the estimate's velocity to settle
            wait_for(reports, lambda _: not next(calm), stand_at(0.02))
            link.supervisor.send_arming_request(True)

            def climb():
                """On dead reckoning: poses relayed by a busy test would be too late to fly on."""
                turned = [0, 0, -math.sin(0.25), math.cos(0.25)]
                link.commander.send_full_state_setpoint([0, 0, 0.4], [0] * 3, [0] * 3, turned, 0, 0, 0)

            wait_for(reports, lambda r: r["stateEstimate.z"] > 0.3 and r["stateEstimate.yaw"] < -15, climb)
            assert simulator.truth().airborne
            link.supervisor.send_emergency_stop()
            wait_for(reports, lambda report: report["supervisor.info"] & 64, climb)
            truth = simulator.finish()
            assert truth.locked and not truth.airborne and truth.touchdown_speed > 1
        finally:
            link.close_link()


def test_it_is_scheduled_with_its_owner_but_outlives_the_terminal():
    with SimulatorProcess(load_scenario("lab")) as simulator:
        simulator.wait_ready()
        assert os.getsid(simulator.pid) == os.getsid(0) and os.getpgid(simulator.pid) != os.getpgid(0)
        os.kill(simulator.pid, signal.SIGHUP)
        assert not simulator.truth().airborne


def test_a_bad_setup_is_reported_by_the_owner():
    with (
        SimulatorProcess(load_scenario("lab"), Setup(pads_m=((0, 0), (1, 1)))) as simulator,
        pytest.raises(FeoError, match="2 pads for 1 vehicles"),
    ):
        simulator.wait_ready()


def test_the_process_ends_by_itself_when_its_owner_dies():
    owner = """
import os
from feo_rt.model.load import load_scenario
from feo_services.sim.realtime.remote import SimulatorProcess
simulator = SimulatorProcess(load_scenario("lab"))
simulator.wait_ready()
print(simulator.pid, flush=True)
os._exit(0)
"""
    pid = int(subprocess.run([sys.executable, "-c", owner], stdout=subprocess.PIPE, timeout=120).stdout)
    deadline_s = time.monotonic() + 20
    with pytest.raises(psutil.NoSuchProcess):
        while time.monotonic() < deadline_s:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                raise psutil.NoSuchProcess(pid)
            time.sleep(0.05)
