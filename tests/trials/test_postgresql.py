"""`serve` on a Prefect server that keeps its records in PostgreSQL."""

import contextlib
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from helpers import (
    COMMAND,
    background,
    cli_process,
    free_port,
    is_complete,
    listed,
    listening,
    running_prefect,
    wait_for,
    write_cube,
)


@contextlib.contextmanager
def postgresql():
    programs, port = max(Path("/usr/lib/postgresql").glob("*/bin")), free_port()
    as_user = {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if as_user:
            shutil.chown(folder, "postgres")
        subprocess.run(
            [programs / "initdb", "-D", folder, "-U", "prefect"], check=True, capture_output=True, cwd="/", **as_user
        )
        with background(
            programs / "postgres", "-D", folder, "-h", "127.0.0.1", "-p", port, "-k", folder, cwd="/", **as_user
        ):
            wait_for(lambda: listening(port))
            yield f"postgresql+asyncpg://prefect@127.0.0.1:{port}/postgres"


def test_an_inbox_and_a_trigger_are_served_before_and_after_a_kill(scene, monkeypatch):
    for folder in ("inbox", "instrument"):
        write_cube(f"{folder}/a.zarr", scene.measure())

    def serve(settle):
        watch = f'[[watch]]\nname = "bench"\nsource = "inbox"\noutput = "out/inbox"\nsettle = {settle}\nevery = 10\n'
        trigger = '[[trigger]]\nname = "raman"\nsource = "instrument"\noutput = "out/raman"\n'
        Path("site.toml").write_text(f"[cluster]\nworkers = 1\n{watch}{trigger}")
        return background(*COMMAND, "serve", "site.toml", log="log")

    def runs(state):
        time.sleep(1)
        return listed(api, "flow_runs", flow_runs={"state": {"name": {"any_": [state]}}})

    with postgresql() as database:
        monkeypatch.setenv("PREFECT_API_DATABASE_CONNECTION_URL", database)
        with running_prefect(free_port()) as api:
            monkeypatch.setenv("PREFECT_API_URL", api)
            with serve(600):
                wait_for(lambda: runs("Running"), 240)
            with serve(0):
                wait_for(lambda: runs("Crashed"))
                cli_process("announce", "raman", "a.zarr")
                wait_for(
                    lambda: runs("Idle") and is_complete("out/inbox/a.zarr") and is_complete("out/raman/a.zarr"), 240
                )
    assert not Path(os.environ["PREFECT_HOME"], "prefect.db").exists() and "Traceback" not in Path("log").read_text()
