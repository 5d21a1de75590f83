"""The traps of the motioncapture package."""

import errno
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import motioncapture
import numpy as np
import pytest
from msgspec.structs import replace

from feo_rt.config.rig import Mocap
from feo_rt.errors import FeoError
from feo_services.messages.mocap import Frame
from feo_services.mocap.diagnosis import explain_signal
from feo_services.mocap.motive import is_unicast_motive
from feo_services.mocap.process import FrameReader, connection_options
from feo_services.sim.lab.natnet import NatNetServer
from private_bus import idle_rig


class FakeShell:
    def __init__(self, system):
        self.rig, self.time_s, self.frames = replace(idle_rig(), mocap=Mocap(system, "127.0.0.1")), 1.0, []
        self.clock = SimpleNamespace(now_s=lambda: self.time_s)

    def publish(self, messages):
        self.frames += [message for message in messages if isinstance(message, Frame)]


def client_with(bodies):
    return SimpleNamespace(waitForNextFrame=lambda: None, rigidBodies=bodies)


def body():
    return SimpleNamespace(
        position=np.ones(3, np.float32), rotation=SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0)
    )


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ("optitrack", {"hostname": "127.0.0.1", "port_command": "900", "interface_ip": "127.0.0.1"}),
        ("qualisys", {"hostname": "localhost", "port": "900"}),
        ("vicon", {"hostname": "localhost:900"}),
        ("vrpn", {"hostname": "localhost:900"}),
    ],
)
def test_each_system_gets_the_options_it_knows_as_strings(system, expected):
    assert connection_options(Mocap(system, "localhost", 900)) == expected


def test_optitrack_is_heard_on_the_interface_that_leads_to_it_unless_the_rig_names_one():
    assert connection_options(Mocap("optitrack", "127.0.0.2"))["interface_ip"] == "127.0.0.1"
    named = Mocap("optitrack", "127.0.0.2", interface_ip="127.0.0.3")
    assert connection_options(named)["interface_ip"] == "127.0.0.3"


def test_a_server_that_no_network_leads_to_is_named(monkeypatch):
    def unreachable(*_):
        raise OSError(errno.ENETUNREACH, "Network is unreachable")

    monkeypatch.setattr(socket.socket, "connect", unreachable)
    with pytest.raises(FeoError, match=r"no network .* 127\.0\.0\.2 .* cable"):
        connection_options(Mocap("optitrack", "127.0.0.2"))


def test_bodies_of_the_real_package_are_copied_with_w_last():
    options = {"frequency": "1000", "rigid_bodies": "cf1(1,2,3,0.5,0.5,-0.5,0.5);other(4,5,6,1,0,0,0)"}
    shell = FakeShell("optitrack")
    reader = FrameReader(shell, motioncapture.connect("mock", options))
    reader.read_frame()
    reader.read_frame()
    bodies = shell.frames[0].bodies
    assert (bodies["cf1"].position, bodies["cf1"].quaternion) == ((1, 2, 3), (0.5, -0.5, 0.5, 0.5))
    assert bodies["other"].quaternion == (0, 0, 0, 1)


@pytest.mark.parametrize(("system", "published"), [("vrpn", [1, 0]), ("vicon", [1, 0, 0])])
def test_only_vrpn_may_skip_a_frame_without_an_occlusion(system, published):
    shell, client = FakeShell(system), client_with({})
    reader = FrameReader(shell, client)
    for shell.time_s, client.rigidBodies in ((1.0, {"cf1": body()}), (1.01, {}), (1.05, {})):
        reader.read_frame()
    assert [len(frame.bodies) for frame in shell.frames] == published


def test_a_stream_that_stops_ends_the_process_with_advice():
    shell = FakeShell("qualisys")
    reader = FrameReader(shell, client_with({}))
    reader.check()
    shell.time_s += 5
    with pytest.raises(FeoError, match=r"sent no frame.*QTM"):
        reader.check()


def test_a_crash_under_optitrack_points_at_the_natnet_version():
    assert "NatNet 4.2" in explain_signal(signal.SIGSEGV, Mocap("optitrack", "127.0.0.1"))
    assert explain_signal(signal.SIGKILL, Mocap("optitrack", "127.0.0.1")) is None


def test_a_fast_vrpn_stream_arrives_at_the_rate_at_which_it_is_polled():
    shell, client = FakeShell("vrpn"), client_with({})
    shell.rig = replace(shell.rig, mocap=Mocap("vrpn", "127.0.0.1", rate_hz=360))
    reader = FrameReader(shell, client)
    for shell.time_s, client.rigidBodies in ((1.0, {"cf1": body()}), (1.01, {})):
        reader.read_frame()
    assert len(shell.frames) == 1  # one empty poll is no occlusion
    assert (shell.rig.mocap.arriving_hz, Mocap("vicon", "", rate_hz=360).arriving_hz) == (100, 360)


@pytest.mark.parametrize("unicast", [False, True])
def test_motive_in_unicast_mode_is_recognised(unicast):
    server = NatNetServer(["cf1"], unicast)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port, ThreadPoolExecutor(1) as pool:
        port.bind(("127.0.0.1", 0))
        port.settimeout(10)
        verdict = pool.submit(is_unicast_motive, *port.getsockname(), patience_s=10)
        request, asker = port.recvfrom(64)
        port.sendto(server.answer(request), asker)
        assert verdict.result() == unicast
    server.close()
