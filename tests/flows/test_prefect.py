import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from helpers import COMMAND, alive, background, cli, free_port, listed, run, running_prefect, wait_for, write_cube

import specloom


def test_each_stage_is_a_task_with_an_artifact_and_a_retry(prefect_server, scene):
    expected = run(write_cube("in.zarr", scene.measure()))["unmix/concentrations"]
    Path("flaky.py").write_text(
        "import specloom, specloom.tasks.unmix.bounding as stage\n"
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


def test_a_server_that_does_not_answer_is_refused(scene):
    environment = os.environ | {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api"}
    refused = cli("run", write_cube("in.zarr", scene.measure()), "-o", "out.zarr", status=2, env=environment)
    assert "PREFECT_API_URL" in refused.stderr and not Path("out.zarr").exists()


def test_the_demo_runs_on_the_embedded_server_which_never_outlives_it():
    with background(*COMMAND, "demo", "here") as process:
        wait_for(Path("here/demo-result.zarr/reduce").exists, 240)
        children = process.children(recursive=True)
        process.kill()
        assert children and not alive(children)
    done = cli("demo", "here")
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
            assert "wants authentication" in cli(*command, status=2).stderr
        assert "Prefect" not in cli(*words, env=os.environ | {"PREFECT_API_AUTH_STRING": "lab:dummy"}).stderr
