"""Seeded kills of the client, a worker, and the servers of Dask, Prefect and S3, during campaigns and watches."""

import contextlib
import itertools
import os
import random
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import COMMAND, background, free_port, listening, run, summary_of, wait_for
from s3_servers import s3_command

import specloom
from specloom.kernels.simulation.scenes import make_scene
from specloom.storage.files.location import Location, s3

KILLS, SEED = int(os.environ.get("SOAK_KILLS", 200)), int(os.environ.get("SOAK_SEED", 0))
SHAPES = [(24, 30)] * 11 + [(160, 400)]  # the last is read in place, and in blocks
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Part:
    """A process that is started again when it has ended, as by a service manager."""

    def __init__(self, stack, name, command, port=None):
        self.stack, self.name, self.command, self.port, self.process = stack, name, command, port, None

    def keep_running(self):
        if self.process is None or self.process.poll() is not None:
            self.process = self.stack.enter_context(background(*self.command, log=f"{self.name}.log"))
            wait_for(lambda: not self.port or listening(self.port) or self.process.poll() is not None, 300)

    def kill(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self.process.kill()
        self.process.wait()


def is_finished(output):
    with contextlib.suppress(FileNotFoundError):
        return [row["status"] for row in summary_of(output).values()] == ["complete"] * len(SHAPES)
    return False


def written(output):
    return {file for file in Location.of(output).files() if ".lock" not in file[0]}


@pytest.mark.filterwarnings("ignore")
def test_every_result_equals_the_undisturbed_one(tmp_path, monkeypatch):
    rng, kills, ports = random.Random(SEED), Counter(), {name: free_port() for name in ("s3", "prefect", "dask")}
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{ports['s3']}")
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{ports['prefect']}/api")
    scheduler, python = f"tcp://127.0.0.1:{ports['dask']}", (sys.executable, "-m")
    with s3_command("radosgw", tmp_path, ports["s3"]) as gateway, contextlib.ExitStack() as stack:
        prefect = (*python, "prefect", "server", "start", "--host", "127.0.0.1", "--port", ports["prefect"], "--no-ui")
        worker = (*python, "dask", "worker", scheduler, *LOOPBACK, "--nthreads", 1, "--no-nanny", "--memory-limit", 0)
        services = [
            Part(stack, "s3", gateway, ports["s3"]),
            Part(stack, "prefect", prefect, ports["prefect"]),
            Part(stack, "scheduler", (*python, "dask", "scheduler", *LOOPBACK, "--port", ports["dask"]), ports["dask"]),
            *(Part(stack, "worker", worker) for _ in range(2)),
        ]
        for part in services:
            part.keep_running()
        s3().mkdir("lab")
        expected = []
        for k, shape in enumerate(SHAPES):
            np.save("map.npy", make_scene("grains", shape, 280, 3, seed=k).measure())
            s3().put_file("map.npy", f"lab/archive/{k}.npy")
            expected.append(run("map.npy"))

        for number in itertools.takewhile(lambda _: kills.total() < KILLS, itertools.count()):
            output, words = f"s3://lab/results{number}", ["watch", "--settle", 0.5] if number % 2 else ["campaign"]
            client = Part(
                stack, "client", (*COMMAND, *words, "s3://lab/archive", "-o", output, "--scheduler", scheduler)
            )
            before, progressed = set(), time.monotonic()
            while not is_finished(output):
                for part in (*services, client):  # a worker ends with its scheduler
                    part.keep_running()
                time.sleep(1)
                assert time.monotonic() - progressed < 900, "the work has stalled"
                if (now := written(output)) == before:  # a kill counts only while work is going on
                    continue
                if kills.total() < KILLS and not is_finished(output):
                    time.sleep(rng.random())
                    victim = rng.choice([client, *services[:3], rng.choice(services[3:])])
                    victim.kill()
                    kills[victim.name] += 1
                    victim.keep_running()
                    now = written(output)
                before, progressed = now, time.monotonic()
            client.kill()
            for k, undisturbed in enumerate(expected):
                found = specloom.open(f"{output}/{k}.zarr")
                assert found.equals(undisturbed) and Location.of(f"{output}/{k}.zarr/report.html").is_file(), (
                    output,
                    k,
                )
            print(time.strftime("%H:%M:%S"), words[0], "is right after", dict(kills), flush=True)
    assert "Traceback" not in Path("client.log").read_text()
