import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from helpers import (
    COMMAND,
    alive,
    background,
    cli_process,
    free_port,
    listed,
    run,
    running_prefect,
    wait_for,
    write_cube,
)

import specloom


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


def test_each_small_acquisition_is_a_subflow_with_its_outcome(prefect_server, scene):
    data = scene.measure()
    write_cube("day/sound.zarr", data)
    data[0, 0] = np.nan
    write_cube("day/masked.zarr", data)
    Path("day/cut.wdf").write_bytes(b"WDF1" + bytes(40))
    environment = os.environ | {"PREFECT_API_URL": prefect_server}
    cli_process("campaign", "day", "-o", "results", "--workers", 1, status=1, env=environment)

    (parent,) = listed(prefect_server, "flow_runs", flow_runs={"name": {"any_": ["day"]}})
    below = listed(prefect_server, "flow_runs", flow_runs={"parent_flow_run_id": {"any_": [parent["id"]]}})
    runs = {run["name"]: run for run in below}
    states = {name: run["state_type"] for name, run in runs.items()}
    assert states == {"sound.zarr": "COMPLETED", "masked.zarr": "COMPLETED", "cut.zarr": "FAILED"}
    assert "Components: 3" in runs["sound.zarr"]["state"]["message"] and runs["sound.zarr"]["total_run_time"] > 0
    assert "truncated" in runs["cut.zarr"]["state"]["message"] and parent["state_type"] == "FAILED"
    assert runs["sound.zarr"]["parameters"]["source"].endswith("day/sound.zarr")
    (log,) = listed(prefect_server, "logs", logs={"flow_run_id": {"any_": [run["id"] for run in below]}})
    assert log["flow_run_id"] == runs["masked.zarr"]["id"] and "were masked" in log["message"]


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
    assert Path(os.environ["PREFECT_HOME"], "prefect.db").exists()


def test_a_server_that_wants_a_password_says_so(scene, monkeypatch):
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "lab:dummy")
    words = ("run", write_cube("in.zarr", scene.measure()), "-o", "out.zarr")
    with running_prefect(free_port()) as api:
        monkeypatch.setenv("PREFECT_API_URL", api)
        for command in (words, ("announce", "a", "b")):
            assert "wants authentication" in cli_process(*command, status=2).stderr
        assert "Prefect" not in cli_process(*words, env=os.environ | {"PREFECT_API_AUTH_STRING": "lab:dummy"}).stderr
