"""A Dask scheduler that goes away, and one that has no worker yet."""

import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from helpers import background, dask_cluster, free_port, is_complete, wait_for

from specloom import InputError, make_recipe
from specloom.runtime.cluster import check_workers, open_engine

# As the command, with shorter waits.
IMPATIENT = (
    "import sys, specloom.cli, specloom.runtime.rejoining as waits;"
    "waits.CONNECT_SECONDS, waits.PATIENCE_SECONDS = 2, float(sys.argv.pop(1)); specloom.cli.main()"
)


def watcher(patience, address):
    words = ("watch", "in", "-o", "out", "--settle", 0.2, "--no-prefect", "--scheduler", address)
    return background(sys.executable, "-c", IMPATIENT, patience, *words, log=f"{patience}.log")


def test_a_watcher_rejoins_its_scheduler_or_else_ends(scene):
    Path("in").mkdir()
    port, log = free_port(), Path("240.log")
    with ExitStack() as cluster:
        address, _ = cluster.enter_context(dask_cluster(1, port))
        with watcher(240, address) as patient:
            wait_for(lambda: "Watching" in log.read_text())
            cluster.close()
            wait_for(lambda: "does not answer" in log.read_text())
            np.save("in/a.npy", scene.measure()[:12, :12])
            time.sleep(3)  # by when Dask's own client has given up
            cluster.enter_context(dask_cluster(1, port))
            wait_for(lambda: is_complete("out/a.zarr"))
            patient.terminate()
            assert patient.wait(60) == 0 and "failed" not in log.read_text()
        with watcher(1, address) as impatient:
            wait_for(lambda: "Watching" in Path("1.log").read_text())
            cluster.close()
            assert impatient.wait(120) == 1
    assert "has not answered" in Path("1.log").read_text() and "Traceback" not in Path("1.log").read_text()


def test_the_first_worker_of_an_adaptive_cluster_is_checked():
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        0, threads_per_worker=1, processes=False, worker_dashboard_address="127.0.0.1:0", **local
    ) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        with open_engine(scheduler=cluster.scheduler_address) as engine, pytest.raises(InputError, match="cannot see"):
            check_workers(engine, make_recipe(), [SeenOnlyHere(threading.get_ident())])


class SeenOnlyHere:
    def __init__(self, thread):
        self.thread = thread

    def exists(self):
        return threading.get_ident() == self.thread
