import re
import time
from types import SimpleNamespace

import pytest

from feo_rt.files.rig import load_rig, rig_toml
from feo_rt.model.load import load_scenario, with_overrides
from feo_services.messages.streamer import Check
from feo_services.sim.faults import parse_faults
from feo_services.sim.realtime.remote import SimulatorProcess
from feo_services.streamer.radio import Report
from feo_tools.by_hand.findings import Findings
from feo_tools.by_hand.job import report
from feo_tools.by_hand.listening import Sensors
from feo_tools.cli import main
from live_flight import Launched

RIG = """# our lab
[mocap]
system = "vicon"  # since May
hostname = "127.0.0.1"

[[vehicles]]  # the red one
uri = "udp://127.0.0.1:1"
body = "cf1"  # as in Tracker
mass_kg = 0.033

[[vehicles]]
uri = "udp://127.0.0.1:2"
body = "cf2"
mass_kg = 0.033
"""


@pytest.mark.parametrize(("answer", "is_written"), [("y\n", True), ("\n", False), (None, False)])
def test_corrections_are_written_only_on_a_yes_and_keep_the_comments(
    tmp_path, monkeypatch, answer, is_written
):
    path = tmp_path / "rig.toml"
    path.write_text(RIG)
    monkeypatch.setattr(
        "sys.stdin", SimpleNamespace(isatty=lambda: answer is not None, readline=lambda: answer)
    )
    failure = [Check("body", False, "another moved")]
    findings = [Findings(failure, {"delay_s": 0.1}, {"body": name}, 0.1) for name in ("cf2", "cf1")]
    assert report(findings, path, apply=False, as_json=False) == 1
    rig, text = load_rig(path), path.read_text()
    if is_written:
        assert ([craft.body for craft in rig.vehicles], rig.mocap.delay_s) == (["cf2", "cf1"], 0.1)
        assert re.findall("#.*", text) == re.findall("#.*", RIG)
    else:
        assert text == RIG


@pytest.mark.parametrize(
    "flags", ["--sim --apply", "--sim --fault link-loss@1", "--rig r.toml --fault spare-body"]
)
def test_flags_that_make_no_sense_are_refused(flags):
    assert main(["check", "--by-hand", *flags.split()]) == 2


def test_the_delay_is_measured_from_when_the_imu_was_sampled():
    sensors = Sensors("udp://127.0.0.1:1")
    sensors.reports = [Report((0, 0, 0), 0, 0, 0, 4, 0, sampled_s=at_s, imu_age_s=0.04) for at_s in (1, 1.05)]
    assert sensors.felt().times_s == pytest.approx([0.96, 1.01])


@pytest.mark.slow
@pytest.mark.realtime
def test_a_rehearsal_names_its_mistake(tmp_path):
    with Launched(tmp_path, "check", "--by-hand", "--sim", "--fault", "body-turned", "--json") as check:
        result = check.finish()
    assert [each["name"] for each in result["checks"] if not each["passed"]] == ["axes"]
    assert (result["exit_status"], result["applied"]) == (1, False)


@pytest.mark.slow
@pytest.mark.realtime
def test_a_team_with_three_mistakes_is_corrected(tmp_path, thorough):
    scenario = with_overrides(load_scenario("lab"), {"team.other_starts": [[1, 1, 0.5]]})
    (tmp_path / "team.toml").write_text(scenario.files.toml)
    results = []
    with SimulatorProcess(scenario) as lab:
        (tmp_path / "rig.toml").write_text(rig_toml(lab.rig))
        for fault in parse_faults("crossed-bodies,body-turned:1,slow-mocap", 2):
            lab.inject(fault)
        lab.wait_ready()
        for again in range(1 + thorough):
            time.sleep(15 * again)  # until it has been put down
            command = "check", "team.toml", "--rig", "rig.toml", "--by-hand", "--apply", "--json"
            with Launched(tmp_path, *command) as check:
                for index in range(2):
                    check.wait_until(lambda index=index: f"Pick up vehicle {index}" in check.stderr)
                    lab.wave(index, 25)
                results.append(check.finish())
    verdicts = [(result["passed"], result["applied"]) for result in results]
    assert verdicts == [(False, True), (True, False)][: 1 + thorough], results
    rig = load_rig(tmp_path / "rig.toml")
    assert [craft.body for craft in rig.vehicles] == ["cf2", "cf1"]
    assert rig.mocap.delay_s == pytest.approx(0.13, abs=0.015)
