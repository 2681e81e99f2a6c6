"""Prefect's server forgets its leases when it restarts, and a run notices only after minutes."""

import contextlib
import time
from pathlib import Path

from helpers import (
    COMMAND,
    background,
    cli_process,
    free_port,
    is_complete,
    listed,
    running_prefect,
    wait_for,
    write_cube,
)

from specloom.storage.files.location import Location
from specloom.storage.files.lock import lock


def test_a_waiting_run_that_loses_its_lease_is_run_again(scene, monkeypatch):
    write_cube("in/a.zarr", scene.measure())
    Path("site.toml").write_text('[cluster]\nworkers = 1\n[[trigger]]\nname = "t"\nsource = "in"\noutput = "out"\n')
    port = free_port()

    def states():
        time.sleep(2)
        return [run["state_type"] for run in listed(api, "flow_runs", deployments={"name": {"any_": ["t"]}})]

    with contextlib.ExitStack() as server:
        monkeypatch.setenv("PREFECT_API_URL", api := server.enter_context(running_prefect(port)))
        with background(*COMMAND, "serve", "site.toml", log="log"):
            with lock(Location.of("out")):  # so that the run waits
                wait_for(lambda: "Serving" in Path("log").read_text(), 240)
                cli_process("announce", "t", "a.zarr")
                wait_for(lambda: "RUNNING" in states(), 240)
                time.sleep(20)
                server.close()
                server.enter_context(running_prefect(port))
                wait_for(lambda: "CRASHED" in states(), 600)
            wait_for(lambda: time.sleep(1) or is_complete("out/a.zarr"), 300)
