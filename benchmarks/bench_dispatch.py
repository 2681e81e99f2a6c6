"""How fast one client can hand out work: 128 workers whose tasks only sleep."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from distributed import Client
from tables import table

from specloom.runtime.engine import Engine

WORKERS, BLOCK_SECONDS = 128, 0.1
CLUSTER = f"""
import gc, os, sys, dask
from distributed import LocalCluster
# So many workers in one process would do little else than watch themselves.
dask.config.set({{"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "2s"}})
dask.config.set({{"distributed.admin.system-monitor.interval": "60s"}})
dask.config.set({{"distributed.worker.memory.monitor-interval": "60s"}})
loopback = dict(host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0", silence_logs=50)
with LocalCluster(n_workers={WORKERS}, threads_per_worker=1, processes=False, **loopback) as cluster:
    gc.freeze()
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def nap(seconds, _):
    time.sleep(seconds)


def rate(label, count, seconds, work):
    started, used = time.perf_counter(), time.process_time()
    work(count, seconds)
    each, own = (time.perf_counter() - started) / count, (time.process_time() - used) / count
    return label, f"{count:,}", f"{1 / each:,.0f}", f"{WORKERS / seconds:,.0f}", f"{1000 * own:.2f}"


with subprocess.Popen(
    [sys.executable, "-c", CLUSTER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
) as server:
    with Client(server.stdout.readline().strip(), set_as_default=False) as client:
        engine = Engine(client, is_ours=False)

        def in_batches(count, seconds):
            list(engine.map(nap, seconds, range(count)))

        def singly(count, seconds):
            with ThreadPoolExecutor(4 * WORKERS) as pool:
                list(pool.map(lambda item: engine.call(nap, seconds, item), range(count)))

        singly(WORKERS, 0.1)
        rows = [
            rate(f"Blocks of {BLOCK_SECONDS} s, in batches", 15_000, BLOCK_SECONDS, in_batches),
            rate("A task for each, as for whole acquisitions", 1_500, BLOCK_SECONDS, singly),
        ]
    server.stdin.close()
header = (
    f"{WORKERS} workers that only sleep",
    "Items",
    "Done each second",
    "If dispatch were free",
    "Client's ms for each",
)
table("dispatch", header, rows)
