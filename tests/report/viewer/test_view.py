import re
import shutil
import signal
import subprocess
from pathlib import Path

import httpx
import numpy as np
import pytest
from helpers import COMMAND, background, cli, correlation, run, write_cube
from pages import columns, curves, point
from playwright.sync_api import expect

from specloom.errors import InputError
from specloom.report import explorer
from specloom.report.viewer.server import serving
from specloom.storage.files.location import Location, s3


def served(path, source=None, note=print):
    return serving(Location.of(path), source and Location.of(source), 0, note)


def get(address, **options):
    return httpx.get(address, trust_env=False, timeout=60, **options)


@pytest.mark.parametrize("kind", ["zarr", "npy", "s3"])
def test_a_click_reads_the_measured_spectrum_from_the_source(kind, scene, visit, request, monkeypatch):
    data = scene.measure()
    source = write_cube("in.zarr", data, chunks=(16, 16, 300))
    if kind != "zarr":
        np.save(source := "in.npy", data)
    if kind == "s3":
        s3().put("in.npy", source := f"{request.getfixturevalue('bucket')}/in.npy")
    tree = run(source)
    monkeypatch.setattr(explorer, "LONGEST_SIDE", {("y", "x"): 13})
    with served("result.zarr") as address:
        tab = visit(address)
        expect(tab.locator("#explorer-help")).to_contain_text("binned 4 × 4 until you zoom in")
        tab.mouse.click(*point(tab, data.shape, 31, 17))
        expect(tab.locator("#explorer-pixel")).to_contain_text(re.compile("row 31, column 17|y 31 pixels, x 17 "))
        shown = curves(tab)
        np.testing.assert_allclose(shown["As recorded"], data[31, 17], rtol=1e-6)
        assert correlation(shown["Measured"], shown["Fit"]) > 0.95
        assert "(binned by 4)" in list(columns(tab.locator(".pane").first))[2]

        pane = tab.locator(".pane").first
        pane.get_by_label("Map", exact=True).select_option(label="Component 1")
        with tab.expect_response("**/window?*"):
            pane.get_by_label("Zoom in").click()
        tab.wait_for_timeout(200)
        tab.locator("#explorer-map").press("ArrowRight")
        value = float(pane.locator(".readout").inner_text().split(": ")[1])
        assert value == pytest.approx(tree["unmix/concentrations"].values[0, 31, 18], abs=1e-3)


def test_it_serves_nothing_else_and_changes_nothing(scene):
    run(write_cube("in.zarr", scene.measure()), result="out/a/one.zarr")
    run("in.zarr", result="elsewhere.zarr")
    Path("out/summary.csv").write_text("source\n")
    Path("out/index.html").write_text("the index")
    Path("out/notes.txt").write_text("private")
    Path("out/link.zarr").symlink_to(Path("elsewhere.zarr").resolve())
    before = list(Location.of("out").files())
    with served("out") as address:
        assert address.startswith("http://127.0.0.1:") and get(address).text == "the index"
        assert "explorer-data" in get(f"{address}a/one.zarr/report.html").text
        assert get(f"{address}a/one.zarr/thumbnail.png").content.startswith(b"\x89PNG")
        assert get(f"{address}a/one.zarr/pixel?from=0,0&to=2,2").json()["spectra"]
        for path in ("notes.txt", "a/one.zarr/zarr.json", "%2e%2e/elsewhere.zarr/", "link.zarr/", "a/", "%00/"):
            assert get(address + path).status_code == 404, path
        for query in ("pixel", "pixel?from=0,0&to=41,1", "pixel?from=0&to=1", "window?from=0,0&to=1,1&layer=x"):
            assert get(f"{address}a/one.zarr/{query}").status_code == 400, query
        assert get(address, headers={"Host": "viewer.example"}).status_code == 403
        assert httpx.put(address + "index.html", trust_env=False).status_code == 501
    assert list(Location.of("out").files()) == before


def test_a_source_that_moved_or_changed_is_never_shown_as_the_measured_one(scene):
    np.save("in.npy", data := scene.measure())
    run("in.npy")
    shutil.copy("in.npy", "moved.npy")
    np.save("in.npy", data[::-1])
    notes = []
    with served("result.zarr", note=notes.append) as address:
        assert "is not the data" in notes[0] and not get(f"{address}pixel?from=0,0&to=1,1").json()["spectra"]
    with served("result.zarr", "moved.npy") as address:
        assert get(f"{address}pixel?from=0,0&to=1,1").json()["spectra"]
    with pytest.raises(InputError, match="is not the data"), served("result.zarr", "in.npy"):
        pass


def test_the_command_serves_until_it_is_interrupted(scene):
    run(scene.measure())
    with background(*COMMAND, "view", "result.zarr", stdout=subprocess.PIPE, log="log") as process:
        address = process.stdout.readline().split()[1].decode()
        assert (
            "an array in memory" in get(address).text and "Measured spectra cannot be read" in Path("log").read_text()
        )
        assert "Choose another --port" in cli("view", "result.zarr", "--port", address[17:-1], status=2).stderr
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 0
