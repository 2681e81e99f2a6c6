import json
import logging
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
from helpers import (
    COMMAND,
    alive,
    background,
    cli_process,
    free_port,
    listed,
    posted,
    run,
    running_prefect,
    wait_for,
    write_cube,
)

import specloom
from specloom.flows.prefect.server import server_loading_ahead
from specloom.storage.files.location import Location


def test_each_stage_is_a_task_with_an_artifact_and_a_retry(prefect_server, scene):
    expected = run(write_cube("in.zarr", scene.measure()))["unmix/concentrations"]
    Path("flaky.py").write_text(
        "import specloom, specloom.models.unmixing.resolving as stage\n"
        "real = stage.find_vertices\n"
        "def once(*arguments):\n"
        "    stage.find_vertices = real\n"
        "    raise OSError('a passing fault')\n"
        "stage.find_vertices = once\n"
        "specloom.run('in.zarr', 'tracked.zarr')\n"
    )
    environment = os.environ | {"PREFECT_API_URL": prefect_server}
    done = subprocess.run([sys.executable, "flaky.py"], env=environment, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr) == (0, "")
    np.testing.assert_array_equal(specloom.open("tracked.zarr")["unmix/concentrations"], expected)

    this = {"flow_runs": {"name": {"any_": ["tracked.zarr"]}}}
    (flow_run,) = listed(prefect_server, "flow_runs", **this)
    assert flow_run["state_type"] == "COMPLETED" and "dummy" not in str(flow_run["parameters"])

    def attempts():
        tasks = listed(prefect_server, "task_runs", **this)
        return {task["name"]: task["run_count"] for task in tasks if task["state_type"] == "COMPLETED"}

    wait_for(lambda: len(attempts()) == 4, 60)
    assert attempts() == {"reduce": 1, "scan": 1, "unmix": 2, "report": 1}
    assert {artifact["key"] for artifact in listed(prefect_server, "artifacts", **this)} == {
        f"specloom-{name}" for name in attempts()
    }


def test_small_acquisitions_are_entered_with_their_outcomes(prefect_server, scene):
    data = scene.measure()
    write_cube("day/sound.zarr", data)
    data[0, 0] = np.nan
    write_cube("day/masked.zarr", data)
    Path(os.fsdecode(b"day/k\xfcrz.wdf")).write_bytes(b"WDF1" + bytes(40))
    environment = os.environ | {"PREFECT_API_URL": prefect_server}
    cli_process("campaign", "day", "-o", "results", "--workers", 1, status=1, env=environment)

    (parent,) = listed(prefect_server, "flow_runs", flow_runs={"name": {"any_": ["day"]}})
    below = listed(prefect_server, "flow_runs", flow_runs={"parent_flow_run_id": {"any_": [parent["id"]]}})
    assert parent["state_type"] == "FAILED" and "FAILED" in {run["state_type"] for run in below}
    theirs = {"flow_run_id": {"any_": [run["id"] for run in below]}}
    rows = [row for table in listed(prefect_server, "artifacts", artifacts=theirs) for row in json.loads(table["data"])]
    outcomes = {row["source"]: f"{row['status']}, {row['outcome']}" for row in rows}
    assert len(outcomes) == 3 and re.match("complete, .*Components: 3", outcomes["sound.zarr"])
    assert re.match("failed, .*truncated", outcomes["kürz.wdf"])
    (warning,) = [log for log in listed(prefect_server, "logs", logs=theirs) if log["level"] == logging.WARNING]
    assert re.match("masked.zarr: .*were masked", warning["message"])


def test_the_runs_of_a_killed_process_are_ended_by_the_next(prefect_server, scene):
    from specloom.flows.prefect.dead_runs import tag_for  # Prefect reads its settings when it is imported

    def left_running(**fields):
        flow = posted(f"{prefect_server}/flows/", {"name": "specloom-run"})["id"]
        return posted(f"{prefect_server}/flow_runs/", {"flow_id": flow, "state": {"type": "RUNNING"}} | fields)["id"]

    dead, elsewhere = (left_running(tags=[tag_for(Location.of(name))]) for name in ("out.zarr", "other.zarr"))
    step = posted(f"{prefect_server}/task_runs/", {"flow_run_id": dead, "task_key": "a", "dynamic_key": "0"})
    subflow = left_running(parent_task_run_id=step["id"])
    environment = os.environ | {"PREFECT_API_URL": prefect_server}
    cli_process("run", write_cube("in.zarr", scene.measure()), "-o", "out.zarr", env=environment)
    states = {run["id"]: run["state_type"] for run in listed(prefect_server, "flow_runs")}
    assert [states[run] for run in (dead, subflow, elsewhere)] == ["CRASHED", "CRASHED", "RUNNING"]


def test_an_announced_file_whose_run_crashed_is_run_again_a_few_times(prefect_server):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from specloom.flows.prefect.upkeep import keeping_up

    flow = posted(f"{prefect_server}/flows/", {"name": "specloom-announced"})["id"]
    deployment = posted(f"{prefect_server}/deployments/", {"name": "crashing", "flow_id": flow})["id"]
    posted(f"{prefect_server}/deployments/{deployment}/create_flow_run", {"parameters": {"path": "a.wdf"}})
    counts = []
    for _ in range(5):
        for entry in listed(prefect_server, "flow_runs", deployments={"id": {"any_": [deployment]}}):
            assert entry["parameters"] == {"path": "a.wdf"}
            posted(f"{prefect_server}/flow_runs/{entry['id']}/set_state", {"state": {"type": "CRASHED"}})
        with temporary_settings({PREFECT_API_URL: prefect_server}), keeping_up([deployment]):
            counts.append(len(listed(prefect_server, "flow_runs", deployments={"id": {"any_": [deployment]}})))
    assert counts == [2, 3, 4, 4, 4]


def test_a_server_that_does_not_answer_is_refused(scene):
    environment = os.environ | {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    refused = cli_process("run", write_cube("in.zarr", scene.measure()), "-o", "out.zarr", status=2, env=environment)
    assert "PREFECT_API_URL" in refused.stderr and not Path("out.zarr").exists()


def test_the_demo_runs_on_the_embedded_server_which_never_outlives_it():
    with background(*COMMAND, "demo", "here") as process:
        wait_for(Path("here/demo-result.zarr/reduce").exists, 240)
        children = process.children(recursive=True)
        process.kill()
        assert children and not alive(children)
    done = cli_process("demo", "here")
    assert "Found 4 components; the truth has 4" in done.stdout
    assert "INFO" not in done.stderr and "Warning" not in done.stderr
    assert Path("here/demo-result.zarr/report.html").stat().st_size > 50_000
    with closing(sqlite3.connect(Path(os.environ["PREFECT_HOME"], "prefect.db"))) as database:
        recorded = {name for (name,) in database.execute("SELECT name FROM task_run WHERE state_type = 'COMPLETED'")}
    assert recorded >= {"reduce", "unmix", "superres", "report"}


def test_a_server_that_was_loaded_ahead_and_not_needed_leaves_nothing(monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(Path("home").resolve()))
    monkeypatch.setattr("specloom.flows.prefect.server.cores", lambda: 2)
    before = set(psutil.Process().children())
    with server_loading_ahead():
        loading = set(psutil.Process().children()) - before
    assert len(loading) == 1 and not alive(list(loading)) and not Path("home/prefect.db").exists()


def test_a_server_that_wants_a_password_says_so(scene, monkeypatch):
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "lab:dummy")
    words = ("run", write_cube("in.zarr", scene.measure()), "-o", "out.zarr")
    with running_prefect(free_port()) as api:
        monkeypatch.setenv("PREFECT_API_URL", api)
        for command in (words, ("announce", "a", "b")):
            assert "wants authentication" in cli_process(*command, status=2).stderr
        assert "Prefect" not in cli_process(*words, env=os.environ | {"PREFECT_API_AUTH_STRING": "lab:dummy"}).stderr
