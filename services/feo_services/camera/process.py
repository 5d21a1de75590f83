"""The camera service."""

import time
from contextlib import closing

from feo_rt.errors import FeoError, InputError, import_extra
from feo_services.camera.core import CameraCore
from feo_services.camera.detectors import load_detector
from feo_services.camera.threads import ThreadedFeed
from feo_services.runtime.shell import Shell

_FIRST_FRAME_S, _FIRST_RESULT_S = 5.0, 20.0  # the go waits so long for each; a detector may load a model
_HUNG_S = 8.0  # a thread cannot be stopped, so the process then ends, and is replaced


def serve(shell: Shell) -> None:
    cameras = shell.rig.cameras(shell.scenario.vehicle_count)
    if not cameras:
        raise InputError(
            "no vehicle of this rig has a camera", "Add a [vehicles.camera] table with its source."
        )
    import_extra("cv2", "camera").setNumThreads(1)  # the other processors belong to the flight
    shell.report("starting", "loading the detector")
    detector = load_detector(shell.rig.camera.detector)
    with closing(ThreadedFeed(cameras, detector, shell.clock.now_s)) as feed:
        core = CameraCore(shell.scenario, shell.rig, feed)
        if not shell.assignment.restarts:
            _await_first_result(shell, feed)
        shell.run(core, until=lambda: shell.stopping or (feed.has_inspected and feed.busy_s > _HUNG_S))
        if not shell.stopping:
            raise FeoError(f"the detector hung for {_HUNG_S:g} s, so the service starts again")


def _await_first_result(shell: Shell, feed: ThreadedFeed) -> None:
    shell.report("starting", "waiting for the first frame")
    began_s = time.monotonic()
    while not (feed.has_inspected or shell.stopping):
        if time.monotonic() - began_s > (_FIRST_RESULT_S if feed.has_frames else _FIRST_FRAME_S):
            return
        time.sleep(0.02)
