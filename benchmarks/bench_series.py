"""The Gibbs sampler beside a literal NumPy version, and drifting peaks beside `curve_fit`, on one core."""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit
from scipy.special import gammaln
from scipy.stats import truncnorm
from tables import Timed, compare, table
from threadpoolctl import threadpool_limits
from timing import best_of

from specloom import kernels
from specloom.kernels.simulation.scenes import make_scene

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from series import AXIS, drifting, noisy, peaks_of

SWEEPS = 100
threadpool_limits(1)
rng = np.random.default_rng(0)


def literal_sampler(data, spectra, sweeps):
    """The paper's Algorithm 1, one conditional after another, vectorised over the channels."""

    def cut_normal(mean, deviation, high):
        return truncnorm.rvs(-mean / deviation, (high - mean) / deviation, mean, deviation, random_state=rng)

    (count, channels), components, spectra = data.shape, len(spectra), spectra + 1e-3
    amounts = kernels.fit_concentrations(data, spectra, nonnegative=True, sum_to_one=True)  # the same start as ours
    variances, shapes = np.var(data - amounts @ spectra, axis=1), np.ones(components)
    draws = []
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
            rate = rng.gamma(channels * shapes[k] + 2, 1 / (spectrum.sum() + 0.01))
            shape = shapes[k] * rng.lognormal(0, 0.06)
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
        draws.append(amounts.copy())
    return np.array(draws)


def timed_sweep(sampler, truth):
    seconds, draws = best_of(sampler)
    return Timed(seconds / SWEEPS, f"Concentrations off by {np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2)):.3f}")


spectra, growth = make_scene("mixed", (8, 8), 1000, 3).spectra / 200, []
for count in (10, 100, 1000):
    truth = rng.dirichlet(np.ones(3), count)
    data = noisy(truth @ spectra)
    ours = timed_sweep(lambda data=data: kernels.sample_chain(data, spectra, "gamma", 0, SWEEPS).concentrations, truth)
    if count > 10:
        growth.append((f"A Gibbs sweep over {count:,} spectra", ours.cost))
    else:
        peer = timed_sweep(lambda data=data: literal_sampler(data, spectra, SWEEPS), truth)
        compare("A Gibbs sweep, 10 × 1,000, 3 components", "The paper's algorithm in NumPy", ours, peer)


def loop_of_curve_fits(data, start):
    def model(x, *p):
        return sum(p[4 + k] * 0.5 ** ((2 * (x - p[k]) / p[8 + k]) ** 2) for k in range(4))

    found = []
    for row in data:
        found.append(start := curve_fit(model, AXIS, row, start, maxfev=20_000)[0])
    return np.array(found)[:, :4], np.array(found)[:, 4:8]


def timed_peaks(seconds, found, truth):
    position, height = (np.sqrt(np.mean((ours.T - true) ** 2)) for ours, true in zip(found, truth))
    return Timed(seconds, f"Positions off by {position:.2f}, heights by {height:.3f}")


for count in (40, 160, 640):
    position, height, fwhm = drifting(count)
    data = noisy(peaks_of(AXIS, position, height, fwhm))
    seconds, fit = best_of(lambda data=data: kernels.fit_peaks(AXIS, data, 4))
    ours = timed_peaks(seconds, (fit.position, fit.height), (position, height))
    if count > 40:
        growth.append((f"Four drifting peaks in {count} spectra", ours.cost))
        continue
    start = np.r_[position[:, 0], height[:, 0], fwhm]
    peer = timed_peaks(*best_of(lambda data=data, start=start: loop_of_curve_fits(data, start)), (position, height))
    compare("Four drifting peaks, 40 × 200", "A loop of `curve_fit`, started from the truth", ours, peer)
table("series", ("", "Time"), growth)
