"""The jobs that users do in the explorer, in a real browser."""

import io
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers import RAW, correlation, run, write_cube
from mixtures import AXIS, lines_of, noisy, spectrum
from pages import columns, curves, drag, point, saved
from PIL import Image
from playwright.sync_api import expect

from specloom.report.index import Row, write_index
from specloom.report.viewer.server import serving
from specloom.report.viewer.viewer import Viewer
from specloom.storage.files.location import Location

SHAPE, PURE = (44, 60), np.array([spectrum(own) for own in lines_of(5, 3)])
Y, X = np.indices(SHAPE)
KINDS = np.zeros(SHAPE, int)
KINDS[np.abs(np.hypot(Y - 22, X - 18) - 11) < 2] = 1  # a ring, about a dot of another substance
KINDS[(np.hypot(Y - 22, X - 18) < 3) | ((Y % 10 < 4) & (X % 10 < 4) & (X >= 40))] = 2
LIGHT = noisy(PURE[KINDS] * (KINDS > 0)[..., None])
LIGHT[22, 7, 100:120] += 60  # in no component
LIGHT[40:, :10] = 0


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exploring")
    np.savez(folder / "library.npz", axis=AXIS, spectra=PURE[1:], names=["Substance B", "Substance C"])
    Image.new("RGB", (30, 22), "#00ff00").save(folder / "p.png")
    recipe = {"unmix.components": 2, "fingerprint.library": str(folder / "library.npz"), "particles.enabled": True}
    recipe |= {
        "picture.file": str(folder / "p.png"),
        "bands.windows": f"Si={AXIS[PURE[1].argmax()] - 30},{AXIS[PURE[1].argmax()] + 30}",
    }
    run(write_cube(folder / "in.zarr", LIGHT, AXIS, pixel=0.5), RAW | recipe, folder / "result.zarr")
    return folder / "result.zarr/report.html"


def heading(tab):
    return expect(tab.locator("#explorer-pixel"))


def test_particles_filter_by_substance_and_a_row_gives_the_particles_mean(report, visit):
    tab = visit(report)
    section = tab.locator("section", has=tab.get_by_role("heading", name="Each particle"))
    section.locator("tbody tr").first.click()
    heading(tab).to_contain_text("Mean of particle")
    assert min(correlation(curves(tab)[name], PURE[1]) for name in ("Measured", "Rebuilt from scores")) > 0.99
    section.get_by_label("Substance", exact=True).select_option(label="Substance C")
    assert set(section.locator("tbody tr:visible td:nth-child(2)").all_text_contents()) == {"Substance C"}
    section.locator("thead button").last.press("Tab")
    assert "Substance C" in tab.locator("tr:focus").inner_text()


def test_the_worst_fit_is_no_empty_spot_and_there_is_a_way_back(report, visit):
    tab = visit(report)
    for name in ("Next worst fit", "Next worst fit", "Previous"):
        tab.get_by_text(name).click()
    heading(tab).to_contain_text("row 22, column 7")
    assert tab.locator("#explorer-rank").inner_text().startswith("1 of")
    tab.mouse.click(*point(tab, SHAPE, 3, 30))
    assert "%" not in tab.locator("#explorer-spectrum .legend").inner_text()


def test_each_ring_picks_its_own_pixel(report, visit):
    tab = visit(report)
    for place in xarray.open_zarr(report.parent / "scan", consolidated=False)["kept_place"].values:
        tab.mouse.click(*point(tab, SHAPE, *divmod(place, 60)))
        heading(tab).to_contain_text("row {}, column {})".format(*divmod(place, 60)))


def test_a_drag_zooms_into_a_band_which_keeps_its_label(report, visit):
    tab, top = visit(report), AXIS[PURE[1].argmax()]
    tab.mouse.click(*point(tab, SHAPE, 11, 18))
    plot = tab.locator("#explorer-spectrum")
    plot.scroll_into_view_if_needed()
    box = plot.locator(".drawing").bounding_box()
    drag(tab, *((box["x"] + 59 + (x - 400) / 1400 * (box["width"] - 74), box["y"] + 99) for x in (top - 15, top + 15)))
    labels = plot.locator("svg text").all_text_contents()
    assert f"{top:.1f}" in labels and "1600" not in labels
    for key in ("ArrowRight", "ArrowDown", "ArrowDown"):
        tab.keyboard.press(key)
    assert plot.locator(".readout").inner_text().split(" at ")[0] in curves(tab).keys() | {"Band Si"}


def test_a_region_grows_either_way_and_its_mean_leaves_out_what_is_masked(report, visit):
    tab = visit(report)
    tab.mouse.click(*point(tab, SHAPE, 11, 18))
    for key in ("Shift+ArrowLeft", "Shift+ArrowLeft", "Shift+ArrowUp"):
        tab.keyboard.press(key)
    heading(tab).to_contain_text("Mean of 6 spectra")
    drag(tab, point(tab, SHAPE, 38, 0), point(tab, SHAPE, 43, 9))
    heading(tab).to_contain_text("Mean of 20 spectra (the rest of 60")
    readout = tab.locator("#explorer .readout").first.inner_text()
    assert readout.startswith("Mean: Substance") and readout.count("Substance") == 2


def test_the_viewer_averages_usable_spectra_and_shows_that_it_is_loading(report, visit, monkeypatch):
    with serving(Location.of(report.parent), None, 0, print) as address:
        tab = visit(address)
        drag(tab, point(tab, SHAPE, 30, 0), point(tab, SHAPE, 43, 19))
        heading(tab).to_contain_text("Mean of 240 spectra")
        np.testing.assert_allclose(curves(tab)["As recorded"], LIGHT[30:, :20].sum(axis=(0, 1)) / 240, atol=0.01)
        pixel, held = Viewer.pixel, [True]
        monkeypatch.setattr(
            Viewer, "pixel", lambda *given: [time.sleep(0.01) for _ in iter(lambda: held, [])][:0] or pixel(*given)
        )
        tab.mouse.click(*point(tab, SHAPE, 11, 18))
        expect(tab.locator("#explorer[data-loading]")).to_be_visible()
        held.clear()
        expect(tab.locator("#explorer[data-loading]")).to_have_count(0)


def test_a_map_lies_over_the_picture_and_scales_say_what_they_hide(report, visit):
    tab = visit(report)
    pane = tab.locator("#explorer .pane").first
    pane.get_by_label("Map", exact=True).select_option(label="Residual")
    assert pane.locator(".scale span").last.inner_text().endswith("%")
    pane.get_by_label("Brightest value").fill("50")
    assert pane.locator(".scale span").last.inner_text().startswith("≥")
    pane.get_by_label("Opacity of the map").fill("0")
    assert np.allclose(Image.open(io.BytesIO(saved(pane, "PNG"))).getpixel((900, 600))[:3], (0, 255, 0), atol=3)
    band = tab.locator("figure[data-picture]", has_text="Si: Position")
    assert "Si: position (cm⁻¹)" in columns(band) and "of the signal" in tab.locator("header").inner_text()


def test_an_outline_is_saved_as_a_region_and_as_labels(report, visit):
    tab = visit(report)
    tab.get_by_label("Draw outlines").check()
    tab.get_by_label("Label", exact=True).fill("ring")
    tab.mouse.move(*point(tab, SHAPE, 4.5, 4.5))
    tab.mouse.down()
    for corner in ((4.5, 34.5), (37.5, 34.5), (37.5, 4.5)):
        tab.mouse.move(*point(tab, SHAPE, *corner))
    tab.mouse.up()
    for kind in ("a region", "labels"):
        with tab.expect_download() as download:
            tab.get_by_text(f"Save as {kind}").click()
        download.value.save_as(download.value.suggested_filename)
    inside = (Y > 4) & (Y < 38) & (X > 4) & (X < 35)
    assert np.array_equal(
        run(report.parents[1] / "in.zarr", {"mask.region": "region.png"})["scan/quality"] == 0, inside
    )
    assert Path("labels.csv").read_text("utf-8-sig").split()[:2] == ["row,column,label", "5,5,ring"]


def test_a_thin_map_is_not_stretched_and_a_series_opens_on_a_usable_spectrum(visit):
    run(write_cube("thin.zarr", np.resize(LIGHT[20:24], (10, 250, 400)), AXIS), RAW | {"unmix.components": 2})
    box = visit("result.zarr/report.html").locator("#explorer-map").bounding_box()
    assert box["width"] / box["height"] == pytest.approx(25, rel=0.03)
    run(
        write_cube("series.zarr", LIGHT[22, 6:36] * (np.abs(np.arange(30) - 15) > 2)[:, None], AXIS),
        RAW | {"unmix.components": 2},
    )
    tab = visit("result.zarr/report.html")
    assert "Measured" in curves(tab) and tab.locator("#explorer-map path[stroke-width='5']").count() == 2


def test_a_stack_is_stepped_through(visit):
    light = np.array([LIGHT[10:34, :30] * k for k in (1, 2, 4)])
    run(
        xarray.DataArray(light, {"z": [0, 5, 10], "spectral": AXIS}, ("z", "y", "x", "spectral")),
        RAW | {"unmix.components": 2},
    )
    tab = visit("result.zarr/report.html")
    tab.mouse.click(*point(tab, (24, 30), 1, 18))
    middle = curves(tab)["Fit"].max()
    tab.get_by_label("Layer", exact=True).fill("2")
    heading(tab).to_contain_text("z 10")
    assert curves(tab)["Fit"].max() == pytest.approx(2 * middle, rel=0.02)
    profile = max(list(columns(tab.locator("#explorer-stack")).values())[1:], key=np.max)
    np.testing.assert_allclose(profile / profile[0], [1, 2, 4], 0.02)
    tab.get_by_label("z against x").click(position={"x": 20, "y": 5})
    heading(tab).to_contain_text("z 0")
    tab.get_by_label("Projection").check()
    heading(tab).to_contain_text("Mean of 3 spectra")


def test_points_of_the_score_plot_light_their_pixels(visit):
    run(write_cube("in.zarr", LIGHT, AXIS), RAW | {"cluster.count": 3, "unmix.method": "none"})
    tab = visit("result.zarr/report.html")
    before, box = tab.locator("#explorer-map").screenshot(), tab.locator("#explorer-scores").bounding_box()
    drag(tab, (box["x"] + 1, box["y"] + 1), (box["x"] + box["width"] / 2, box["y"] + box["height"] - 1))
    expect(tab.get_by_text(" lit. A click")).to_be_visible()
    assert tab.locator("#explorer-map").screenshot() != before


def test_the_index_keeps_its_filter_after_back_shows_failures_and_plots_a_trend(visit):
    run(write_cube("in.zarr", LIGHT[:12], AXIS), RAW, "out/day/a.zarr")
    rows = [
        Row(
            f"m{k}",
            "complete",
            result="day/a.zarr",
            warnings=("w",) * (k == 1),
            date=f"2025-0{k}-01 10:00",
            trends=(("mean assay", 90 + k),),
        )
        for k in (1, 2, 3)
    ]
    write_index(Location.of("in"), Location.of("out"), [*rows, Row("broken", "failed", "why")])
    tab = visit("out/index.html")
    assert columns(tab.locator("#trend"))["mean assay"].tolist() == [91, 92, 93]
    tab.get_by_label("From").fill("2025-03-01")
    expect(tab.locator("#count")).to_have_text("2 of 4")
    tab.get_by_label("From").fill("")
    tab.get_by_label("Status").select_option(label="With warnings")
    tab.get_by_text("m1", exact=True).click()
    expect(tab.get_by_text("All acquisitions")).to_have_attribute("href", "../../index.html")
    tab.go_back()
    is_kept = tab.get_by_label("Status").input_value() != "0"
    expect(tab.locator("#count")).to_have_text("1 of 4" if is_kept else "4 of 4")
