import json
import pickle
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, run, wait_for, write_cube

from specloom import InputError, RunError
from specloom.storage.cubes.cube import open_cube
from specloom.storage.files import lease
from specloom.storage.files import lock as locking
from specloom.storage.files.location import Location, s3


@pytest.fixture(autouse=True)
def quick_heartbeat(monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.2)


def test_s3_to_s3_on_worker_processes_equals_a_local_run(bucket, scene):
    expected = run(write_cube("in.zarr", scene.measure()), {"superres.fwhm": 0.4})
    s3().put("in.zarr", f"{bucket}/in.zarr", recursive=True)
    result = f"{bucket}/day [1]/out.zarr"
    words = ("run", f"{bucket}/in.zarr", "-o", result, "--no-prefect", "--workers", 2, "--psf-fwhm", 0.4)
    cli(*words)
    assert "Nothing to do" in cli(*words).stderr
    found = run(f"{bucket}/in.zarr", {"superres.fwhm": 0.4}, result, overwrite=False)
    np.testing.assert_array_equal(found["superres/concentrations"], expected["superres/concentrations"])
    assert Location.of(result).names() == [
        "reduce",
        "report.html",
        "scan",
        "superres",
        "thumbnail.png",
        "unmix",
        "zarr.json",
    ]
    assert "superres" not in run(f"{bucket}/in.zarr", None, result).children
    assert b"dummy" not in (Location.of(result) / "zarr.json").read()


def test_a_cube_goes_to_workers_without_credentials(bucket, scene):
    s3().put(write_cube("in.zarr", scene.measure()), f"{bucket}/in.zarr", recursive=True)
    cube = open_cube(Location.of(f"{bucket}/in.zarr"))
    cube.read((slice(0, 1), slice(0, 1)))
    assert b"dummy" not in pickle.dumps(cube)


def test_refusals(bucket, scene):
    with pytest.raises(InputError, match="bucket 'absent' does not exist"):
        run(scene.measure(), result="s3://absent/out.zarr")
    with pytest.raises(InputError, match="does not exist"):
        run(f"{bucket}/absent.zarr")
    s3().pipe_file(f"{bucket}/mine/thesis.txt", b"keep")
    with pytest.raises(InputError, match="not a Specloom result"):
        run(scene.measure(), result=f"{bucket}/mine")


@pytest.mark.parametrize("on_s3", [False, True])
def test_one_writer_at_a_time(bucket, on_s3):
    place = Location.of(f"{bucket}/out.zarr" if on_s3 else "out.zarr")
    with locking.lock(place), pytest.raises(InputError, match="another run"), locking.lock(place):
        pass
    with locking.lock(place) as confirm:
        confirm()
    assert not place.exists()
    assert not Path("out.zarr").exists()


def test_the_lease_of_a_dead_run_is_taken_over(bucket):
    ended = subprocess.Popen([sys.executable, "-c", ""])
    ended.wait()
    for host in (socket.gethostname(), "elsewhere"):
        place = Location.of(f"{bucket}/{host}")
        (place / ".lock/1").write(json.dumps({"host": host, "pid": ended.pid, "born": 0}).encode())
        with locking.lock(place):
            assert (place / ".lock").names() == ["1", "2"]


def test_a_live_run_on_another_machine_keeps_its_lease_until_displaced(bucket, monkeypatch):
    place = Location.of(f"{bucket}/out.zarr")
    with locking.lock(place) as confirm:
        monkeypatch.setattr(socket, "gethostname", lambda: "elsewhere")
        with pytest.raises(InputError, match="another run"), locking.lock(place):
            pass
        (place / ".lock/2").write(b"{}")
        with pytest.raises(RunError, match="taken over"):
            wait_for(confirm, 20)
