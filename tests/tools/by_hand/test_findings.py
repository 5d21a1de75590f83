"""A motion known in closed form, so that the readings owe nothing to the simulator or to the fit."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from feo_rt.config.rig import Crazyflie, Mocap
from feo_rt.estimation.carried import Felt
from feo_rt.estimation.stillness import Poses
from feo_tools.by_hand.findings import Findings, judge
from feo_tools.by_hand.job import corrections

MOCAP, CRAFT = Mocap("qualisys", "127.0.0.1"), Crazyflie("udp://127.0.0.1:1", "cf1", 0.033)
Y_UP = Rotation.from_euler("x", -90, degrees=True)


class Carried:
    def __init__(self, seed=0, swing=(0.3, 0.3, 0.3)):
        self.random = np.random.default_rng(seed)
        self.pace, self.phase = self.random.uniform(2.5, 8, (6, 3)), self.random.uniform(0, 6.3, (6, 3))
        self.size = np.array([0.05, 0.05, 0.05, *swing])
        self.heading = Rotation.from_euler("z", self.random.uniform(-3, 3))

    def pose(self, times_s):
        waves = self.size * np.sin(self.pace * times_s[:, None, None] + self.phase).sum(axis=2)
        return waves[:, :3] + np.array([1.0, 0.5, 0.8]), self.heading * Rotation.from_rotvec(waves[:, 3:])

    def felt(self):
        times_s, step_s = np.arange(0, 10, 0.05), 1e-3
        (before_m, before), (now_m, now), (after_m, after) = (
            self.pose(times_s + n * step_s) for n in (-1, 0, 1)
        )
        force = now.inv().apply((before_m - 2 * now_m + after_m) / step_s**2 + [0, 0, 9.81])
        rate = (before.inv() * after).as_rotvec() / (2 * step_s)
        noise = self.random.standard_normal((2, len(times_s), 3))  # mostly a hand's tremor
        return Felt(times_s, force + 0.15 + 0.3 * noise[0], rate + 0.005 + 0.08 * noise[1])

    def poses(self, delay_s=0.005, spoil=lambda positions, attitudes: (positions, attitudes)):
        times_s = np.arange(0, 10.6, 0.01)
        positions_m, attitudes = self.pose(
            times_s - delay_s - self.random.uniform(-0.002, 0.002, len(times_s))
        )
        noise = self.random.standard_normal((2, len(times_s), 3))
        positions_m = positions_m + attitudes.apply([0.01, 0, 0.02]) + 3e-4 * noise[0]
        positions, attitudes = spoil(positions_m, attitudes * Rotation.from_rotvec(0.005 * noise[1]))
        return Poses(times_s, positions, attitudes.as_quat())[(times_s < 4) | (times_s > 4.4)]


def turned(degrees):
    return lambda p, a: (p, a * Rotation.from_euler("z", degrees, degrees=True))


def misread(order):
    return lambda p, a: (p, Rotation.from_euler("XYZ", a.as_euler(order)))


def flickering(positions, attitudes):
    turns = np.outer(np.arange(len(positions)) // 150 % 2, [0, 0, np.pi / 2])
    return positions, attitudes * Rotation.from_rotvec(turns)


def failed(findings):
    return {check.name for check in findings.checks if not check.passed}


@pytest.mark.parametrize("seed", range(2))
def test_a_true_rig_passes(seed):
    carried = Carried(seed)
    findings = judge(carried.felt(), {"cf1": carried.poses()}, MOCAP, CRAFT)
    assert not (failed(findings) or findings.mocap or findings.vehicle), findings
    assert findings.delay_s == pytest.approx(0.005, abs=0.005)


@pytest.mark.parametrize(
    ("mistake", "checks", "keys"),
    [
        ({"spoil": flickering}, {"attitude"}, {"forward"}),
        ({"spoil": turned(10)}, {"axes"}, {"marker_rotation"}),
        ({"spoil": turned(180), "delay_s": 0.3}, {"axes", "mocap delay"}, {"marker_rotation", "delay_s"}),
        ({"spoil": misread("ZYX")}, {"angle convention"}, {"euler_order"}),
        ({"spoil": misread("ZXY")}, {"angle convention"}, {"euler_order"}),
        (
            {"spoil": lambda p, a: (1e3 * Y_UP.apply(p), Y_UP * a * Y_UP.inv())},
            {"up axis", "units"},
            {"up_axis", "scale"},
        ),
        (
            {"spoil": lambda p, a: (p, Rotation.identity(len(p))), "delay_s": 0.125},
            {"attitude", "mocap delay"},
            {"forward", "delay_s"},
        ),
    ],
)
def test_a_mistake_is_named_and_its_correction_passes_another_carry(mistake, checks, keys):
    first, second = Carried(5), Carried(6)
    findings = judge(first.felt(), {"cf1": first.poses(**mistake)}, MOCAP, CRAFT)
    assert failed(findings) == checks and {*findings.mocap, *findings.vehicle} == keys
    corrected = replace(MOCAP, **findings.mocap), replace(CRAFT, **findings.vehicle)
    assert not failed(judge(second.felt(), {"cf1": second.poses(**mistake)}, *corrected))


@pytest.mark.parametrize(
    ("spoil", "check"),
    [
        (lambda p, a: (p * [1, -1, 1], a), "units"),
        (lambda p, a: (p * 2, a), "units"),
        (lambda p, a: ((slope := Rotation.from_euler("x", 0.17)).apply(p), slope * a), "up axis"),
    ],
)
def test_what_no_key_can_put_right_fails_without_a_correction(spoil, check):
    carried = Carried(7)
    findings = judge(carried.felt(), {"cf1": carried.poses(spoil=spoil)}, MOCAP, CRAFT)
    assert failed(findings) == {check} and not (findings.mocap or findings.vehicle)


def test_frames_that_arrive_in_bunches_still_show_the_delay():
    carried = Carried(3)
    poses = carried.poses(delay_s=0.05)
    arrivals_s = np.ceil(poses.times_s / 0.1 - 1e-6) * 0.1 + 1e-6 * np.arange(len(poses.times_s))
    findings = judge(
        carried.felt(), {"cf1": Poses(arrivals_s, poses.positions, poses.quaternions)}, MOCAP, CRAFT
    )
    assert failed(findings) == {"mocap delay"} and findings.delay_s == pytest.approx(0.05, abs=0.005)


def test_the_body_is_told_from_another_that_is_carried_too():
    ours, other = Carried(8), Carried(9)
    assert judge(ours.felt(), {"cf1": other.poses(), "cf2": ours.poses()}, MOCAP, CRAFT).vehicle == {
        "body": "cf2"
    }
    findings = judge(ours.felt(), {"cf1": other.poses(), "glimpse": ours.poses()[:3]}, MOCAP, CRAFT)
    assert failed(findings) == {"body"} and not findings.vehicle


def test_a_vehicle_that_was_never_turned_proves_nothing():
    carried = Carried(swing=(0.15, 0.15, 0.0))
    (check,) = judge(carried.felt(), {"cf1": carried.poses()}, MOCAP, CRAFT).checks
    assert not check.passed and "turn it left and right" in check.fix


def test_vehicles_must_agree_about_the_mocap_system():
    first = Findings(mocap={"up_axis": "y", "scale": 0.001, "delay_s": 0.05}, delay_s=0.05)
    second = Findings(mocap={"up_axis": "y", "delay_s": 0.06}, delay_s=0.06)
    ((fit, _),) = corrections([first, second, Findings()])
    assert fit.values == {"up_axis": "y", "delay_s": 0.055}
