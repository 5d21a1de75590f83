import time

import numpy as np
import pytest

from feo_rt.config.scenario import ScenarioFiles
from feo_rt.errors import FeoError
from feo_services.bus.clock import OffsetEstimator, RemoteClock
from feo_services.bus.desk import Desk, fetch_flight
from feo_services.messages.flight import Flight
from private_bus import idle_rig


def test_the_offset_follows_a_drifting_clock_through_jitter_and_never_runs_backwards():
    random, estimator = np.random.default_rng(1), OffsetEstimator()

    def flight_s(local_s):
        return 12345.0 + local_s * (1 + 50e-6)

    readings_s, errors_s = [], []
    for index, sent_s in enumerate(np.arange(0, 300, 0.5)):
        there_s, back_s = 0.0003 + random.exponential([0.004, 0.001])  # slow and lopsided, as on Wi-Fi
        received_s = sent_s + there_s + back_s
        if index > 12:
            readings_s.append(received_s + estimator.offset_s(received_s))
        estimator.add(sent_s, flight_s(sent_s + there_s), received_s)
        if index > 12:
            readings_s.append(received_s + estimator.offset_s(received_s))
            errors_s.append(readings_s[-1] - flight_s(received_s))
    assert np.abs(errors_s).max() < 0.0015
    assert np.diff(readings_s).min() >= 0


def test_the_desk_tells_the_flight_and_the_time(bus):
    flight = Flight(ScenarioFiles("name", "toml", {"map.csv": b"1,2"}), idle_rig(), duration_s=5.0)
    desk = Desk(bus, flight)
    clock = RemoteClock(bus)
    try:
        assert fetch_flight(bus, 20) == flight
        assert clock.now_s() == pytest.approx(time.monotonic(), abs=0.5)
    finally:
        clock.close()
        desk.close()


def test_a_silent_desk_is_reported(bus):
    assert fetch_flight(bus, 0.02) is None
    with pytest.raises(FeoError, match="flight clock"):
        RemoteClock(bus, timeout_s=0.02)
