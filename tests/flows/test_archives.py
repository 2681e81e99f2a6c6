"""Archives as facilities keep them: no acquisition is skipped in silence, and no result is lost."""

import csv
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import zarr
from helpers import cli, find_items, run, summary_of, warned, write_cube
from samples import lines

import specloom
from specloom.flows import batch
from specloom.kernels.simulation.scenes import make_scene
from specloom.report.viewer.viewer import Viewer
from specloom.storage.files.birth import birth_of
from specloom.storage.files.location import Location, s3
from specloom.storage.formats import opus
from specloom.storage.results.archive import Archive

SCENE = make_scene("grains", (20, 24), 200, 3, seed=1, snr=25)
ONCE = ("watch", "--once", "--settle", 0)


@pytest.fixture(autouse=True)
def no_retries(on_threads, monkeypatch):
    monkeypatch.setattr(batch, "RETRY_SECONDS", ())


def save(name, rows=20):
    """A map whose number of rows tells its result."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    with Path(name).open("wb") as file:
        np.save(file, SCENE.measure()[:rows])


def process(archive, *flags, command=("campaign",), output="out", status=0):
    return cli(*command, archive, "-o", output, "--no-prefect", *flags, status=status)


def listed(output="out"):
    """For each row of the summary: its source, the rows of its result's map, and whether the source has left."""
    rows = csv.DictReader(Location.of(f"{output}/summary.csv").read().decode("utf-8-sig").splitlines())
    sizes = ((row, len(specloom.open(f"{output}/{row['result']}")["unmix/residual"])) for row in rows)
    return sorted((row["source"], size, bool(row.get("source_left"))) for row, size in sizes)


def test_two_archives_share_an_output_and_neither_loses_a_result():
    save("a/map.npy", 10), save("b/map.npy", 12)
    process("a"), process("b")
    assert listed() == [(Location.of("a/map.npy").address, 10, False), ("map.npy", 12, False)]
    save("a/map.npy", 14)
    process("a")
    assert [size for _, size, _ in listed()] == [12, 14] and "up to date" in process("b", "--dry-run").stdout


@pytest.mark.parametrize("command", [("campaign",), ONCE])
def test_a_new_file_of_an_old_name_in_an_emptied_inbox_on_s3(bucket, command):
    for rows in (10, 12):
        save("map.npy", rows)
        s3().put_file("map.npy", f"{bucket}/in/map.npy")
        process(f"{bucket}/in", command=command)
        s3().rm_file(f"{bucket}/in/map.npy")
        process(f"{bucket}/in", command=command, status=0 if command == ONCE else 2)
    assert listed() == [("map.npy", 10, True), ("map.npy", 12, True)]
    assert Path("out/index.html").read_text().count("has left the archive") == 2
    s3().put_file("map.npy", f"{bucket}/in/map.npy")  # the same data come back
    assert "complete" not in process(f"{bucket}/in", command=command).stderr
    assert listed() == [("map.npy", 10, True), ("map.npy", 12, False)]


def test_a_file_that_was_replaced_unseen_keeps_its_result_and_one_that_changed_is_redone():
    save("in/map.npy", 10)
    if not birth_of(Location.of("in/map.npy")):
        pytest.skip("this file system does not say when a file was created")
    process("in")
    Path("in/map.npy").unlink()
    time.sleep(0.02)
    for rows in (12, 14):
        save("in/map.npy", rows)
        process("in")
        assert listed() == [("map.npy", 10, True), ("map.npy", rows, False)]


def test_sources_and_results_that_moved_together_are_still_each_others():
    save("here/in/day/map.npy", 10)
    process("here/in", output="here/out")
    shutil.copytree("here", "there")
    shutil.rmtree("here")
    viewer = Viewer(Location.of("there/out/day/map.zarr"))
    assert not viewer.lack and "recorded" in viewer.pixel({"from": "1,1", "to": "2,2"})["spectra"]
    viewer.close()
    assert "1 were already up to date" in process("there/in", output="there/out").stdout
    save("there/in/day/map.npy", 12)
    process("there/in", output="there/out")
    assert listed("there/out") == [("day/map.npy", 12, False)]


@pytest.mark.parametrize("lost", ["unmix", "unmix/spectra", "unmix/concentrations/c/1"])
@pytest.mark.parametrize("by_campaign", [True, False])
def test_a_result_that_lost_files_is_mended(lost, by_campaign):
    save("in/map.npy")
    process("in")
    whole, kept = specloom.open("out/map.zarr").load(), Path("out/map.zarr/reduce/zarr.json").stat().st_mtime_ns
    shutil.rmtree(f"out/map.zarr/{lost}")
    assert "damaged: unmix" in process("in", "--dry-run").stdout
    if by_campaign:
        process("in")
    else:
        assert "lost files of unmix" in cli("run", "in/map.npy", "-o", "out/map.zarr", "--no-prefect").stderr
    assert specloom.open("out/map.zarr").load().equals(whole) and "up to date" in process("in", "--dry-run").stdout
    assert Path("out/map.zarr/reduce/zarr.json").stat().st_mtime_ns == kept


def test_content_tells_notes_from_spectra_and_all_that_is_passed_over_is_listed():
    save("in/license plate paint.npy")
    Path("in/Note 20 EUR.txt").write_text(lines(np.c_[SCENE.axis, SCENE.spectra[0]].tolist()))
    Path("in/cut.csv").write_text("400,1\n401,")
    log = [
        ["date", "sample", "laser", "power", "operator"],
        *[["2026-03-01", f"tablet {k}", 785, 10, "AB"] for k in range(30)],
    ]
    Path("in/logbook.csv").write_text(lines(log))
    Path("in/Messungen.txt").write_text("Probe 3 zweimal gemessen, weil der Fokus wanderte.", "utf-16")
    book = openpyxl.Workbook()
    for row in log:
        book.active.append(row)
    book.save("in/samples.xlsx")
    for name, content in {
        "p.10": opus.START,
        "p.001": opus.START,
        "backup.2025": b"PK",
        "photo.jpg": b"",
        ".a.npy": b"",
    }.items():
        Path("in", name).write_bytes(content)
    plans = dict(map(str.strip, line.split("  ", 1)) for line in process("in", "--dry-run").stdout.splitlines())
    assert plans == {
        **dict.fromkeys(["license plate paint.npy", "Note 20 EUR.txt", "cut.csv", "p.10", "p.001"], "new"),
        **dict.fromkeys(
            ["logbook.csv", "Messungen.txt", "samples.xlsx"], "passed over: notes or a picture, with no spectra"
        ),
        **dict.fromkeys(["backup.2025", "photo.jpg"], "passed over: no known format has this ending"),
        ".a.npy": "passed over: hidden",
    }
    assert "Passed over 6 files" in process("in", "--exclude", "p.*", "--exclude", "cut.*").stderr
    assert len(summary_of("out")) == 2


@pytest.mark.parametrize("command", [("campaign",), ONCE])
def test_closed_folders_loops_and_windows_names_stop_nothing(command, monkeypatch):
    save(os.fsdecode(b"in/Pr\xfcfung.npy"), 10), save("in/Prüfung.npy", 12), save("in/lost+found/a.npy")
    Path("in/latest").symlink_to("latest")
    Path("in/loop.wdf").symlink_to("loop.wdf")
    scandir = os.scandir

    def guarded(path):
        if str(path).endswith("lost+found"):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    assert "lost+found cannot be read" in process("in", command=command, status=1).stderr
    found = {name: row["status"] for name, row in summary_of("out").items()}
    assert found == {"Prüfung.npy": "complete", "Prüfung.npy (Windows)": "complete", "loop.wdf": "failed"}
    again = process("in", "--exclude", "lo*", command=command).stderr
    assert "lost+found" not in again and "complete" not in again


def test_many_namesakes_each_keep_their_result():
    archive = Archive(Location.of("in"), Location.of("out"))
    save("in/map.npy", 8)
    process("in")
    for number in range(2, 15):
        shutil.copytree("out/map.zarr", f"out/map.npy.{number}.zarr")
    shutil.rmtree("in")
    save("other/map.npy", 10)
    run("other/map.npy", result="out/map.npy.15.zarr")
    assert [item.result.name for item in find_items(replace(archive, root=Location.of("other")))] == ["map.npy.15.zarr"]


@pytest.mark.parametrize("index", ["start", "end"])
def test_chunks_that_are_absent_from_a_shard_are_counted(index):
    shards, data = {"shape": (16, 32, 200), "index_location": index}, SCENE.measure()
    array = zarr.create_array("in/a.zarr", shape=data.shape, dtype="f4", chunks=(4, 8, 200), shards=shards)
    array[:12] = data[:12]
    assert "6 of" in warned(run("in/a.zarr")) and "15 chunks" in warned(run("in/a.zarr"))
    assert "lacks 6 chunks" in process("in", "--attempts", 1, command=ONCE, status=1).stderr
    array[12:] = data[12:]
    assert "chunks" not in warned(run("in/a.zarr"))


def test_short_checks_do_not_choose_the_joint_axis():
    window, rng = np.linspace(480, 560, 160), np.random.default_rng(0)
    for k in range(3):
        write_cube(f"in/silicon {k}.zarr", rng.poisson(100 + 5e3 / (1 + (window[None] - 520.7) ** 2 / 4)), window)
    for k in range(2):
        write_cube(f"in/map {k}.zarr", replace(SCENE, seed=k).measure(), SCENE.axis)
    assert "by themselves: 3 acquisitions" in process("in", "--joint").stderr
    first, second, silicon = (specloom.open(f"out/{name}.zarr") for name in ("map 0", "map 1", "silicon 0"))
    assert first["unmix/spectra"].shape == (3, 200) and first["unmix/spectra"].equals(second["unmix/spectra"])
    assert warned(first) == "" and silicon["unmix/spectra"].shape == (1, 160)
    assert "5 were already up to date" in process("in", "--joint").stdout


def test_a_summary_that_is_open_in_excel_fails_nothing(monkeypatch):
    save("in/a.npy", 8)
    process("in")
    save("in/b.npy", 8)
    move = Path.replace

    def held(path, target):
        if Path(target).name == "summary.csv":
            raise PermissionError(13, "Access is denied")
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", held)
        assert "summary-new.csv" in process("in").stderr and "b.npy" in Path("out/summary-new.csv").read_text()
    process("in")
    assert len(summary_of("out")) == 2 and not Path("out/summary-new.csv").exists()
