import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import RAW, measured, run, warned, write_cube
from scipy.optimize import least_squares
from series import AXIS, drifting, noisy, peaks_of

from specloom import InputError, kernels
from specloom.geometry import blocks
from specloom.kernels.peaks import fitting
from specloom.kernels.peaks.tracks import Finder, best_track
from specloom.report.export import export
from specloom.storage.files.location import Location

POSITION, HEIGHT, FWHM = drifting()
ALONE = {"unmix.method": "none", "peaks.count": "auto"}


def test_the_track_is_the_best_of_all_paths():
    gains = np.random.default_rng(0).random((5, 6))

    def merit(path):
        return gains[np.arange(5), path].sum() - np.minimum(0.05 * np.diff(path) ** 2, 0.4).sum()

    best = max(itertools.product(range(6), repeat=5), key=merit)
    track, value = best_track(gains, 0.05, 0.4)
    assert tuple(track) == best and value == pytest.approx(merit(best))


@pytest.mark.parametrize(("shape", "share"), [("gaussian", 0), ("lorentzian", 1), ("voigt", 0.6)])
@pytest.mark.parametrize("uneven", [False, True])
def test_shapes_crossings_and_the_count(shape, share, uneven):
    axis = 199 * (AXIS / 199) ** 1.3 if uneven else AXIS
    fit = kernels.fit_peaks(axis, 1e-6 * noisy(peaks_of(axis, POSITION, HEIGHT, FWHM, share)), shape=shape)
    assert fit.converged and np.abs(fit.position.T - POSITION).mean() < 0.25
    np.testing.assert_allclose(fit.fwhm, FWHM, rtol=0.05)
    np.testing.assert_allclose(fit.peaks.lorentzian, share, atol=0.1)
    assert np.abs(1e6 * fit.height.T - HEIGHT).mean() < 0.04


def test_without_the_penalty_it_is_the_least_squares_optimum():
    position, height, fwhm = POSITION[:2, :6], HEIGHT[:2, :6], FWHM[:2]
    data = noisy(peaks_of(AXIS, position, height, fwhm))
    exact = least_squares(
        lambda p: (peaks_of(AXIS, p[:12].reshape(2, 6), p[12:24].reshape(2, 6), p[24:]) - data).ravel(),
        np.r_[position.ravel(), height.ravel(), fwhm],
    )
    fit = kernels.fit_peaks(AXIS, data, 2, penalty=0)
    np.testing.assert_allclose(np.r_[fit.position.T.ravel(), fit.height.T.ravel(), fit.fwhm], exact.x, atol=5e-3)


def test_the_penalty_helps_a_slow_noisy_peak():
    position = 90 + 4 * np.sin(np.linspace(0, 3, 100))[None]
    data = noisy(peaks_of(AXIS, position, np.ones_like(position), [12]), 0.3)
    free, held = (
        np.std(kernels.fit_peaks(AXIS, data, 1, penalty=penalty).position.T - position) for penalty in (0, None)
    )
    assert held < 0.7 * free


def test_two_peaks_of_one_width_cross_and_do_not_bounce():
    t = np.linspace(0, 1, 50)
    position, height = np.stack([60 + 70 * t, 140 - 60 * t]), np.stack([1 + 0 * t, 0.9 + 0 * t])
    for seed in range(3):
        fit = kernels.fit_peaks(AXIS, noisy(peaks_of(AXIS, position, height, [9, 9]), seed=seed), 2)
        assert np.abs(fit.position.T - position).mean() < 0.6


@pytest.mark.parametrize(
    "recipe", [{}, RAW | {"peaks.background": "smooth"}, RAW | {"peaks.background": "exponential"}]
)
def test_backgrounds_and_a_peak_that_vanishes(recipe):
    height = HEIGHT.copy()
    height[0] = np.clip(np.linspace(1.5, -1, 40), 0, 1)
    data = noisy(peaks_of(AXIS, POSITION, height, FWHM) + np.linspace(1, 3, 40)[:, None] * np.exp(-AXIS / 120))
    tree = run(write_cube("in.zarr", data, AXIS), ALONE | recipe)
    found = tree["peaks"]
    assert (
        np.nanmean(np.abs(found["position"].values - POSITION)) < 0.3 and np.abs(found["height"] - height).mean() < 0.04
    )
    assert np.isnan(found["position"][0, 26:]).mean() > 0.9 and np.isfinite(found["position"][:, :20]).all()
    assert tree.attrs["specloom"]["recipe"]["peaks"]["count"] == 4 and warned(tree) == ""
    assert "peak-position.csv" in export(Location.of("result.zarr"), Location.of("files"), False)


def test_a_strain_map_keeps_its_labels_across_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 200 * 400)
    y, x = np.mgrid[:45, :60]
    position = np.stack([60 + 3 * np.sin(x / 9) + 9 * (y > 22 + x / 7), 95 + y / 9, 150 - np.hypot(x - 30, y - 20) / 4])
    height = np.stack([1 + 0 * x, 0.5 + x / 60, 1.0 * (x + y < 80)])
    data = noisy(peaks_of(AXIS, position, height, [8, 8, 12]))
    data[3, 4] = np.nan
    found = run(write_cube("in.zarr", data, AXIS, chunks=(15, 20, 200)), ALONE | RAW)["peaks"]
    errors = np.where(height > 0, found["position"].values - position, np.nan)
    assert np.nanmax(np.abs(errors)) < 1 and np.isnan(errors).sum() == 3 + (height == 0).sum()
    assert np.nanstd(errors / found["position_std"].values) == pytest.approx(1, abs=0.25)
    assert "Peak maps" in Path("result.zarr/report.html").read_text()


def test_the_stated_error_allows_for_an_overlapping_peak():
    position = np.repeat([[95.0], [104.0]], 300, axis=1)
    data = noisy(peaks_of(AXIS, position, np.ones_like(position), [9, 13]))
    tree = run(data, ALONE | RAW | {"peaks.count": 2, "peaks.penalty": 0})
    np.testing.assert_allclose(tree["peaks/position"].std("sample"), tree["peaks/position_std"].mean("sample"), 0.15)


def test_peaks_that_stay_blended_are_warned_of():
    position = np.minimum(np.linspace([80, 100], [125, 100], 50), 102).T
    data = noisy(peaks_of(AXIS, position, np.ones_like(position), [8, 12]), 0.02)
    assert "less sure than stated: 1 and 2" in warned(run(data, ALONE | RAW | {"peaks.count": 2}))


def test_too_few_peaks_are_warned_of_and_two_backgrounds_refused():
    data = noisy(peaks_of(AXIS, POSITION, HEIGHT, FWHM))
    assert "more than noise" in warned(run(data, ALONE | RAW | {"peaks.count": 2}))
    with pytest.raises(InputError, match="method = none"):
        run(data, ALONE | {"peaks.background": "smooth"})


def test_the_measured_gold_doublet():
    data, energy = (np.loadtxt(measured(f"trxps/{name}.csv"), delimiter=",") for name in ("data", "energy"))
    splitting = np.diff(run(write_cube("in.zarr", data, energy), ALONE)["peaks/position"].values, axis=0)
    assert splitting.shape == (1, 212) and np.abs(splitting - 3.67).max() < 0.15


def test_a_misfit_in_the_shape_of_measured_bands_is_not_counted_as_more_peaks():
    tree = run(measured("reaction/raman.csv.xz"), ALONE | {"peaks.count": "auto", "crop.range": [980, 1060]})
    np.testing.assert_allclose(tree["peaks/position"].median("sample"), [990, 1003, 1030], atol=1.5)


def test_peaks_of_one_width_that_meet_are_warned_of():
    t = np.linspace(0, 1, 50)
    data = noisy(peaks_of(AXIS, np.stack([60 + 70 * t, 140 - 60 * t]), np.stack([1 + 0 * t, 0.9 + 0 * t]), [9, 9]))
    warning = warned(run(data, ALONE | RAW | {"peaks.count": 2}))
    assert "may be exchanged, and their positions less sure than stated: 1 and 2" in warning


def test_peaks_that_broaden_stay_two_and_one_width_can_be_asked_for():
    t = np.linspace(0, 1, 30)
    position, fwhm = np.stack([70 + 30 * t, 100 + 32 * t]), np.stack([6 + 8 * t, 8 + 9 * t])
    data = noisy(np.array([peaks_of(AXIS, p, np.array([0.6, 1]), w) for p, w in zip(position.T, fwhm.T)]), 0.005)
    found = run(data, ALONE | RAW)["peaks"]
    np.testing.assert_allclose(found["local_fwhm"], fwhm, 0.03)
    fixed = run(data, ALONE | RAW | {"peaks.count": 2, "peaks.widths": "one"})["peaks"]
    np.testing.assert_allclose(fixed["local_fwhm"], np.tile(fixed["fwhm"], (30, 1)).T, 1e-6)


def test_a_narrow_crop_leaves_the_band_whole():
    position = np.linspace(96, 104, 30)[None]
    data = noisy(peaks_of(AXIS, position, np.ones_like(position), [24], 1.0) + 2 + AXIS / 100, 0.01)
    recipe = ALONE | {"peaks.count": 1, "peaks.shape": "lorentzian", "crop.range": [60, 140]}
    found = run(write_cube("in.zarr", data, AXIS), recipe)["peaks"]
    assert np.abs(found["position"] - position).max() < 0.4 and found["fwhm"].item() == pytest.approx(24, rel=0.05)


def test_measured_ruby_under_pressure_in_a_window_that_moves():
    ruby = np.load(measured("mixtures/ruby.npz"))
    found = run(write_cube("in.zarr", ruby["intensity"], ruby["axis"]), ALONE | {"peaks.shape": "lorentzian"})["peaks"]
    assert found.sizes["peak"] == 2 and np.median(np.abs(found["position"].values.T - ruby["position"])) < 0.5


def test_a_track_that_lost_its_peak_in_two_spectra_finds_it_again():
    data = noisy(peaks_of(AXIS, POSITION, HEIGHT, FWHM), 0.15)
    problem, peaks = fitting.make_problem(AXIS, data, np.zeros((0, len(AXIS)))), kernels.fit_peaks(AXIS, data, 4).peaks
    narrow = peaks.fwhm.argmin()
    peaks.position[-2:, narrow], peaks.height[-2:, narrow] = 80, 0
    lost = fitting.refine(problem, peaks, "gaussian", None, 15)
    assert abs(lost.position[-1, narrow] - POSITION[2, -1]) > 20
    fit = fitting._untangle(problem, lost, Finder(problem, 0.0), "gaussian", fitting.white_noise(problem), 120)
    assert np.abs(fit.position[:, fit.fwhm.argmin()] - POSITION[2]).max() < 2
