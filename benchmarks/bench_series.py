"""The Gibbs sampler beside a literal NumPy version, and drifting peaks beside `curve_fit`, on one core."""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit
from scipy.special import gammaln
from scipy.stats import truncnorm
from threadpoolctl import threadpool_limits
from timing import best_of, print_table

from specloom import kernels
from specloom.kernels.scenes import make_scene

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from series import AXIS, drifting, noisy, peaks_of

threadpool_limits(1)
rng = np.random.default_rng(0)


def literal_sampler(data, spectra, sweeps):
    """The paper's Algorithm 1, one conditional after another, vectorised over the channels."""

    def cut_normal(mean, deviation, high):
        return truncnorm.rvs(-mean / deviation, (high - mean) / deviation, mean, deviation, random_state=rng)

    (count, channels), components, spectra = data.shape, len(spectra), spectra + 1e-3
    amounts, variances, shapes = np.full((count, components), 1 / components), np.ones(count), np.ones(components)
    for _ in range(sweeps):
        scale = rng.gamma(count, 2 / np.sum(1 / variances))
        for i, row in enumerate(amounts):
            for k in range(components - 1):
                edge, room = spectra[k] - spectra[-1], row[k] + row[-1]
                mean = row[k] + edge @ (data[i] - row @ spectra) / (edge @ edge)
                row[k] = cut_normal(mean, np.sqrt(variances[i] / (edge @ edge)), room)
                row[-1] = room - row[k]
            variances[i] = (scale + np.sum((data[i] - row @ spectra) ** 2)) / 2 / rng.gamma(1 + channels / 2)
        for k, spectrum in enumerate(spectra):
            rate, shape = (
                rng.gamma(channels * shapes[k] + 2, 1 / (spectrum.sum() + 0.01)),
                shapes[k] * rng.lognormal(0, 0.06),
            )
            gain = (shape - shapes[k]) * np.log(rate * spectrum).sum() - channels * (
                gammaln(shape) - gammaln(shapes[k])
            )
            shapes[k] = shape if np.log(rng.random()) < gain + np.log(shape / shapes[k]) else shapes[k]
            weights = amounts[:, k] / variances
            precision = weights @ amounts[:, k]
            proposal = cut_normal(
                spectrum + (weights @ (data - amounts @ spectra) - rate) / precision, precision**-0.5, np.inf
            )
            spectra[k] = np.where(rng.random(channels) < (proposal / spectrum) ** (shapes[k] - 1), proposal, spectrum)


spectra = make_scene("mixed", (8, 8), 1000, 3).spectra / 200
mixtures = {count: noisy(rng.dirichlet(np.ones(3), count) @ spectra) for count in (10, 100, 1000)}
peer = best_of(lambda: literal_sampler(mixtures[10], spectra, 50))[0] / 50
rows = [("Literal NumPy, 10 spectra", f"{1e3 * peer:.2f}", 1)]
for count, data in mixtures.items():
    seconds = best_of(lambda data=data: kernels.sample_chain(data, spectra, burn_in=0, sweeps=400))[0] / 400
    rows.append(
        (f"Specloom, {count:,} spectra", f"{1e3 * seconds:.2f}", f"{peer / seconds:.0f}" if count == 10 else "")
    )
print_table(("Gibbs sampler, 1,000 channels, 3 components", "ms a sweep", "Times the peer"), rows)


def loop_of_curve_fits(data, start):
    def model(x, *p):
        return sum(p[4 + k] * 0.5 ** ((2 * (x - p[k]) / p[8 + k]) ** 2) for k in range(4))

    found = []
    for row in data:
        found.append(start := curve_fit(model, AXIS, row, start, maxfev=20_000)[0])
    return np.array(found)[:, :4], np.array(found)[:, 4:8]


rows = []
for count in (40, 160, 640, 1280):
    position, height, fwhm = drifting(count)
    data = noisy(peaks_of(AXIS, position, height, fwhm))
    seconds, fit = best_of(lambda data=data: kernels.fit_peaks(AXIS, data, 4))
    results = [(f"Specloom, {count} spectra", seconds, (fit.position, fit.height))]
    if count == 40:
        start = np.r_[position[:, 0], height[:, 0], fwhm]
        results.insert(
            0,
            (
                "`curve_fit`, 40 spectra, started from the truth",
                *best_of(lambda d=data, s=start: loop_of_curve_fits(d, s)),
            ),
        )
    for label, seconds, found in results:
        errors = (np.sqrt(np.mean((ours.T - true) ** 2)) for ours, true in zip(found, (position, height)))
        rows.append((label, f"{1e3 * seconds:.0f}", *(f"{error:.3f}" for error in errors)))
print_table(("Four drifting peaks, 200 channels", "ms", "Position error, channels", "Height error"), rows)
