import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zarr
from acquisitions import acquisition, mean_angle
from helpers import COMMAND, RAW, background, cli, cli_process, measured, run, wait_for, warned, write_cube
from samples import lines

import specloom
from specloom import RunError
from specloom.geometry import blocks
from specloom.storage.cubes.cube import Cube
from specloom.tasks.stream import work as stage

DATA, SPECTRA, _ = acquisition(count=1200, late=300)
DATA, AXIS = DATA.astype("f4"), np.linspace(300, 1900, 200)
REPLAY = RAW | {"unmix.method": "none", "stream.components": 4}
LIVE = ("-o", "live.zarr", "--components", 4, "--baseline", "none", "--set", "despike.enabled=false")


def directly(data=DATA):
    stream = specloom.Stream(AXIS, 4, RAW)
    stream.add(data)
    return stream.estimate()[0]


@pytest.fixture
def short_segments(monkeypatch):
    monkeypatch.setattr(stage, "SEGMENT_VALUES", 200 * 250)


@pytest.mark.parametrize("order", ["acquisition", "random", "essential"])
def test_replay_in_each_order(order, short_segments):
    tree = run(write_cube("in.zarr", DATA.reshape(30, 40, -1)), REPLAY | {"stream.order": order})
    summary = tree.attrs["specloom"]["stages"]["stream"]
    assert summary["spectra"] == 1200 and mean_angle(tree["stream/spectra"], SPECTRA) < 2
    assert tree["stream/history"].dims == ("snapshot", "component", "spectral") and len(tree["stream/history"]) <= 12
    assert any(event["spectra"] > 300 for event in summary["events"] if event["event"] == "new_component") == (
        order == "acquisition"
    )
    if order == "acquisition":
        np.testing.assert_array_equal(tree["stream/spectra"], directly())
    assert "Convergence" in Path("result.zarr/report.html").read_text()


def test_an_estimate_uses_nothing_later():
    recipe = {"unmix.method": "none", "stream.components": 4}
    whole, part = (run(data, recipe)["stream/history"] for data in (DATA, DATA[:500]))
    shared = np.intersect1d(whole["snapshot"], part["snapshot"])
    assert len(shared) > 5
    np.testing.assert_array_equal(whole.sel(snapshot=shared), part.sel(snapshot=shared))


@pytest.mark.parametrize("mode", ["direct", "archetypes"])
def test_an_interrupted_replay_resumes_to_the_same_numbers(mode, short_segments, monkeypatch):
    source, recipe, real, fed = write_cube("in.zarr", DATA), REPLAY | {"stream.mode": mode}, stage.Streamer.feed, []
    expected = run(source, recipe, "whole.zarr")["stream/spectra"]

    def failing(self, spectra):
        if self.state.count >= 500:
            raise RunError("interrupted")
        return real(self, spectra)

    monkeypatch.setattr(stage.Streamer, "feed", failing)
    with pytest.raises(RunError):
        run(source, recipe)
    monkeypatch.setattr(stage.Streamer, "feed", lambda self, spectra: fed.append(len(spectra)) or real(self, spectra))
    np.testing.assert_array_equal(run(source, recipe)["stream/spectra"], expected)
    assert sum(fed) == 700


@pytest.mark.parametrize(("asked", "words"), [(6, "only 4 of the 6"), (3, "holds 4 components")])
def test_a_wrong_number_of_components_is_warned_of(asked, words):
    assert words in warned(run(DATA, REPLAY | {"stream.components": asked}))


def test_the_emulsion_replayed_agrees_with_the_batch_result():
    table = np.load(measured("emulsion/emulsion.npz"))
    tree = run(write_cube("in.zarr", table["cube"], table["axis"]), {"stream.components": 4, "unmix.model": "linear"})
    assert np.median([angle for *_, angle in tree.attrs["specloom"]["stages"]["stream"]["batch"]]) < 3


def events(text, kind):
    return [event for event in map(json.loads, text.splitlines()) if event["event"] == kind]


def test_live_from_standard_input_skips_malformed_lines():
    text = lines([AXIS[::-1], *DATA[:600, ::-1], ["oops", 1], DATA[0, :50], [], *DATA[600:, ::-1]], "\t")
    done = cli_process("stream", "-", *LIVE, "--no-prefect", "--every", 400, input=text.rstrip())
    assert [event["line"] for event in events(done.stdout, "malformed")] == [602, 603]
    assert [len(event["concentrations"]) for event in events(done.stdout, "progress")] == [4, 4, 4]
    assert len(events(done.stdout, "new_component")) == len(events(done.stdout, "complete")) == 1
    tree = specloom.open("live.zarr")
    np.testing.assert_allclose(tree["stream/spectra"], directly(), atol=1e-3)
    assert "2 malformed lines" in warned(tree) and "2 malformed lines" in done.stderr
    assert (
        "Streamed" in cli("info", "live.zarr").stdout
        and "streamed-spectra.csv" in cli("export", "live.zarr", "-o", "f").stdout
    )
    assert "--overwrite" in cli_process("stream", "-", *LIVE, "--no-prefect", status=2, input=text).stderr
    assert (
        "fewer than 2"
        in cli_process("stream", "-", *LIVE, "--no-prefect", "--overwrite", status=2, input="no\n").stderr
    )
    assert specloom.open("live.zarr")


@pytest.mark.parametrize(("number", "flags"), [(signal.SIGINT, ["--no-prefect"]), (signal.SIGTERM, [])])
def test_a_growing_file_is_followed_across_a_kill_until_a_signal(number, flags):
    text, log = lines([AXIS, *DATA]), Path("log")
    Path("in.csv").write_text(text[: len(text) // 2])  # ends within a line
    command = (*COMMAND, "stream", "in.csv", *LIVE, "--follow", "--every", 100, *flags)
    with background(*command, log=log, stderr=subprocess.DEVNULL):
        wait_for(lambda: "checkpoint" in log.read_text(), 240)
    with background(*command, log=log, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: log.read_text().count("started") == 2, 240)
        with Path("in.csv").open("a") as file:
            file.write(text[len(text) // 2 :])
        wait_for(lambda: '"spectra": 1200' in log.read_text())
        process.send_signal(number)
        assert process.wait(120) == 0
    assert not events(log.read_text(), "malformed")
    np.testing.assert_allclose(specloom.open("live.zarr")["stream/spectra"], directly(), atol=1e-3)


@pytest.mark.parametrize("by_columns", [False, True])
def test_replay_of_a_wide_map_reads_each_chunk_once(by_columns, short_segments, monkeypatch):
    data, reads, read = DATA.reshape(6, 200, -1), [], Cube.read
    write_cube("in.zarr", data.swapaxes(0, 1) if by_columns else data, chunks=(6, 6, data.shape[2]))
    zarr.open_group("in.zarr").attrs["specloom"] = {
        "status": "complete",
        "metadata": {"scan": "by columns" * by_columns},
    }
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 6 * 48 * data.shape[2])
    monkeypatch.setattr(
        Cube, "read", lambda cube, block, *rest: reads.append(blocks.shape_of(block)) or read(cube, block, *rest)
    )
    np.testing.assert_array_equal(run("in.zarr", REPLAY)["stream/spectra"], directly())
    assert {shape[by_columns] for shape in reads} <= {1, 6} and sum(map(np.prod, reads)) <= 2 * len(DATA) + 1
