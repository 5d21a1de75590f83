"""`feo sweep`, on local processes and on a real Dask scheduler with workers on loopback."""

import csv
import errno
import json
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import psutil
import pytest
from PIL import Image

from feo_rt.model.load import load_scenario
from feo_services.log.reader import LogReader
from feo_tools.cli import main
from feo_tools.sweep.grid import SweepGrid
from feo_tools.sweep.jobs import Job, run_job
from feo_tools.sweep.journal import Journal
from feo_tools.sweep.table import write_table

FLIGHTS = [
    "fly",
    "lab",
    "--duration",
    "0.5",
    "--seeds",
    "3",
    "--set",
    "planner.steps=10",
    "--fault",
    "none",
    "--fault",
    "gust@0,mocap-loss@0.2",
]


def sweep(capsys, *arguments):
    status = main(["sweep", *map(str, arguments), "--json"])
    return status, json.loads(capsys.readouterr().out)


def rows(folder):
    with (folder / "table.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep") / "reference"
    assert main(["sweep", *FLIGHTS, "--out", str(folder), "--workers", "1"]) == 0
    return folder


def start_sweep(folder, *flags):
    """Returns once its first run is in the journal."""
    command = [sys.executable, "-m", "feo_tools", "sweep", *FLIGHTS, "--out", str(folder), *flags]
    process, journal = psutil.Popen(command, stdout=subprocess.DEVNULL), folder / "runs.jsonl"
    while not (journal.exists() and journal.read_bytes().count(b"\n") > 1):
        assert process.poll() is None
        time.sleep(0.005)
    return process


def local_workers(process):
    return [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]


def test_the_table_has_a_row_for_each_run(reference):
    table = rows(reference)
    assert [(row["injected"], row["seed"]) for row in table[2:4]] == [
        ("none", "2"),
        ("gust@0,mocap-loss@0.2", "0"),
    ]
    assert len({row["ergodicity"] for row in table}) == 6 and "mocap" in table[-1]["faults"]
    assert Image.open(reference / "plot.png").width > 500


def test_a_setup_is_flown_and_a_refusal_gives_its_reason(tmp_path, capsys):
    setup, out = tmp_path / "setup.toml", tmp_path / "out"
    flags = ["fly", "lab", "--duration", "0.5", "--set", "planner.steps=10", "--setup", setup, "--out", out]
    setup.write_text('[vehicle]\nairframe = "brushless"\ncharge = 0.05\n')
    assert sweep(capsys, *flags, "--logs")[1]["resumed"] == 0
    (row,) = rows(out)
    assert row["outcome"] == "refused" and "battery" in row["refusal"]
    assert {"landing", "margin_m", "highest_m", "cut_height_m", "seen", "found", "mean_time_s"} <= set(row)
    (craft,) = LogReader(Path(row["log"])).rig.vehicles
    assert (craft.airframe, craft.mass_kg) == ("brushless", 0.043)
    setup.write_text('[vehicle]\nairframe = "bolt"\n')
    assert main(["sweep", *map(str, flags)]) == 2 and "brushless" in capsys.readouterr().err


def test_it_resumes_after_ctrl_c_and_a_torn_journal(reference, tmp_path, capsys):
    process = start_sweep(tmp_path, "--workers", "1")
    workers = local_workers(process)
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130 and not any(worker.is_running() for worker in workers)
    with (tmp_path / "runs.jsonl").open("ab") as journal:
        journal.write(b'{"key":"cut sho')
    status, result = sweep(capsys, *FLIGHTS, "--out", tmp_path, "--workers", "1")
    assert status == 0 and 0 < result["resumed"] < 6 and rows(tmp_path) == rows(reference)
    assert sweep(capsys, *FLIGHTS, "--out", tmp_path)[1]["resumed"] == 6


@pytest.mark.slow
def test_it_survives_a_killed_local_worker(reference, tmp_path):
    process = start_sweep(tmp_path, "--workers", "1")
    local_workers(process)[0].kill()
    assert process.wait(120) == 0 and rows(tmp_path) == rows(reference)


@pytest.mark.slow
def test_dask_gives_the_same_table_though_a_worker_is_lost(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        address = cluster.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--nthreads",
            "1",
            "--no-nanny",
        ]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)]
        try:
            process = start_sweep(tmp_path / "out", "--cluster", address)
            workers[0].kill()
            assert process.poll() is None
            workers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path))
            assert process.wait(120) == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert (tmp_path / "out/table.csv").read_bytes() == (reference / "table.csv").read_bytes()


def test_a_scheduler_that_does_not_answer_is_explained(tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("feo_tools.sweep.workers._CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, result = sweep(capsys, "plan", "lab", "--cluster", address, "--out", tmp_path)
    assert status == 2 and "dask scheduler" in result["error"]


def test_plans_run_over_a_grid_of_settings(tmp_path, capsys):
    flags = ["--set", "planner.steps=10,20", "--set", "sensor.sampling=grid,exact", "--workers", "1"]
    assert sweep(capsys, "plan", "flat-2", *flags, "--out", tmp_path)[0] == 0
    table = rows(tmp_path)
    assert [row["planner.steps"] + row["sensor.sampling"] for row in table] == [
        "10grid",
        "10exact",
        "20grid",
        "20exact",
    ]
    assert float(table[3]["ergodicity"]) < float(table[1]["ergodicity"])


def test_replays_run_over_the_logs_that_flights_keep(tmp_path, capsys):
    flight = ["fly", "lab", "--duration", "1", "--set", "planner.steps=10", "--logs"]
    assert sweep(capsys, *flight, "--out", tmp_path / "flown")[0] == 0
    flags = ["--set", "limits.speed=1.2,0.9", "--workers", "1", "--out", tmp_path / "out"]
    assert sweep(capsys, "replay", rows(tmp_path / "flown")[0]["log"], *flags)[0] == 0
    assert [row["identical"] for row in rows(tmp_path / "out")] == ["true", "false"]


def test_an_edited_scenario_is_run_again_and_lists_are_values(tmp_path):
    path, keys = tmp_path / "s.toml", set()
    for speed in ("1.2", "1.1"):
        path.write_text(load_scenario("lab").files.toml.replace("1.2", speed))
        jobs = SweepGrid("plan", [str(path)], ["vehicle.start=[0, 0, 0.5], [1, 0, 0.5]"]).jobs()
        keys |= {job.key for job in jobs}
    assert len(keys) == 4


def test_text_stays_text_in_the_table(tmp_path):
    write_table([Job("plan", "=1+1.toml", "", {})], [{"ergodicity": -1.0}], tmp_path / "table.csv")
    assert rows(tmp_path) == [{"scenario": "'=1+1.toml", "seed": "0", "ergodicity": "-1.0"}]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["plan", "lab", "--set", "planner.step=5"], "steps"),
        (["plan", "lab", "--set", "planner.steps=5,-5"], "out of range"),
        (["plan", "lab", "--set", "planner.steps"], "KEY=A,B"),
        (["plan", "lab", "--solver", "newtn"], "newton"),
        (["plan", "lab", "--seeds", "0"], "at least 1"),
        (["plan", "lab", "--seeds", "2000000"], "over the limit"),
        (["plan", "lab", "--workers", "0"], "from 1"),
        (["fly", "lab", "--fault", "gusts@1"], "gust"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, capsys, arguments, complaint):
    status, result = sweep(capsys, *arguments, "--out", tmp_path / "out")
    assert status == 2 and complaint in result["error"] and not (tmp_path / "out").exists()


def test_a_folder_of_other_files_is_left_alone(tmp_path, capsys):
    (tmp_path / "table.csv").write_text("mine")
    assert sweep(capsys, "plan", "lab", "--out", tmp_path)[0] == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("room", [5, 1500])
def test_a_full_disk_is_named_and_the_sweep_carries_on_afterwards(
    reference, tmp_path, capsys, monkeypatch, room
):
    append = Journal._append

    def append_what_fits(journal, data):
        left = room - (tmp_path / "runs.jsonl").stat().st_size
        append(journal, data[:left])
        if len(data) > left:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "_append", append_what_fits)
        status, result = sweep(capsys, *FLIGHTS, "--out", tmp_path, "--workers", 1)
    assert status == 1 and f"{tmp_path}: there is no room" in result["error"]
    status, result = sweep(capsys, *FLIGHTS, "--out", tmp_path, "--workers", 1)
    assert (status, result["resumed"] > 0) == (0, room > 5) and rows(tmp_path) == rows(reference)


def test_a_sweep_stops_at_the_first_run_whose_log_finds_no_room(tmp_path, capsys, monkeypatch):
    tried = []

    def run_here(jobs, _workers):
        for job in jobs:
            tried.append(job)
            yield job, msgspec.msgpack.decode(run_job(msgspec.msgpack.encode(job)))

    def write_nothing(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr("feo_tools.sweep.run.run_locally", run_here)
    monkeypatch.setattr("os.pwrite", write_nothing)
    status, result = sweep(capsys, *FLIGHTS, "--logs", "--out", tmp_path)
    assert (status, len(tried)) == (1, 1) and "Free some space" in result["error"]
