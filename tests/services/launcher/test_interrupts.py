import signal
import time

from feo_services.launcher.interrupts import Interrupts


def test_the_first_ctrl_c_lands_its_echo_does_nothing_and_the_second_stops(monkeypatch):
    before = signal.getsignal(signal.SIGINT)
    with Interrupts() as interrupts:
        for now_s, stop in ((10.0, False), (10.001, False), (10.3, True)):
            monkeypatch.setattr(time, "monotonic", lambda now_s=now_s: now_s)
            signal.raise_signal(signal.SIGINT)
            assert (interrupts.land, interrupts.stop) == (True, stop)
    assert signal.getsignal(signal.SIGINT) is before


def test_no_other_signal_cuts_the_motors_or_suspends_the_launcher():
    with Interrupts() as interrupts:
        assert signal.getsignal(signal.SIGTSTP) is signal.SIG_IGN
        for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP):
            interrupts.land = False
            signal.raise_signal(number)
            assert interrupts.land and not interrupts.stop
