import os
import resource
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import zarr
from helpers import (
    COMMAND,
    alive,
    background,
    cli,
    cli_process,
    dask_cluster,
    free_port,
    run,
    wait_for,
    warned,
    write_cube,
)

import specloom
from specloom import InputError
from specloom.kernels.simulation.scenes import make_scene
from specloom.storage.arrays.stored import StoredArray


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A cube of 24 blocks that is slow to clean, the words that process it, and the undisturbed result."""
    folder = tmp_path_factory.mktemp("large")
    data = make_scene("grains", (256, 384), 1024, 3).measure()
    source = write_cube(folder / "in.zarr", data, chunks=(64, 64, 1024), compressors=None)
    expected = run(source, {"baseline.method": "mazet"}, folder / "expected.zarr")["unmix/concentrations"].values
    return ("run", source, "-o", "out.zarr", "--no-prefect", "--baseline", "mazet"), expected


STEPS = {"moments-0": "reduce/moments-0", "scan": "scan/per-block", "sample": "unmix/sample"}


def entries(step):
    return list(Path("out.zarr/_work").glob(f"{STEPS[step]}/*.entry"))


def maps():
    return specloom.open("out.zarr")["unmix/concentrations"].values


def test_killed_again_and_again_it_resumes_by_block(large):
    words, expected = large
    for step, number, workers in [
        ("moments-0", signal.SIGKILL, ("--workers", 2)),
        ("scan", signal.SIGINT, ("--workers", 2)),
        ("sample", signal.SIGTERM, ()),
    ]:
        with background(*COMMAND, *words, *workers, log=f"{step}.log") as process:
            wait_for(lambda step=step: len(entries(step)) >= (1 if step == "sample" else 3))
            children = process.children(recursive=True)
            if number == signal.SIGINT:
                os.killpg(process.pid, number)  # as a terminal does
            else:
                process.send_signal(number)
            assert process.wait(60) == (-9 if number == signal.SIGKILL else 128 + number)
            assert not alive(children)
        assert "Traceback" not in Path(f"{step}.log").read_text()
        with pytest.raises(InputError, match="unfinished"):
            maps()
    assert "of 24 blocks already done" in Path("scan.log").read_text()
    written = {path: path.stat().st_mtime_ns for path in Path("out.zarr/scan").rglob("*")}
    assert "Resuming" in cli(*words).stderr
    assert written == {path: path.stat().st_mtime_ns for path in written}
    np.testing.assert_array_equal(maps(), expected)
    assert sorted(path.name for path in Path("out.zarr").iterdir()) == [
        "reduce",
        "report.html",
        "scan",
        "thumbnail.png",
        "unmix",
        "zarr.json",
    ]


def test_a_killed_worker_costs_only_its_blocks_and_a_second_run_is_refused(large):
    words, expected = large
    with dask_cluster() as (address, workers), background(*COMMAND, *words, "--scheduler", address) as process:
        wait_for(lambda: entries("moments-0"))
        process.suspend()
        assert "another run" in cli(*words, status=2).stderr
        process.resume()
        wait_for(lambda: len(entries("scan")) >= 3)
        workers[0].kill()
        assert process.wait(120) == 0
    np.testing.assert_array_equal(maps(), expected)


def test_a_failed_write_names_its_place_and_resumes(large):
    words, expected = large
    limit = (2**22, 2**22)
    failed = cli_process(*words, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    assert "cannot write" in failed.stderr and "out.zarr/_work/reduce/moments-0" in failed.stderr
    cli(*words)
    np.testing.assert_array_equal(maps(), expected)


def test_the_cube_is_read_twice(scene, monkeypatch):
    source, counts, read = write_cube("in.zarr", scene.measure()), Counter(), StoredArray.read

    def counting(self, *index):
        values = read(self, *index)
        counts[self.location.address] += values.size
        return values

    monkeypatch.setattr(StoredArray, "read", counting)
    run(source, {"superres.fwhm": 0.4, "baseline.save": True, "reduce.method": "mnf"})
    assert counts[str(Path("in.zarr/intensity").resolve())] == (2 * 40 * 52 + 1) * 300  # one more, for dead channels


def test_absent_and_damaged_chunks_of_the_source(scene):
    source = write_cube("in.zarr", scene.measure(), chunks=(10, 26, 300))
    Path("in.zarr/intensity/c/1/1/0").unlink()
    tree = run(source)
    assert "1 of the source's 8 chunks are absent" in warned(tree)
    assert np.isnan(tree["unmix/residual"][10:20, 26:]).all()
    Path("in.zarr/intensity/c/2/0/0").write_bytes(b"garbage")
    with pytest.raises(InputError, match="intensity/c/2/0/0 is damaged"):
        run(source)


def test_a_finished_result_is_replaced_only_on_request(scene):
    source = write_cube("in.zarr", scene.measure())
    run(source)
    Path("result.zarr/notes.txt").write_text("keep")
    written = Path("result.zarr/zarr.json").stat().st_mtime_ns
    run(source, overwrite=False)
    with pytest.raises(InputError, match=r"unmix\.components was auto"):
        run(source, {"unmix.components": 2}, overwrite=False)
    for recipe, options in [({"crop.range": [0, 1]}, {}), (None, {"scheduler": f"tcp://127.0.0.1:{free_port()}"})]:
        with pytest.raises(InputError):
            run(source, recipe, **options)
    zarr.open_array("in.zarr/intensity")[0, 0, 0] = 1
    with pytest.raises(InputError, match="other data"):
        run(source, overwrite=False)
    assert Path("result.zarr/zarr.json").stat().st_mtime_ns == written
    assert len(run(source, {"unmix.components": 2})["unmix/spectra"]) == 2
    assert Path("result.zarr/notes.txt").exists()


@pytest.mark.parametrize("result", ["in.zarr", "in.zarr/inside", ".", "mine", "mine/thesis.txt"])
def test_nothing_else_is_ever_overwritten(scene, result):
    Path("mine").mkdir()
    Path("mine/thesis.txt").write_text("keep")
    source = write_cube("in.zarr", scene.measure())
    before = sorted(Path().rglob("*"))
    with pytest.raises(InputError, match="Choose another path"):
        run(source, result=result)
    assert sorted(Path().rglob("*")) == before


def test_a_bad_request_leaves_nothing(scene):
    with pytest.raises(InputError, match=r"crop\.range"):
        run(scene.measure(), {"crop.range": [5000, 6000]})
    assert not list(Path().iterdir())


def test_a_script_needs_no_main_guard_and_stays_on_loopback(scene):
    write_cube("in.zarr", scene.measure())
    Path("script.py").write_text(
        "import sys\n"
        "def audit(event, args):\n"
        "    if event in ('socket.bind', 'socket.connect') and args[1][0] not in ('127.0.0.1', '::1'):\n"
        "        print('outside', event, args[1])\n"
        "sys.addaudithook(audit)\n"
        "import specloom\n"
        "specloom.run('in.zarr', 'out.zarr', workers=1, prefect=False)\n"
        "print('prefect' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200)
    assert (done.stdout, done.stderr) == ("False\n", "")
