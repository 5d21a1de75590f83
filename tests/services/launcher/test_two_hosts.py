"""Two network namespaces joined by one virtual cable, with CURVE, and clocks 5,000 s apart."""

import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from feo_rt.config.rig import Network, Rig
from feo_rt.files.rig import rig_toml
from feo_services.bus.keys import create_keys
from feo_services.log.reader import LogReader
from live_flight import FEO, Launched

pytestmark = pytest.mark.realtime

NETWORK = Network(
    hosts={"onboard": "10.77.0.1", "ground": "10.77.0.2"},
    placement={"streamer": "onboard", "planner": "ground", "recorder": "ground"},
    keys="keys",
)
LAB = """
import sys, msgspec
from feo_rt import load_scenario
from feo_services.sim.realtime.remote import SimulatorProcess
with SimulatorProcess(load_scenario("lab")) as lab:
    lab.wait_ready()
    print(msgspec.json.encode(lab.rig).decode(), flush=True)
    sys.stdin.read()
    print(msgspec.json.encode(lab.finish()).decode())
"""


def start(stack, *command):
    return stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))


def new_host(stack, *unshare):
    """The namespace lasts until its holder's standard input closes. Returns its pid, and the way in."""
    holder = start(stack, *unshare, "--net", "sh", "-c", "echo made; cat")
    if not holder.stdout.readline():
        raise OSError("unshare was refused")
    return holder.pid, ["nsenter", f"--target={holder.pid}", "--user", "--net", "--preserve-credentials"]


def ip(host, *commands):
    subprocess.run([*host, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


@pytest.fixture
def hosts():
    with ExitStack() as stack:
        try:
            _, onboard = new_host(stack, "unshare", "--user", "--map-root-user")
            ground_pid, ground = new_host(stack, *onboard, "unshare")
            ip(onboard, f"link add cable type veth peer name cable netns {ground_pid}")
            for host, address in zip((onboard, ground), NETWORK.hosts.values(), strict=True):
                ip(host, "link set lo up", f"address add {address}/30 dev cable", "link set cable up")
            ground += ["unshare", "--time", "--monotonic=5000", "--fork"]
            subprocess.run([*ground, "true"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"this user may not make network and time namespaces here: {error}")
        yield SimpleNamespace(onboard=onboard, ground=ground, stack=stack)


@contextmanager
def searching(hosts, folder, duration_s):
    """Yields the flight once it searches, and a function that ends the simulator and returns its truth."""
    lab = start(hosts.stack, *hosts.onboard, sys.executable, "-c", LAB)
    rig = msgspec.json.decode(lab.stdout.readline(), type=Rig)
    (folder / "rig.toml").write_text(rig_toml(msgspec.structs.replace(rig, network=NETWORK)))
    create_keys(folder / "keys")
    fly = f"fly lab --rig rig.toml --duration {duration_s} --log flight.mcap --json".split()
    with (
        Launched(folder, "service", "planner", "--rig", "rig.toml", prefix=hosts.ground) as planner,
        Launched(folder, "service", "recorder", "--rig", "rig.toml", prefix=hosts.ground) as recorder,
        Launched(folder, *fly, prefix=hosts.onboard) as flight,
    ):
        flight.wait_until(lambda: "feo go" in flight.stderr)
        go = [*hosts.ground, *FEO, "go", "--rig", "rig.toml"]
        subprocess.run(go, cwd=folder, env=planner.environment, check=True)
        flight.wait_until(lambda: " search " in flight.stderr)
        yield flight, lambda: json.loads(lab.communicate()[0])
        planner.process.wait(60), recorder.process.wait(60)  # they end with the flight


@pytest.mark.slow
def test_a_flight_completes_across_two_hosts(hosts, tmp_path):
    with searching(hosts, tmp_path, 3) as (flight, truth):
        result = flight.finish()
        assert result["outcome"] == "completed" and result["tracking_rms_m"] < 0.05
        assert not truth()["locked"]
    log = LogReader(Path(tmp_path / "flight.mcap"))
    ages_s = [log.end_s - state.time_s for state in log.messages(["state"])]  # stamped here, logged there
    assert -0.01 < np.median(ages_s) < 0.5
    assert not log.losses.warnings()


@pytest.mark.slow
def test_cutting_the_link_between_the_hosts_ends_in_a_landing(hosts, tmp_path):
    with searching(hosts, tmp_path, 60) as (flight, truth):
        ip(hosts.ground, "link set cable down")
        assert flight.finish()["outcome"] == "landed_early"
        landed = truth()
    assert not (landed["airborne"] or landed["locked"])
    assert landed["touchdown_speed"] < 1 and landed["fence_excess_m"] < 0.1
