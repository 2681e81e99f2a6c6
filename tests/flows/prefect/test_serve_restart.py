import contextlib
import time
from pathlib import Path

import httpx
from helpers import COMMAND, alive, background, free_port, is_complete, listed, posted, wait_for, write_cube


def test_serve_takes_up_after_it_was_killed_in_a_run_and_prunes_idle_looks(scene):
    write_cube("inbox/a.zarr", scene.measure())
    port = free_port()
    api = f"http://127.0.0.1:{port}/api"

    def serve(settle):
        watch = f'name = "killed"\nsource = "inbox"\noutput = "out"\nsettle = {settle}\nevery = 20\n'
        Path("site.toml").write_text(f"port = {port}\n[cluster]\nworkers = 1\n[[watch]]\n{watch}")
        return background(*COMMAND, "serve", "site.toml", log="log")

    def runs(state):
        time.sleep(0.5)
        with contextlib.suppress(httpx.HTTPError):
            wanted = {"state": {"name": {"any_": [state]}}}
            return listed(api, "flow_runs", flow_runs=wanted, deployments={"name": {"any_": ["killed"]}})
        return []

    with serve(600) as process:
        (running,) = wait_for(lambda: runs("Running"), 240)
        for _ in range(9):
            create = f"{api}/deployments/{running['deployment_id']}/create_flow_run"
            posted(create, {"state": {"type": "COMPLETED", "name": "Idle"}})
        wait_for(Path("out/.lock").exists)
        children = process.children(recursive=True)
        process.kill()
        assert not alive(children)
    with serve(0):
        wait_for(lambda: time.sleep(0.5) or is_complete("out/a.zarr"), 150)
        assert running["id"] in [run["id"] for run in runs("Crashed")] and len(runs("Idle")) == 5
