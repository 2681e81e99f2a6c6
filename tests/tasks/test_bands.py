import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import cli, measured, run, summary_of, warned, write_cube
from series import peaks_of

from specloom import InputError
from specloom.geometry import blocks
from specloom.kernels.bands.fitting import fit_band
from specloom.report.export import export
from specloom.storage.cubes.cube import Cube
from specloom.storage.files.location import Location

AXIS = np.arange(1200, 2900, 2.0)
GRAPHENE = {"unmix.method": "none", "bands.windows": ["D=1270,1430", "G=1510,1660", "2D=2520,2860"]}


def flake(shape=(24, 30), heights=(900, 2000)):
    """Graphene on the left of a fluorescent map, with no D band."""
    y, x = np.indices(shape)
    position = np.stack([1582 + np.sin(x / 4), 2675 + y / 3])
    height = np.multiply.outer(heights, x < 20)
    clean = peaks_of(AXIS, position, height, [14, 30], 1.0) + 300 * np.exp(-(((AXIS - 2000) / 900) ** 2))
    return np.random.default_rng(0).poisson(clean).astype("f4"), position


def test_a_flake_is_mapped_across_blocks_in_the_one_read(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", len(AXIS) * 200)
    data, position = flake()
    data[3, 4], data[5, 6, 200] = np.nan, 30_000
    write_cube("in.zarr", data, AXIS, chunks=(12, 15, len(AXIS)))
    sizes, read = [], Cube.read
    monkeypatch.setattr(Cube, "read", lambda *given: sizes.append((values := read(*given)).size) or values)
    tree = run("in.zarr", GRAPHENE | {"bands.ratios": ["2D/G", "2D/G area", "D/G"]})
    bands = tree["bands"]
    assert data.size <= sum(sizes) < 1.5 * data.size and warned(tree).endswith("(1 missing), and are NaN in the maps.")
    assert bands["band"].values.tolist() == ["D", "G", "2D"] and np.isnan(bands["area"][:, 3, 4]).all()
    errors = ((bands["position"][1:] - position) / bands["position_std"][1:])[..., :20].values
    assert np.isnan(errors).sum() == 2 and np.nanstd(errors) == pytest.approx(1, abs=0.12)
    assert np.isfinite(bands["area"][0]).mean() < 0.01 and np.isfinite(bands["area"][..., 20:]).mean() < 0.01
    for k, true in enumerate([20 / 9, 20 / 9 * 30 / 14]):
        errors = ((bands["ratio"][k] - true) / bands["ratio_std"][k]).values
        assert np.sqrt(np.nanmean(errors**2)) == pytest.approx(1, abs=0.15)
    export(Location.of("result.zarr"), Location.of("files"), False)
    np.testing.assert_array_equal(tifffile.imread("files/band-fwhm-2-G.tif"), bands["fwhm"][1])


def test_overlapping_windows_are_fitted_together_and_an_integral_fits_nothing():
    position = np.repeat([[1585.0], [1620], [2000]], 200, axis=1)
    clean = peaks_of(AXIS, position, np.repeat([[3000], [800], [500]], 200, axis=1), [24, 16, 20]) + 100 + AXIS / 10
    series = write_cube("in.zarr", np.random.default_rng(0).poisson(clean), AXIS)
    windows = ["D'=1600,1690", "G=1500,1610", "all=1930,2070,integral"]
    recipe = {"bands.windows": windows, "bands.shape": "gaussian", "bands.ratios": "D'/G", "unmix.method": "none"}
    bands = run(series, recipe)["bands"]
    np.testing.assert_allclose(bands["position"].mean("sample"), [1620, 1585, 2000], atol=0.3)
    np.testing.assert_allclose(bands["area"].mean("sample"), 1.0645 * np.array([800 * 16, 3000 * 24, 500 * 20]), 0.02)
    for name in ("area", "position", "ratio"):
        np.testing.assert_allclose(bands[name].std("sample"), bands[f"{name}_std"].mean("sample"), 0.2)
    assert np.isnan(bands["fwhm"][2]).all()
    export(Location.of("result.zarr"), Location.of("files"), False)
    rows = list(csv.DictReader(Path("files/band-fits.csv").read_text("utf-8-sig").splitlines()))
    assert float(rows[7]["G position"]) == pytest.approx(bands["position"][1, 7])
    assert "D&#39;" in Path("result.zarr/report.html").read_text()


@pytest.mark.parametrize(
    ("recipe", "words"),
    [
        ({"bands.windows": "G=1510,1660,gaussian"}, "leave more than noise"),
        ({"bands.windows": "D=1270,1430"}, "No band was found"),
        ({"bands.windows": ["G=1510,1660", "Si=480,560"]}, "too few channels for the band Si"),
    ],
)
def test_doubts(recipe, words):
    spectrum = flake((1, 1), (40_000, 40_000))[0][0]
    assert words in warned(run(write_cube("in.zarr", spectrum, AXIS), GRAPHENE | recipe))


@pytest.mark.parametrize(
    ("recipe", "words"),
    [
        ({"bands.windows": "G=1510"}, "NAME=LOW,HIGH"),
        ({"bands.ratios": "2d/G"}, "D, G, 2D"),
        ({"bands.windows": "Si=480,560"}, "runs from 1200 to 2898"),
        ({"bands.shape": "integral", "bands.ratios": "D/G"}, "D/G area"),
    ],
)
def test_mistakes(recipe, words):
    with pytest.raises(InputError, match=words):
        run(write_cube("in.zarr", flake((2, 2))[0], AXIS), GRAPHENE | recipe)


def test_a_campaign_lists_the_bands_and_the_particles(on_threads):
    data = flake((16, 48))[0]
    write_cube("archive/a.zarr", data, AXIS)
    cli("campaign", "archive", "-o", "results", "--band", "G=1510,1660", "--particles", "--no-prefect")
    row = summary_of("results")["a.zarr"]
    assert float(row["G fwhm"]) == pytest.approx(14, abs=0.2) and row["particles"] == "1"


def test_measured_graphene():
    tree = run(measured("renishaw/renishaw_test_zscan.wdf"), {"bands.windows": "2D=2600,2760", "unmix.method": "none"})
    narrow = run(
        measured("renishaw/renishaw_test_zscan.wdf"),
        {"crop.range": [2640, 2740], "peaks.count": 1, "peaks.shape": "lorentzian", "unmix.method": "none"},
    )
    assert narrow["peaks/position"].median() == pytest.approx(tree["bands/position"].median().item(), abs=1)
    assert narrow["peaks/fwhm"].item() == pytest.approx(tree["bands/fwhm"].median().item(), rel=0.15)


def lorentzian(axis, centre, width):
    return 1 / (1 + (2 * (axis - centre) / width) ** 2)


@pytest.mark.parametrize("height", [150, 400, 1500, 5000])
def test_a_lopsided_band_is_no_reason_for_a_bent_background(height):
    axis = np.arange(2560, 2830, 2.5)
    light = 200 + height * (lorentzian(axis, 2690, 30) + 0.35 * lorentzian(axis, 2668, 34))
    bent = light + 100 * ((axis - 2695) / 135) ** 2
    orders = [fit_band(axis, np.random.default_rng(0).poisson(own, (300, len(axis)))).order for own in (light, bent)]
    assert orders[0] == 1 and orders[1] > 1


@pytest.mark.parametrize("width", [6, 12])
def test_the_flank_of_a_line_beside_the_window_is_no_band(width):
    axis = np.arange(960, 1040.0)
    spectra = np.random.default_rng(0).poisson(200 + 3000 * lorentzian(axis, 950, width), (400, len(axis)))
    assert np.isfinite(fit_band(axis, spectra).position).sum() <= 6


def test_bands_that_never_share_a_spectrum_have_no_typical_ratio():
    left = np.indices((60, 60))[1, ..., None] < 30
    light = 300 + 900 * np.where(left, lorentzian(AXIS, 1582, 14), lorentzian(AXIS, 1350, 14))
    light[0, 0] += 900 * lorentzian(AXIS, 1350, 14)  # as noise does now and then
    source = write_cube("in.zarr", np.random.default_rng(0).poisson(light).astype("f4"), AXIS)
    tree = run(source, GRAPHENE | {"bands.ratios": ["D/G"]})
    assert tree.attrs["specloom"]["stages"]["bands"]["ratios"] == [{"name": "D/G"}]
    assert "no typical ratio" in warned(tree)
