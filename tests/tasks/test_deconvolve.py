from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import CLEAN, RAW, cli, run, warned, write_cube
from scipy.optimize import nnls
from scipy.signal import find_peaks

import specloom
from specloom.kernels.simulation.scenes import make_scene
from specloom.kernels.superres.along_axis import line_blur, sharpen

LINES = [[600, 1000, 1012], [800, 1300]]  # the doublet is closer than the instrument's width
INSTRUMENT, OWN = 14.0, 6.0


def bands(axis, centres, fwhm):
    return 1000 / fwhm * np.exp2(-((2 * (axis[:, None] - centres) / fwhm) ** 2)).sum(axis=1)


@pytest.fixture
def cube():
    axis = 500 + 900 * np.linspace(0, 1, 400) ** 1.05  # uneven, as a grating's is
    spectra = np.array([bands(axis, centres, np.hypot(INSTRUMENT, OWN)) for centres in LINES])
    scene = replace(make_scene("grains", (24, 24), 400, 2, snr=30, **CLEAN), spectra=spectra)
    return write_cube("in.zarr", scene.measure(), axis)


def doublet(tree, group):
    spectra = tree[f"{group}/spectra"]
    return spectra[int(spectra.sel(spectral=600, method="nearest").values.argmax())]


def peaks(spectrum):
    return spectrum["spectral"].values[find_peaks(spectrum.fillna(0).values, prominence=0.1 * float(spectrum.max()))[0]]


def test_without_a_ridge_it_reaches_the_optimum_of_nnls():
    axis, offsets = np.arange(80.0), np.linspace(-8, 8, 161)
    blur = line_blur(offsets, np.exp(-((offsets - 1) ** 2) / 9) + 0.3 * np.exp(-((offsets + 3) ** 2)), axis, 2)
    spectrum = bands(axis, [30, 36, 60], 6) + np.random.default_rng(0).normal(0, 2, 80)
    least = nnls(blur.matrices((1, 80))[1][0], spectrum, maxiter=10_000)[1]
    assert np.linalg.norm(sharpen(spectrum, axis, blur, 0).refit - spectrum) == pytest.approx(least, rel=1e-4)


def test_a_hidden_doublet_is_resolved_and_keeps_its_area(cube):
    tree = run(cube, RAW | {"deconvolve.fwhm": INSTRUMENT, "crop.exclude": [[700, 750]]})
    measured, sharp = doublet(tree, "unmix"), doublet(tree, "deconvolve")
    assert len(peaks(measured)) == 2 and warned(tree) == ""
    np.testing.assert_allclose(peaks(sharp), LINES[0], atol=1.2)
    assert float(sharp.fillna(0).integrate("spectral")) == pytest.approx(
        float(measured.integrate("spectral")), rel=0.02
    )
    assert sharp.sel(spectral=slice(712, 738)).isnull().all()
    assert "Spectral super-resolution" in Path("result.zarr/report.html").read_text()
    cli("export", "result.zarr", "-o", "files")
    assert len(Path("files/sharpened-spectra.csv").read_text().splitlines()) == len(sharp) + 1


def test_a_lopsided_measured_line_is_undone_the_right_way_round():
    axis = np.arange(500.0, 1100, 2)
    spectrum = bands(axis, [800], 12) + 0.3 * bands(axis, [818], 12)
    np.savetxt("neon.txt", np.c_[axis - 200, spectrum][130:180])
    data = np.outer(np.linspace(1, 2, 20), spectrum) + np.random.default_rng(0).normal(0, 0.05, (20, 300))
    tree = run(write_cube("in.zarr", data, axis), RAW | {"deconvolve.line": "neon.txt"})
    np.testing.assert_allclose(peaks(tree["deconvolve/spectra"][0]), [800], atol=1)


def test_the_remixed_cube_is_finer_along_all_three_axes(cube):
    tree = run(cube, RAW | {"deconvolve.fwhm": INSTRUMENT, "superres.fwhm": 0.4, "superres.save_cube": True})
    remixed = specloom.remix(tree)
    assert remixed.shape == (48, 48, len(tree["deconvolve/spectral"]))
    np.testing.assert_allclose(tree["remixed/intensity"], remixed, atol=1e-3)


def test_a_line_that_cannot_be_right_is_named(cube):
    assert "Try a narrower line" in warned(run(cube, RAW | {"deconvolve.fwhm": 25}))
    with pytest.raises(specloom.InputError, match=r"channels wide, outside 1 to 64"):
        run(cube, {"deconvolve.fwhm": 0.5})
    np.savetxt("line.txt", np.c_[:9, [5, 5, 6, 8, 9, 8, 6, 5, 5]])
    with pytest.raises(specloom.InputError, match="Subtract its floor"):
        run(cube, {"deconvolve.line": "line.txt"})
