"""The real sources, against servers on loopback and files."""

import socket
import threading
import time
from contextlib import closing

import cv2
import numpy as np

from feo_rt.config.camera import VehicleCamera
from feo_services.camera.aideck import RAW, packed
from feo_services.camera.detectors import Detections
from feo_services.camera.threads import ThreadedFeed


def nothing(picture):
    return Detections(np.zeros((0, 2)))


def shade(number):
    return packed(32, 24, RAW, bytes([number]) * 768)


def until(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


def test_a_held_up_detector_gets_the_newest_frame_and_a_lost_connection_is_made_again():
    free, results = threading.Event(), []

    def slow(picture):
        free.wait(30)
        return nothing(picture)

    def taken(count):
        results.extend(feed.take(0.0))
        return len(results) >= count

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        camera = VehicleCamera(f"aideck://127.0.0.1:{server.getsockname()[1]}", (32, 24))
        with closing(ThreadedFeed({0: camera}, slow)) as feed:
            with server.accept()[0] as deck:
                deck.sendall(shade(1))
                until(lambda: feed.busy_s > 0)
                deck.sendall(shade(2) + shade(3) + shade(4) + shade(5)[:100])
            until(lambda: taken(1))
            free.set()
            until(lambda: taken(3))
            with server.accept()[0] as deck:
                deck.sendall(shade(6))
                until(lambda: taken(4))
    assert results[0].reason == "cut" and [each.picture[0, 0] for each in results[1:]] == [1, 4, 6]


def test_a_video_file_is_played_once_in_red_green_and_blue(tmp_path):
    path = str(tmp_path / "a clip.avi")
    writer = cv2.VideoWriter(path, cv2.VideoWriter.fourcc(*"MJPG"), 20, (32, 24))
    for number in range(6):
        writer.write(np.full((24, 32, 3), (10 * number, 0, 250), np.uint8))
    writer.release()
    cameras = {0: VehicleCamera(path, (32, 24)), 1: VehicleCamera(str(tmp_path / "none.avi"))}
    with closing(ThreadedFeed(cameras, nothing)) as feed:
        until(lambda: len(feed.complaints) == 2 and feed.has_inspected)
        assert feed.complaints == {0: "the file has ended", 1: "OpenCV cannot open it"}
        assert feed.take(0.0)[0].picture[0, 0, 0] > 240
