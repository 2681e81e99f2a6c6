import os
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from flaky_proxy import flaky_proxy
from helpers import (
    COMMAND,
    background,
    dask_cluster,
    free_port,
    listed,
    run,
    running_prefect,
    summary_of,
    wait_for,
)

import specloom
from specloom.kernels.simulation.scenes import make_scene
from specloom.storage.files.location import s3

SCENE, COUNT = make_scene("grains", (20, 24), 100, 2), 10


def test_a_campaign_on_a_real_cluster_survives_every_outage(bucket, s3_server, monkeypatch):
    expected = []
    for k in range(COUNT):
        np.savez("in.npz", cube=replace(SCENE, seed=k).measure(), axis=SCENE.axis)
        s3().put_file("in.npz", f"{bucket}/archive/{k}.npz")
        expected.append(run("in.npz")["unmix/concentrations"].values)

    def completed():
        return Path("log").read_text().count(": complete")

    def after(count):
        wait_for(lambda: time.sleep(0.2) or completed() >= count, 240)

    port = free_port()
    with ExitStack() as stack, ExitStack() as prefect:
        proxy, api = stack.enter_context(flaky_proxy(s3_server)), prefect.enter_context(running_prefect(port))
        with monkeypatch.context() as patch:
            patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{proxy.server_address[1]}")
            patch.setenv("PREFECT_API_URL", api)
            address, workers = stack.enter_context(dask_cluster())
            environment = dict(os.environ)
        command = (
            *COMMAND,
            "campaign",
            f"{bucket}/archive",
            "-o",
            f"{bucket}/results",
            "--scheduler",
            address,
            "--parallel",
            2,
        )
        with background(*command, log="log", env=environment):
            after(1)  # and then the client is killed
        before = completed()  # two may end together
        client = stack.enter_context(background(*command, log="log", env=environment))
        after(before + 1)  # an outage while it starts would rightly end it
        for count, fault in [(3, "503"), (4, "drop")]:
            proxy.fault, proxy.refused = fault, 0
            wait_for(lambda: proxy.refused >= 6)
            proxy.fault = None
            after(count)
        workers[0].kill()
        after(5)
        assert client.poll() is None
        prefect.close()
        prefect.enter_context(running_prefect(port))
        assert client.wait(240) == 0, Path("log").read_text()
        runs = listed(api, "flow_runs", flows={"name": {"any_": ["specloom-acquisitions"]}})
        assert sum(flow_run["parent_task_run_id"] is not None for flow_run in runs) >= 1
    assert [row["status"] for row in summary_of(f"{bucket}/results").values()] == ["complete"] * COUNT
    for k in range(COUNT):
        np.testing.assert_array_equal(specloom.open(f"{bucket}/results/{k}.zarr")["unmix/concentrations"], expected[k])
