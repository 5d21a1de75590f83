"""The documented programs that talk to a running flight, and the docs' table of topics."""

import re
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest

from feo_rt.config.rig import Network
from feo_rt.files.rig import rig_toml
from feo_services.log.reader import LogReader
from feo_services.messages.topics import TOPICS
from live_flight import Launched, simulated_lab
from private_bus import free_base_port

DOCS = Path(__file__).parents[3] / "docs"
CLIENTS = DOCS.parent / "examples" / "clients"


def programs(page):
    return re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_every_topic_is_documented():
    page = (DOCS / "architecture.md").read_text()
    for topic in TOPICS:
        assert f"| `{topic.name}` | {topic.service or 'any'} | {topic.rate_hz or ''}" in page


@pytest.mark.realtime
def test_the_documented_clients_change_the_map_and_feed_the_belief(tmp_path):
    base_port = free_base_port()
    fly = "fly lab --rig rig.toml --set belief.enabled=true --duration 2 --log flight.mcap --json"
    with simulated_lab(tmp_path) as lab:
        network = Network({"here": "127.0.0.1"}, base_port=base_port)
        (tmp_path / "rig.toml").write_text(rig_toml(msgspec.structs.replace(lab.rig, network=network)))
        with Launched(tmp_path, *fly.split()) as flight:

            def run(program):
                command = [sys.executable, "-c", program.replace("27600", str(base_port))]
                return subprocess.check_output(command, env=flight.environment, text=True, timeout=100)

            flight.wait_until(lambda: "feo go" in flight.stderr)
            (map_client,) = programs("flying.md")
            run(map_client)
            assert run((CLIENTS / "raw_request.py").read_text()) == "True\n"
            assert flight.feo("go").returncode == 0
            run((CLIENTS / "own_payload.py").read_text())
            assert flight.finish()["outcome"] == "completed"
    updates = list(LogReader(tmp_path / "flight.mcap").messages(["map_update"]))
    assert [update.action for update in updates[:3]] == ["add", "replace", "add"]
    assert updates[3].request_id.startswith("belief")
