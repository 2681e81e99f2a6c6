"""Streams of spectra with known truth."""

import numpy as np

from specloom.kernels.angles import match_spectra
from specloom.kernels.simulation.scenes import make_scene


def acquisition(seed=0, count=2000, channels=200, components=4, late=0, closed=True, snr=20):
    """The spectra, the true components and their amounts. The last component is absent from the first `late`."""
    rng, spectra = np.random.default_rng(seed), make_scene("mixed", (8, 8), channels, components, seed=seed).spectra
    amounts = rng.dirichlet(np.ones(components), count)
    amounts[:late, -1] = 0
    amounts *= (1 if closed else rng.uniform(0.4, 1.4, (count, 1))) / amounts.sum(axis=1, keepdims=True)
    clean = amounts @ spectra
    return clean + rng.normal(0, np.sqrt(np.mean(clean**2)) * 10 ** (-snr / 20), clean.shape), spectra, amounts


def mean_angle(found, true):
    return match_spectra(np.asarray(found), true)[2].mean()


def coverage(found, deviations, true):
    """The share of the truth inside the 95% bands. A spectrum's scale is arbitrary, so it is fitted."""
    rows, columns, _ = match_spectra(found, true)
    scaled = true[rows] * ((found[columns] * true[rows]).sum(axis=1) / (true[rows] ** 2).sum(axis=1))[:, None]
    return np.mean(np.abs(found[columns] - scaled) < 1.96 * deviations[columns])
