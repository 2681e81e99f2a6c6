import numpy as np
import pytest
from scipy.optimize import curve_fit
from series import peaks_of

from specloom import kernels

AXIS = 1500 + 160 * np.linspace(0, 1, 140) ** 1.1
SHARES = {"lorentzian": 1.0, "gaussian": 0.0, "voigt": 0.5}


def counts(position, height, fwhm, share=1.0, seed=0):
    """Each is (line, spectrum)."""
    lines = [peaks_of(AXIS, p[:, None], h[:, None], w, share) for p, h, w in zip(position.T, height.T, fwhm.T)]
    return np.random.default_rng(seed).poisson(np.array(lines)[:, 0] + 200 + 0.5 * (AXIS - 1500)).astype(float)


def truth(count, *centres):
    rng, shape = np.random.default_rng(1), (len(centres), count)
    return np.c_[list(centres)] + rng.uniform(-4, 4, shape), rng.uniform(800, 4000, shape), rng.uniform(10, 18, shape)


def test_it_reaches_the_optimum_of_curve_fit_without_starting_values():
    position, height, fwhm = truth(30, 1582)
    spectra = counts(position, height, fwhm)
    fit = kernels.fit_band(AXIS, spectra, order=1)

    def model(axis, p, w, h, level, slope):
        return h / (1 + (2 * (axis - p) / w) ** 2) + level + slope * (axis - 1500)

    starts = np.c_[position[0], fwhm[0], height[0], np.tile([200, 0.5], (30, 1))]
    peer = np.array([curve_fit(model, AXIS, row, start)[0] for row, start in zip(spectra, starts)])
    for k, name in enumerate(["position", "fwhm", "height"]):
        assert (np.abs(getattr(fit, name)[:, 0] - peer[:, k]) < 0.2 * getattr(fit, f"{name}_std")[:, 0]).all()


@pytest.mark.parametrize("shape", SHARES)
@pytest.mark.parametrize("centres", [(1582,), (1570, 1598)])
def test_errors_are_true_under_shot_noise(shape, centres):
    position, height, fwhm = truth(600, *centres)
    share = SHARES[shape]
    fit = kernels.fit_band(AXIS, 7 * counts(position, height, fwhm, share), len(centres), shape)
    area = 7 * height * fwhm * (share * np.pi / 2 + (1 - share) * np.sqrt(np.pi / np.log(16)))
    for name, true in {"position": position, "fwhm": fwhm, "height": 7 * height, "area": area}.items():
        errors = (getattr(fit, name).T - true) / getattr(fit, f"{name}_std").T
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.15), name


def test_noise_is_not_a_band_and_a_missing_line_keeps_its_place():
    position, height, fwhm = truth(1500, 1560, 1605)
    height[0, 100:] = height[1, 200:] = 0
    fit = kernels.fit_band(AXIS, counts(position, height, fwhm), 2)
    assert np.isfinite(fit.position.T[height > 0]).all() and np.isfinite(fit.area.T[height == 0]).mean() < 0.005
    assert np.abs(fit.position.T - position)[height > 0].max() < 1.5


def test_a_band_that_is_cut_short_or_has_gaps():
    position, height, fwhm = truth(100, 1648)
    spectra = counts(position, height, fwhm)
    spectra[::2, 30:50] = np.nan
    fit = kernels.fit_band(AXIS, spectra)
    assert np.abs((fit.position.T - position) / fit.position_std.T).max() < 4 and fit.position_std.max() < 0.5
