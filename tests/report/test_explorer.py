"""The report and the index, in a real browser."""

import io
import tarfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import CLEAN, RAW, cli, correlation, run, write_cube
from pages import columns, curves, drag, point, saved
from PIL import Image
from playwright.sync_api import expect

from specloom.kernels.simulation.scenes import make_scene
from specloom.report import page
from specloom.report.index import Row, write_index
from specloom.storage.files.location import Location
from specloom.storage.results.result import open_result

SHAPE = (44, 60)
HOSTILE = "=1+1</script><img src=x onerror=document.title=1>"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A named map with particles: its report, its data, and the result."""
    folder, scene = tmp_path_factory.mktemp("explored"), make_scene("grains", SHAPE, 300, 3, seed=2, **CLEAN)
    data, axis = scene.measure(), np.linspace(300, 1900, 300)
    data[7, 50, 140:160] += data.max() / 3  # in no component
    np.savetxt(
        folder / "library.csv", np.c_[axis, scene.spectra.T], delimiter=",", header=f"shift,{HOSTILE},b,c", comments=""
    )
    recipe = RAW | {
        "unmix.components": 3,
        "fingerprint.library": str(folder / "library.csv"),
        "particles.enabled": True,
    }
    tree = run(write_cube(folder / "in.zarr", data, axis, pixel=0.5), recipe, folder / "result.zarr")
    return folder / "result.zarr/report.html", data, tree


def test_a_click_shows_that_pixel_and_a_drag_the_mean(made, visit):
    report, data, tree = made
    tab, amounts, spectra = visit(report), tree["unmix/concentrations"].values, tree["unmix/spectra"].values
    kept = set(tree["scan/kept_place"].values)
    row, column = next((r, 9) for r in range(20, 40) if not any(abs(k // 60 - r) + abs(k % 60 - 9) < 3 for k in kept))
    tab.mouse.click(*point(tab, SHAPE, row, column))
    expect(tab.locator("#explorer-pixel")).to_contain_text(f"y {row / 2:g} µm, x 4.5 µm (row {row}, column 9)")
    expect(tab.locator("#explorer-note")).to_contain_text("not measured")
    shown = curves(tab)
    assert "Measured" not in shown and correlation(shown["Rebuilt from scores"], data[row, column]) > 0.98
    np.testing.assert_allclose(shown["Fit"], amounts[:, row, column] @ spectra, atol=1e-3 * spectra.max())

    drag(tab, point(tab, SHAPE, 30, 20), point(tab, SHAPE, 21, 39))
    expect(tab.locator("#explorer-pixel")).to_contain_text("Mean of 200 spectra")
    mean = data[21:31, 20:40].mean(axis=(0, 1))
    np.testing.assert_allclose(curves(tab)["Rebuilt from scores"], mean, atol=0.02 * mean.max())


def test_the_worst_fit_has_its_measured_spectrum(made, visit):
    tab = visit(made[0])
    tab.get_by_text("Next worst fit").click()
    expect(tab.locator("#explorer-pixel")).to_contain_text("row 7, column 50")
    np.testing.assert_allclose(curves(tab)["Measured"], made[1][7, 50], atol=1e-4 * made[1].max())


def test_hover_zoom_contrast_and_keys(made, visit):
    tab, residual = visit(made[0]), made[2]["unmix/residual"].values
    first, second = tab.locator("#explorer .pane").all()
    first.get_by_label("Map", exact=True).select_option(label="Residual")
    tab.mouse.move(*point(tab, SHAPE, 7, 50))
    assert float(first.locator(".readout").inner_text().split(": ")[1][:-1]) == pytest.approx(
        100 * residual[7, 50], rel=6e-3
    )
    before = first.locator("canvas").screenshot()
    first.get_by_label("Brightest value").fill("30")
    assert first.locator("canvas").screenshot() != before

    tab.locator("#explorer-map").focus()
    for key in ("ArrowDown", "ArrowRight", "ArrowRight", "+", "+"):
        tab.keyboard.press(key)
    expect(tab.locator("#explorer-pixel")).to_contain_text("row 23, column 32")
    bar, box = second.locator(".length"), second.locator("canvas").bounding_box()
    assert bar.inner_text() == "2 µm" and bar.bounding_box()["width"] == pytest.approx(box["width"] * 2 / 7.5, abs=1)

    plot = tab.locator("#explorer-spectrum")
    shown = curves(tab)
    axis = next(iter(shown.values()))
    assert f"{axis[shown['Rebuilt from scores'].argmax()]:.0f}" in plot.locator("svg text").all_text_contents()
    plot.get_by_label("Zoom in").click()
    assert "400" not in plot.locator("svg text[text-anchor=middle]").all_text_contents()


def test_every_figure_saves_with_its_data(made, visit):
    tab = visit(made[0])
    for figure in tab.locator("figure, .pane, #explorer-spectrum, #explorer-spectra").all():
        assert figure.locator(".saving button").all_text_contents() == ["PNG", "SVG", "CSV"]
    for figure in (
        tab.locator(kind).first for kind in ("figure.plot", "figure[data-picture]", ".pane", "#explorer-spectra")
    ):
        assert Image.open(io.BytesIO(saved(figure, "PNG"))).convert("L").getextrema()[0] < 100
        assert ElementTree.fromstring(saved(figure, "SVG")).tag.endswith("svg")
    found = columns(tab.locator(".pane").first)
    assert f"'{HOSTILE}" in found and tab.title() != "1"
    np.testing.assert_allclose(list(found.values())[2].reshape(SHAPE), made[2]["unmix/concentrations"][0], atol=1e-4)
    np.testing.assert_allclose(found["x (µm)"][:3], [0, 0.5, 1])


def test_tables_sort_and_filter_and_a_particle_lights_up(made, visit):
    tab, particles = visit(made[0]), made[2]["particles"]
    section = tab.locator("section", has=tab.get_by_role("heading", name="Each particle"))
    section.get_by_role("button", name="Area").click()
    areas = [float(cell) for cell in section.locator("td:nth-child(6)").all_text_contents()]
    assert areas == sorted(areas) and len(areas) == len(particles["area"]) > 2
    before = section.locator("canvas").screenshot()
    section.locator("tbody tr").last.click()
    expect(tab.locator("#explorer-pixel")).to_contain_text(f"particle {particles['area'].values.argmax() + 1}:")
    assert section.locator("canvas").screenshot() != before
    recipe = tab.locator("section", has=tab.get_by_text("unmix.components", exact=True))
    recipe.get_by_label("Filter the rows").fill("unmix.comp")
    assert recipe.locator("tbody tr:visible").count() == 1


def test_without_scripts_in_print_and_on_a_phone(made, visit):
    plain, printed, phone = visit(made[0], java_script_enabled=False), visit(made[0]), visit(made[0], width=360)
    printed.emulate_media(media="print")
    for tab in (plain, printed):
        assert not tab.locator("#explorer").is_visible() and tab.locator("figure img:visible").count() > 8
    assert phone.evaluate("document.documentElement.scrollWidth") == 360 and phone.locator("#explorer-map").is_visible()


def test_a_page_that_would_be_too_large_is_binned_and_says_so(made, visit, monkeypatch):
    monkeypatch.setattr(page, "_LARGEST", limit := made[0].stat().st_size - 100_000)
    page.write_report(*open_result(Location.of(made[0].parent)), Location.of("small.html"))
    tab = visit("small.html")
    assert Path("small.html").stat().st_size <= limit
    expect(tab.locator("#explorer-help")).to_contain_text("Maps are binned 2 × 2")
    expect(tab.locator("#explorer-pixel")).to_contain_text("Mean of 4 spectra")
    amounts, spectra = (made[2][f"unmix/{name}"].values for name in ("concentrations", "spectra"))
    np.testing.assert_allclose(
        curves(tab)["Fit"], amounts[:, 22:24, 30:32].mean((1, 2)) @ spectra, atol=1e-3 * spectra.max()
    )


def test_a_series_is_explored_along_its_axis(made, visit):
    data = made[1][10:12].reshape(120, -1)
    run(write_cube("series.zarr", data), RAW | {"unmix.components": 3, "bands.windows": "A=900,1100"})
    tab = visit("result.zarr/report.html")
    tab.locator("#explorer-map").press("ArrowRight")
    expect(tab.locator("#explorer-pixel")).to_contain_text("6.1")
    np.testing.assert_allclose(curves(tab)["Measured"], data[61], atol=1e-4 * data.max())


def test_a_result_of_the_first_release_gets_the_explorer(visit):
    with tarfile.open(Path(__file__).parent.parent / "fixtures/format-1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall()
    cli("report", "result.zarr", "-o", "old.html")
    assert {"Fit", "Rebuilt from scores"} <= set(curves(visit("old.html")))


def test_the_index_sorts_and_filters_ten_thousand_rows(visit):
    rows = [
        Row(f"map{k}.wdf", "complete", "", f"map{k}.zarr", warnings=("Too faint.",) * (k % 10 == 0))
        for k in range(9_999)
    ]
    rows = [
        Row(
            **vars(row)
            | {"date": f"{2000 + k // 500}-03-01 10:00", "substances": (HOSTILE if k % 1000 == 7 else "PE",)}
        )
        for k, row in enumerate(rows)
    ]
    write_index(Location.of("archive"), Location.of("out"), [*rows, Row("torn.wdf", "failed", "truncated")])
    tab = visit("out/index.html")
    count, first = tab.locator("#count"), tab.locator("article").first
    assert tab.locator("article").count() == 100 and "truncated" in first.inner_text()
    tab.get_by_label("Status").select_option(label="With warnings")
    expect(count).to_have_text("1,000 of 10,000")
    tab.get_by_label("From").fill("2019-01-01")
    expect(count).to_have_text("50 of 10,000")
    tab.reload()
    tab.get_by_label("Substance").select_option(label=HOSTILE)
    tab.get_by_label("Order").select_option(label="Newest first")
    expect(count).to_have_text("10 of 10,000")
    assert "map9007.wdf" in first.inner_text()


def test_a_joint_campaign_plots_the_shares(made, visit, on_threads):
    for k in range(3):
        write_cube(f"archive/part{k}.zarr", made[1][:, 20 * k : 20 * k + 20])
    cli("campaign", "archive", "-o", "out", "--joint", "--no-prefect", "--components", 3)
    found = list(columns(visit("out/index.html").locator("#shares")).values())[1:]
    true = [open_result(Location.of(f"out/part{k}.zarr"))[1]["stages"]["unmix"]["shares"] for k in range(3)]
    np.testing.assert_allclose(np.transpose(found), 100 * np.array(true), atol=1e-3)
