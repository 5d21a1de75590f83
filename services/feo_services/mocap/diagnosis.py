"""Why a mocap system gives no frames. The library cannot say: it hangs or crashes instead."""

import signal

from feo_rt.config.rig import Mocap

_ADVICE = {
    "optitrack": "that Motive streams NatNet by Multicast, and its command port is mocap.port",
    "vicon": "that Tracker runs and is live",
    "qualisys": "that QTM runs, and mocap.port is its base port (22222 by default)",
    "vrpn": "that the VRPN server runs and streams rigid bodies",
}


def advice(mocap: Mocap) -> str:
    return f"Check mocap.hostname, the cable and the firewall, and {_ADVICE[mocap.system]}."


def server_name(mocap: Mocap) -> str:
    return f"the {mocap.system} server at {mocap.hostname}" + (f":{mocap.port}" if mocap.port else "")


def explain_signal(number: int, mocap: Mocap) -> str | None:
    """What it means when the mocap process has died of this signal."""
    if number == signal.SIGALRM:
        return f"{server_name(mocap)} did not answer within {mocap.connect_timeout_s:g} s. {advice(mocap)}"
    if number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT):
        crash = f"the motioncapture library crashed on data from {server_name(mocap)}."
        if mocap.system == "optitrack":
            return f'{crash} It cannot read NatNet 4.2 or later: stream VRPN, and set mocap.system = "vrpn".'
        return crash
    return None
