"""Work on a bucket that answers after 30 ms, beside the same work with no delay.

It runs in a network of its own, and each worker in another, joined by a bridge. That needs Linux, root and iproute2.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from dataclasses import replace
from pathlib import Path

import numpy as np
from relay import relay
from tables import rounded, table
from timing import SPECLOOM

from specloom.kernels.simulation.scenes import make_scene
from specloom.storage.files.location import s3

HOST, S3_PORT, DASK_PORT = "10.77.0.1", 9000, 8786
DELAY, WORKERS, MAPS = 0.03, 2, 40
DASK, QUIET = (sys.executable, "-m", "dask"), ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def call(*words):
    subprocess.run([*map(str, words)], check=True, capture_output=True)


def started(stack, *words, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    process = stack.enter_context(subprocess.Popen([*map(str, words)], **options))
    stack.callback(process.kill)
    return process


def wait_for_port(host, port):
    for _ in range(600):
        with contextlib.suppress(OSError), socket.create_connection((host, port)):
            return
        time.sleep(0.1)
    raise TimeoutError(f"nothing listens on port {port}")


def start_worker(stack, number):
    """It waits in its own network namespace until its link is there."""
    own = f"10.77.0.{number + 2}"
    script = f'echo; read _; ip link set lo up; ip addr add {own}/24 dev eth; ip link set eth up; exec "$@"'
    worker = (*DASK, "worker", f"tcp://{HOST}:{DASK_PORT}", "--host", own, "--nthreads", 1, "--no-nanny", *QUIET)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = started(stack, "unshare", "--net", "sh", "-c", script, "sh", *worker, **pipes)
    process.stdout.readline()
    call("ip", "link", "add", f"w{number}", "type", "veth", "peer", "name", "eth", "netns", process.pid)
    call("ip", "link", "set", f"w{number}", "master", "lab", "up")
    process.stdin.write(b"\n")
    process.stdin.flush()


def upload():
    scene = make_scene("grains", (32, 32), 1024, 4)
    s3().mkdir("lab")
    for k in range(MAPS):
        np.save("map.npy", replace(scene, seed=k).measure())
        s3().put_file("map.npy", f"lab/archive/{k % 4}/{k}.npy")
    for side in (32, 256):
        call(*SPECLOOM, "simulate", "grains", f"{side}.zarr", "--size", side, "--channels", 1024)
        s3().put(f"{side}.zarr", f"lab/{side}.zarr", recursive=True)
    np.savetxt("query.csv", np.c_[scene.axis, scene.spectra[0]], delimiter=",")
    call(*SPECLOOM, "run", "32.zarr", "-o", "warm.zarr", "--no-prefect")


def view(result):
    """Until the page is there, and one pixel has been clicked."""
    with contextlib.ExitStack() as stack:
        address = (
            started(stack, *SPECLOOM, "view", result, stdout=subprocess.PIPE).stdout.readline().split()[1].decode()
        )
        for route in ("", "pixel?from=5,5&to=6,6"):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address + route).read()


def measure(distance):
    cluster = ("--no-prefect", "--scheduler", f"tcp://{HOST}:{DASK_PORT}")

    def run(side):
        return lambda out: call(*SPECLOOM, "run", f"s3://lab/{side}.zarr", "-o", f"{out}/{side}.zarr", "--no-prefect")

    def campaign(out):
        call(*SPECLOOM, "campaign", "s3://lab/archive", "-o", f"{out}/all", *cluster)

    jobs = {
        "A map of 32 × 32 × 1,024": run(32),
        "A map of 256 × 256 × 1,024 (270 MB)": run(256),
        f"A campaign of {MAPS} small maps, on {WORKERS} workers": campaign,
        "The same again, with nothing to do": campaign,
        "A search of its results": lambda out: call(*SPECLOOM, "search", f"{out}/all", "query.csv"),
        "Viewing the large result, and one click": lambda out: view(f"{out}/256.zarr"),
    }
    call(*SPECLOOM, "campaign", "s3://lab/archive", "-o", "s3://lab/warm", "--include", "?.npy", *cluster)
    for label, job in jobs.items():
        seconds = []
        for distance.delay in (0.0, DELAY):
            distance.starts, began = [], time.monotonic()
            job(f"s3://lab/{distance.delay}")
            seconds.append(time.monotonic() - began)
        yield label, f"{len(distance.starts):,}", *map(rounded, seconds), f"{seconds[1] / seconds[0]:.2f}"


def main():
    call("ip", "link", "set", "lo", "up")
    call("ip", "link", "add", "lab", "type", "bridge")
    call("ip", "addr", "add", f"{HOST}/24", "dev", "lab")
    call("ip", "link", "set", "lab", "up")
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        del os.environ[name]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.ExitStack() as stack:
        distance = stack.enter_context(relay(HOST, S3_PORT))
        os.environ.update(AWS_ACCESS_KEY_ID="dummy", AWS_SECRET_ACCESS_KEY="dummy", AWS_EC2_METADATA_DISABLED="true")
        os.environ["AWS_ENDPOINT_URL"] = f"http://{HOST}:{distance.server_address[1]}"
        started(stack, sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", S3_PORT)
        started(stack, *DASK, "scheduler", "--host", HOST, "--port", DASK_PORT, *QUIET)
        wait_for_port("127.0.0.1", S3_PORT)
        wait_for_port(HOST, DASK_PORT)
        for number in range(WORKERS):
            start_worker(stack, number)
        upload()
        header = ("From S3 to S3, start-up included", "Requests", "Seconds, no delay", "With 30 ms", "Ratio")
        table("distant", header, list(measure(distance)))


if sys.argv[1:] == ["--isolated"]:
    main()
elif sys.platform == "linux" and os.geteuid() == 0 and shutil.which("ip"):
    subprocess.run(["unshare", "--net", sys.executable, Path(__file__).resolve(), "--isolated"], check=True)
else:
    print("Skipped: network namespaces need Linux, root and iproute2")
