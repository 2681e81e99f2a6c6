"""Band fits beside a loop of SciPy's curve_fit, on one core."""

import numpy as np
from scipy.optimize import curve_fit
from tables import Timed, compare
from threadpoolctl import threadpool_limits
from timing import best_of

from specloom import kernels

axis, rng, count = np.linspace(1510, 1660, 120), np.random.default_rng(0), 50_000
truth = rng.uniform([1575, 10, 300, 100, -0.3], [1595, 20, 3000, 400, 0.3], (count, 5))


def model(axis, position, fwhm, height, level, slope):
    return height / (1 + (2 * (axis - position) / fwhm) ** 2) + level + slope * (axis - 1585)


spectra = rng.poisson(model(axis, *truth.T[..., None])).astype("f4")


def ours():
    fit = kernels.fit_band(axis, spectra)
    return np.c_[fit.position, fit.fwhm]


def peer():
    starts = [(axis[row.argmax()], 15, np.ptp(row), row.min(), 0) for row in spectra[:1000]]
    return np.array([curve_fit(model, axis, row, start)[0][:2] for row, start in zip(spectra, starts)])


def timed(method):
    with threadpool_limits(1):
        seconds, found = best_of(method, 5)
    errors = np.sqrt(np.mean((found[:1000] - truth[:1000, :2]) ** 2, axis=0))
    return Timed(seconds / len(found), "Positions off by {:.3f}, widths by {:.3f}".format(*errors))


compare(
    "A Lorentzian band in 120 channels", "A loop of `curve_fit`, started from the maximum", timed(ours), timed(peer)
)
