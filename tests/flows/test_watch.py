import re
import shutil
import time
from pathlib import Path

import numpy as np
from helpers import COMMAND, alive, background, cli, is_complete, summary_of, wait_for, write_cube

import specloom
from specloom.kernels.simulation.scenes import make_scene
from specloom.storage.files.location import Location, s3

SCENE = make_scene("grains", (20, 24), 100, 2)


def test_an_inbox_that_holds_its_own_results():
    write_cube("inbox/early.zarr", SCENE.measure())
    write_cube("later.zarr", SCENE.measure(), chunks=(10, 24, 100))
    Path("inbox/cut.wdf").write_bytes(b"WDF1")
    words = ("watch", "inbox", "-o", "inbox/results", "--settle", 0.5, "--attempts", 2, "--no-prefect", "--workers", 1)
    log = Path("log")
    with background(*COMMAND, *words, log=log) as process:
        wait_for(lambda: "early.zarr: complete" in log.read_text())
        shutil.copytree(
            "later.zarr", "inbox/later.zarr", ignore=lambda folder, _: ["1"] if folder.endswith("intensity/c") else []
        )
        wait_for(lambda: "may be half copied" in log.read_text())
        assert not is_complete("inbox/results/later.zarr")
        shutil.copytree("later.zarr", "inbox/later.zarr", dirs_exist_ok=True)

        np.save("whole.npy", SCENE.measure())
        with Path("inbox/slow.npy").open("wb", buffering=0) as file:
            for part in np.array_split(np.fromfile("whole.npy", "u1"), 60):
                file.write(part.data)
                time.sleep(0.03)
        wait_for(lambda: all(f"{name}: complete" in log.read_text() for name in ("later.zarr", "slow.npy")))
        children = process.children(recursive=True)
        process.terminate()
        assert process.wait(60) == 0 and not alive(children)
    assert log.read_text().count("cut.wdf: failed") == 2 and "slow.npy: failed" not in log.read_text()
    assert log.read_text().count(": complete") == 3
    assert np.isfinite(specloom.open("inbox/results/later.zarr")["unmix/residual"]).all()

    write_cube("inbox/meanwhile.zarr", SCENE.measure())
    again = cli(*words, "--once", status=1).stderr
    assert again.count(": complete") == 1 and "failed" not in again
    assert [row["status"] for row in summary_of("inbox/results").values()] == ["failed", *["complete"] * 4]


def test_an_inbox_on_s3(bucket, on_threads):
    s3().put(write_cube("a.zarr", SCENE.measure()), f"{bucket}/inbox/day 1/a.zarr", recursive=True)
    cli(
        "watch",
        f"{bucket}/inbox",
        "-o",
        f"{bucket}/inbox/results",
        "--settle",
        0.5,
        "--once",
        "--no-prefect",
    )
    assert is_complete(f"{bucket}/inbox/results/day 1/a.zarr") and len(summary_of(f"{bucket}/inbox/results")) == 1


def test_a_look_at_finished_files_costs_a_listing(bucket, proxy, on_threads):
    np.save("map.npy", SCENE.measure())
    s3().put(write_cube("map.zarr", SCENE.measure()), f"{bucket}/inbox/day/map0.zarr", recursive=True)
    s3().put("map.npy", f"{bucket}/inbox/map1.npy")
    words = ("watch", f"{bucket}/inbox", "-o", f"{bucket}/out", "--settle", 0, "--once", "--no-prefect")

    def named_in_a_look(*flags):
        proxy.requests.clear()
        cli(*words, *flags)
        return {name for request in proxy.requests for name in re.findall(r"map\d", request)}

    assert named_in_a_look() == {"map0", "map1"}
    assert not named_in_a_look() and len(summary_of(f"{bucket}/out")) == 2
    s3().put("map.npy", f"{bucket}/inbox/map2.npy")
    Location.of(f"{bucket}/out/map1.zarr").remove()
    assert named_in_a_look() == {"map1", "map2"} and is_complete(f"{bucket}/out/map1.zarr")
    assert len(named_in_a_look("--components", 1)) == len(summary_of(f"{bucket}/out")) == 3
