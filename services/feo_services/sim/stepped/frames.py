"""The cameras of a flight in simulated time: the same bytes, parser and detector as live, with no threads."""

from feo_rt.config.rig import Rig
from feo_rt.errors import import_extra
from feo_services.camera.aideck import StreamParser
from feo_services.camera.detectors import load_detector
from feo_services.camera.inspection import Inspected, Inspector, Skipped
from feo_services.sim.lab.aideck import SimulatedDeck


class SteppedFeed:
    """The detector takes no simulated time, however slow it is."""

    busy_s = 0.0

    def __init__(self, rig: Rig, decks: list[SimulatedDeck]) -> None:
        self.complaints: dict[int, str] = {}
        import_extra("cv2", "camera").setNumThreads(1)  # a sweep has a process for each processor
        detector = load_detector(rig.camera.detector)
        self._channels = [
            (vehicle, decks[vehicle], StreamParser(), Inspector(vehicle, camera, detector))
            for vehicle, camera in rig.cameras(len(decks)).items()
        ]

    def take(self, now_s: float) -> list[Inspected | Skipped]:
        results: list[Inspected | Skipped] = []
        for vehicle, deck, parser, inspector in self._channels:
            for arrival_s, data in deck.stream(now_s):
                for frame in parser.feed(data, arrival_s):
                    result = Skipped(vehicle, frame) if isinstance(frame, str) else inspector.inspect(frame)
                    results.append(
                        result._replace(detector_ms=0.0) if isinstance(result, Inspected) else result
                    )
        return results
