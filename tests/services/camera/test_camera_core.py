"""From pixels to places, and what the service says when it cannot get there."""

import io
import math
import subprocess
import sys

import cv2
import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image
from scipy.spatial.transform import Rotation

from feo_rt.config.camera import TAG_FAMILIES, VehicleCamera
from feo_rt.errors import InputError
from feo_rt.model.load import load_scenario
from feo_rt.safety.phases import Phase
from feo_rt.sensing.frames import placed
from feo_rt.sensing.lens import Lens, View, mounted
from feo_services.camera.core import CameraCore
from feo_services.camera.detectors import Detections, load_detector, tag_dictionary
from feo_services.camera.inspection import DecodedFrame, Inspected, Inspector, Skipped
from feo_services.messages.mocap import State
from feo_services.messages.payload import CameraStatus, Look
from feo_services.messages.streamer import Status
from feo_services.sim.lab.renderer import Renderer
from feo_services.sim.setup import simulator_rig

FURNITURE = {
    "keep_out.boxes": [{"lower": [0.5, 0.5, 0], "upper": [1.3, 1.3, 0.5]}],
    "keep_out.cylinders": [{"centre": [-1, -1], "radius": 0.2}],
}
ROOM = load_scenario("lab", FURNITURE)
CAMERA = VehicleCamera(
    "0", focal_px=230.0, distortion=(-0.15, 0.03), offset_m=(0.03, 0.0, -0.01), delay_s=0.1
)
LENS = Lens.of(CAMERA)
GREY = np.full((244, 324), 120, np.uint8)


class Queue:
    def __init__(self):
        self.results, self.complaints, self.busy_s = [], {}, 0.0

    def take(self, now_s):
        results, self.results = self.results, []
        return results


def core_of(camera=CAMERA):
    rig, feed = simulator_rig(ROOM), Queue()
    core = CameraCore(ROOM, replace(rig, vehicles=(replace(rig.vehicles[0], camera=camera),)), feed)
    core.on_message(Status(vehicle=0, phase=Phase.SEARCH), 0.0)
    return core, feed


def fly_east(core, times_s):
    for time_s in times_s:
        core.on_message(
            State(vehicle=0, time_s=time_s, measured=True, position_m=(time_s - 2, 0.0, 1.0)), time_s
        )


def in_the_middle(arrival_s, detector_ms=1.0):
    return Inspected(0, arrival_s, GREY, Detections(np.array([LENS.centre_px]), (7,)), detector_ms)


def test_the_lens_is_opencvs_and_its_bounds_lie_in_the_frame():
    slopes, (column, row) = np.random.default_rng(0).uniform(-0.7, 0.7, (50, 2)), LENS.centre_px
    matrix, none = np.array([[230, 0, column], [0, 230, row], [0, 0, 1]]), np.zeros(3)
    pixels = cv2.projectPoints(np.c_[slopes, np.ones(50)], none, none, matrix, np.array([-0.15, 0.03, 0, 0]))[
        0
    ]
    assert LENS.pixels(slopes) == pytest.approx(pixels[:, 0])
    assert LENS.slopes(pixels[:, 0]) == pytest.approx(slopes, abs=1e-5)
    left, right, top, bottom = LENS.bounds
    edges = LENS.pixels(np.array([[left, 0], [right, 0], [0, top], [0, bottom]]))
    assert edges[[0, 1, 2, 3], [0, 0, 1, 1]] == pytest.approx([0, 323, 0, 243], abs=0.01)


def test_the_pictures_top_is_the_front_and_rays_stop_at_furniture_hills_and_never_in_the_sky():
    def place(scenario, eye_m, slopes, attitude=(0, 0, 0, 1)):
        view = View(*mounted(VehicleCamera("0"), eye_m, attitude), LENS.bounds)
        return placed(scenario.camera, view, np.array(slopes, float))

    assert place(ROOM, (0, 0, 1), [[0, -0.4], [0.3, 0]]) == pytest.approx(
        np.array([[0.4, 0, 0], [0, -0.3, 0]])
    )
    assert place(ROOM, (0.9, 0.9, 1), [[0, -0.4]])[0] == pytest.approx([1.1, 0.9, 0.5])
    assert np.isnan(place(ROOM, (0, 0, 1), [[0, 0]], attitude=(1, 0, 0, 0))).all()
    ridge = load_scenario("terrain-ridge")
    x, y, z = place(ridge, (5, 5, 6), [[0.1, -0.2], [0, 0]]).T
    assert z == pytest.approx(ridge.surface.height(x, y), abs=0.002) and z.max() > 0.5


@pytest.mark.parametrize("tag_m", [(-0.3, 0.2, 0.0), (0.9, 0.8, 0.5)])
def test_a_drawn_tag_is_detected_and_placed_from_a_tilted_camera(tag_m):
    random, detector = np.random.default_rng(1), load_detector("apriltag-36h11")
    renderer = Renderer(LENS, ROOM.sight, 0.5, 2.0, random)
    for _ in range(5):
        attitude = Rotation.from_euler("xyz", random.uniform(-1, 1, 3) * (0.15, 0.15, 3)).as_quat()
        pose = mounted(CAMERA, tuple(np.add(tag_m, (0.05, -0.05, 0.7))), tuple(attitude))
        pixels, labels = detector(renderer.render(*pose, np.array([[9, 9, 0], [*tag_m[:2], 1.0]])))
        assert labels == (1,)
        assert placed(ROOM.camera, View(*pose, LENS.bounds), LENS.slopes(pixels))[0] == pytest.approx(
            tag_m, abs=0.005
        )


@pytest.mark.parametrize(
    ("eye_m", "tag_m", "streak_px", "is_seen"),
    [
        ((-1.3, -1.0, 1.0), (-1.3, -0.6), 0, True),
        ((-1.0, -1.25, 1.2), (-1.0, -0.7), 0, False),
        ((0.6, 0.9, 0.8), (0.4, 0.9), 0, False),
        ((0.0, 0.0, 2.6), (0.0, 0.0), 0, False),
        ((0.0, 0.0, 1.0), (0.0, 0.0), 15, False),
    ],
    ids=["beside a pillar", "behind it", "behind a table", "too high", "smeared"],
)
def test_what_hides_a_tag_in_the_room_hides_it_in_the_frame(eye_m, tag_m, streak_px, is_seen):
    renderer = Renderer(LENS, ROOM.sight, 0.5, 2.0, np.random.default_rng(0))
    picture = renderer.render(eye_m, CAMERA.rotation, np.array([[*tag_m, 0.3]]), np.array([streak_px, 0.0]))
    assert len(load_detector("apriltag-36h11")(picture).pixels) == is_seen


@pytest.mark.parametrize("family", TAG_FAMILIES)
def test_each_family_of_tags_is_read_in_colour_too(family):
    picture = np.full((244, 324, 3), 230, np.uint8)
    picture[40:130, 200:290] = cv2.aruco.generateImageMarker(tag_dictionary(family), 5, 90)[..., None]
    pixels, labels = load_detector(family)(picture)
    assert labels == (5,) and pixels[0] == pytest.approx([244.5, 84.5], abs=1)


def test_a_users_detector_is_loaded_from_the_current_folder_and_its_slips_are_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    answers = "[[(3, 4)], None, [], [(10, 300)], [(1, 2, 3)], [(float('nan'), 1)], 'text']"
    (tmp_path / "slips.py").write_text(f"answers = {answers}\ndef detect(image): return answers.pop(0)\n")
    inspector = Inspector(0, CAMERA, load_detector("slips:detect"))
    results = [inspector.inspect(DecodedFrame(1.0, GREY + shade)) for shade in range(8)]
    assert [each.detections.pixels.tolist() for each in results[:3]] == [[[3, 4]], [], []]
    assert {each.reason for each in results[3:]} == {"detector_error"} and "(column, row)" in results[
        3
    ].detail
    assert inspector.inspect(DecodedFrame(1.0, GREY + 7)).reason == "repeated"
    assert inspector.inspect(DecodedFrame(1.0, GREY[:100])).reason == "wrong_size"
    for name in ("slips:missing", "slips:answers", "no_such_module:detect"):
        with pytest.raises(InputError, match=name):
            load_detector(name)


@pytest.mark.parametrize("lag_s", [0.0, 0.2])
def test_a_detection_is_placed_from_the_pose_at_its_exposure(lag_s):
    core, feed = core_of()
    core.on_message(Status(vehicle=0, phase=Phase.SEARCH, lag_s=lag_s), 0.0)
    fly_east(core, np.arange(1.0, 2.5, 0.05).tolist())
    feed.results = [in_the_middle(1.72)]
    (look,) = (message for message in core.tick(2.5) if isinstance(message, Look))
    assert look.time_s == pytest.approx(1.62) and look.labels == (7,)
    assert look.detections_m[0] == pytest.approx((1.62 + lag_s - 2 + 0.03, 0.0))
    assert Image.open(io.BytesIO(look.picture)).size == (324, 244)


def test_no_look_is_sent_without_a_pose_a_lens_or_a_flight():
    (core, feed), (blind, blind_feed) = core_of(), core_of(VehicleCamera("0"))
    for each in (core, blind):
        fly_east(each, [1.0, 1.05, 1.5, 1.55])
    feed.results, blind_feed.results = (
        [in_the_middle(time_s) for time_s in (1.0, 1.4, 1.8)],
        [in_the_middle(1.12)],
    )
    sent = [*core.tick(2.0), *blind.tick(2.0)]
    core.on_message(Status(vehicle=0, phase=Phase.READY), 2.0)
    feed.results = [in_the_middle(1.12)]
    assert not any(isinstance(message, Look) for message in [*sent, *core.tick(2.1)])
    statuses = [(each.skipped, each.fault) for each in sent if isinstance(each, CameraStatus)]
    assert statuses == [({"no_pose": 3}, ""), ({}, "camera_uncalibrated")]


@pytest.mark.parametrize(
    ("result", "busy_s", "fault"),
    [
        (None, 0.0, "camera_lost"),
        (None, 2.0, "detector_hung"),
        (Skipped(0, "garbled"), 0.0, "camera_bad_frames"),
        (Skipped(0, "detector_error", "oops"), 0.0, "detector_failed"),
        (in_the_middle(math.pi), 0.0, "camera_no_pose"),
        (in_the_middle(1.12, 2000.0), 0.0, "detector_slow"),
    ],
)
def test_each_trouble_is_named_and_clears(result, busy_s, fault):
    core, feed = core_of()
    fly_east(core, [1.0, 1.05])
    core.tick(1.0)
    feed.results, feed.busy_s = [result] * bool(result), busy_s
    status, event = core.tick(3.0)[-2:]
    assert status.fault == fault and event.text.startswith(fault)
    feed.results, feed.busy_s = [in_the_middle(1.12)] * 5, 0.0
    assert core.tick(4.0)[-2].fault == ""


def test_the_camera_and_the_belief_load_the_kernels_of_sight_before_the_flight():
    script = """
import sys
from feo_rt import load_scenario
from feo_services.belief.core import BeliefCore
from feo_services.camera.core import CameraCore
from feo_services.sim.setup import simulator_rig

room = load_scenario("l-room")
BeliefCore.warm_up(room) if sys.argv[1] == "belief" else CameraCore(room, simulator_rig(room), None)
assert sys.modules["feo_rt.sensing.sight_kernels"].fill_clear_shares.signatures
"""
    for service in ("camera", "belief"):
        subprocess.run([sys.executable, "-c", script, service], check=True)
