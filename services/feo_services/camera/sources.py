"""Where frames come from. Each source blocks, so it runs in a thread of its own."""

import socket
import time
from collections.abc import Iterator
from pathlib import Path

from feo_rt.config.camera import MAX_SIDE_PX, aideck_address
from feo_rt.errors import import_extra
from feo_services.camera.aideck import GARBLED, OVERSIZE, EncodedFrame, StreamParser
from feo_services.camera.inspection import DecodedFrame

Arrival = EncodedFrame | DecodedFrame | str  # a frame, or why one was skipped

_SILENCE_S = 2.0  # after this the connection is given up, and made anew
_USUAL_FILE_HZ = 10.0


class SourceEndedError(Exception):
    """It is not worth opening again."""


def arrivals(source: str) -> Iterator[Arrival]:
    """Of one connection. Raises OSError when that fails or ends."""
    address = aideck_address(source)
    return _from_aideck(address) if address else _from_opencv(source)


def _from_aideck(address: tuple[str, int]) -> Iterator[Arrival]:
    parser = StreamParser()
    with socket.create_connection(address, _SILENCE_S) as connection:
        try:
            while data := connection.recv(1 << 18):
                yield from parser.feed(data, time.monotonic())
            raise ConnectionError("the deck closed the connection")
        except OSError:
            yield from parser.end()
            raise


def _from_opencv(source: str) -> Iterator[Arrival]:
    """A file is played once, at its own rate."""
    cv2 = import_extra("cv2", "camera")
    if "://" in source:
        patience_ms = round(2e3 * _SILENCE_S)
        timeouts = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, patience_ms, cv2.CAP_PROP_READ_TIMEOUT_MSEC, patience_ms]
        capture = cv2.VideoCapture(source, cv2.CAP_FFMPEG, timeouts)
    else:
        capture = cv2.VideoCapture(int(source) if source.isdecimal() else source)
    try:
        if not capture.isOpened():
            raise OSError("OpenCV cannot open it")
        is_file, rate_hz = Path(source).is_file(), capture.get(cv2.CAP_PROP_FPS)
        period_s, due_s = 1 / (rate_hz if 1 <= rate_hz <= 1000 else _USUAL_FILE_HZ), time.monotonic()
        while capture.grab():
            if is_file:
                due_s += period_s
                time.sleep(max(due_s - time.monotonic(), 0.0))
            arrival_s, (is_whole, picture) = time.monotonic(), capture.retrieve()
            if not is_whole:
                yield GARBLED
            elif max(picture.shape[:2]) > MAX_SIDE_PX:
                yield OVERSIZE
            else:
                yield DecodedFrame(
                    arrival_s, picture if picture.ndim == 2 else cv2.cvtColor(picture, cv2.COLOR_BGR2RGB)
                )
        raise SourceEndedError("the file has ended") if is_file else OSError("the stream has ended")
    finally:
        capture.release()
