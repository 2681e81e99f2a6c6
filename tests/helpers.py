"""What many tests need: stores written without Specloom, the command line, and servers on loopback."""

import contextlib
import csv
import io
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import httpx
import numpy as np
import psutil
import pytest
import zarr

import specloom
from specloom.cli import main
from specloom.kernels.angles import match_spectra
from specloom.storage.files.location import Location
from specloom.storage.results.damage import damaged_stages
from specloom.storage.results.finding import survey
from specloom.storage.results.ownership import Whereabouts
from specloom.storage.results.result import Result

COMMAND = (sys.executable, "-m", "specloom")
RAW = {"baseline.method": "none", "despike.enabled": False}
CLEAN = {"fluorescence": 0, "spike_rate": 0}


def measured(name):
    """A file of measured data, or a skip."""
    if "SPECLOOM_TEST_DATA" not in os.environ:
        pytest.skip("SPECLOOM_TEST_DATA is not set")
    return Path(os.environ["SPECLOOM_TEST_DATA"], name)


def write_cube(path, data, axis=None, chunks=None, pixel=0.1, **options):
    names = ("y", "x", "spectral") if data.ndim == 3 else ("sample", "spectral")
    group = zarr.open_group(str(path), mode="w")
    for name, size in zip(names[:-1], data.shape):
        group.create_array(name, data=np.arange(size) * pixel, dimension_names=[name], attributes={"units": "um"})
    axis = np.linspace(300, 1900, data.shape[-1]) if axis is None else axis
    group.create_array("spectral", data=axis, dimension_names=["spectral"], attributes={"units": "1/cm"})
    group.create_array("intensity", data=data, chunks=chunks or data.shape, dimension_names=names, **options)
    return path


def run(source, recipe=None, result="result.zarr", **options):
    with warnings.catch_warnings(action="ignore", category=specloom.DoubtfulResult):
        tree = specloom.run(source, result, recipe, **{"prefect": False, "overwrite": True} | options).load()
    assert not damaged_stages(Result(Location.of(result)), tree.attrs["specloom"])  # or it would be redone for ever
    return tree


def warned(tree):
    return " ".join(tree.attrs["specloom"]["warnings"])


def accuracy(tree, scene, group="unmix"):
    """The mean spectral angle in degrees, and the worst map correlation."""
    assert len(tree[f"{group}/spectra"]) == len(scene.spectra)
    true, found, angles = match_spectra(tree[f"{group}/spectra"].values, scene.mean_spectra)
    maps = tree[f"{group}/concentrations"].values
    return angles.mean(), min(correlation(maps[f], scene.concentrations[t]) for t, f in zip(true, found))


def correlation(first, second):
    first, second = np.ravel(first), np.ravel(second)
    known = np.isfinite(first)
    return np.corrcoef(first[known], second[known])[0, 1]


def cli(*words, status=0):
    """A command, in this process. Starting one for each would be a quarter of the tests' time."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    with (
        mock.patch("sys.argv", ["specloom", *map(str, words)]),
        contextlib.redirect_stdout(io.StringIO()) as stdout,
        contextlib.redirect_stderr(io.StringIO()) as stderr,
        pytest.raises(SystemExit) as ended,
    ):
        try:
            main()
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
    assert (ended.value.code or 0) == status, stderr.getvalue()
    return subprocess.CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())


def cli_process(*words, status=0, **options):
    """A command as a user runs it: for its own environment or input, for Prefect, and to see all that it prints."""
    done = subprocess.run([*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return outcome


def free_port():
    """From below the ports that the system deals out, or some other server could be given it before it is used."""
    while True:
        port = 15_000 + secrets.randbelow(15_000)
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def alive(processes):
    """Those that have not ended within a few seconds."""
    left = psutil.wait_procs(processes, timeout=20)[1]
    return [process for process in left if process.status() != psutil.STATUS_ZOMBIE]


@contextlib.contextmanager
def background(*command, log=None, **options):
    """A process that is killed on the way out, with its children."""
    with Path(log or os.devnull).open("ab") as output:
        options = {"stdout": output, "stderr": output} | options
        process = psutil.Popen([*map(str, command)], start_new_session=True, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            for member in [process, *process.children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


@contextlib.contextmanager
def dask_cluster(workers=2, port=None):
    """Separate scheduler and worker processes: the address, and the workers."""
    from distributed import Client

    port, dask = port or free_port(), (sys.executable, "-m", "dask")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    address = f"tcp://127.0.0.1:{port}"
    with contextlib.ExitStack() as stack:
        ready = Path(stack.enter_context(tempfile.TemporaryDirectory()), "scheduler.json")
        stack.enter_context(background(*dask, "scheduler", *local, "--port", port, "--scheduler-file", ready))
        wait_for(ready.exists)  # it listens before it can answer
        command = (*dask, "worker", address, *local, "--nthreads", 1, "--no-nanny")
        processes = [stack.enter_context(background(*command)) for _ in range(workers)]
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=60)
        yield address, processes


@contextlib.contextmanager
def running_prefect(port):
    with background(
        sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"
    ):
        wait_for(lambda: listening(port), 240)
        yield f"http://127.0.0.1:{port}/api"


def posted(url, body):
    """Prefect answers 503 while its SQLite database is locked, and its own client then tries again."""

    def answer():
        response = httpx.post(url, json=body, trust_env=False, timeout=60)
        return time.sleep(0.2) if response.status_code == 503 else response

    return wait_for(answer).raise_for_status().json()


def listed(api, kind, **filters):
    return posted(f"{api}/{kind}/filter", filters)


def is_complete(path):
    return (Result(Location.of(path)).record() or {}).get("status") == "complete"


def summary_of(folder):
    text = Location.of(f"{folder}/summary.csv").read().decode("utf-8-sig")
    return {row["source"]: row for row in csv.DictReader(text.splitlines())}


def find_items(archive):
    return survey(archive, Whereabouts(archive.output)).items
