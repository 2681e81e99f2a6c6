"""Drifting peaks with known truth."""

import numpy as np

from specloom.kernels.simulation.scenes import make_scene

AXIS = np.arange(200.0)


def peaks_of(axis, position, height, fwhm, lorentzian=0.0):
    """`position` and `height` are (peak, ...)."""
    squared = (2 * (axis - position[..., None]) / np.reshape(fwhm, (-1,) + (1,) * position.ndim)) ** 2
    return (height[..., None] * (lorentzian / (1 + squared) + (1 - lorentzian) * 0.5**squared)).sum(axis=0)


def drifting(count=40):
    """Two alike that run side by side, and two that cross."""
    t = np.linspace(0, 1, count)
    position = np.stack([30 + 12 * t, 47 + 8 * t**2, 100 + 70 * t, 165 - 50 * t - 8 * t**2])
    return position, np.stack([0.7 + 0.6 * t, 1.2 - 0.6 * t, 1 + 0 * t, 0.8 + t * (1 - t)]), np.array([10, 10, 4, 13.0])


def noisy(clean, deviation=0.05, seed=0):
    return clean + np.random.default_rng(seed).normal(0, deviation, clean.shape)


def reaction(noise=2.0):
    """A to B to C: 60 spectra, the three pure ones, and their amounts."""
    time, spectra = np.linspace(0, 12, 60), make_scene("mixed", (8, 8), 300, 3, seed=2).spectra
    first, second = np.exp(-time), (np.exp(-0.4 * time) - np.exp(-time)) / 0.6
    amounts = np.c_[first, second, 1 - first - second]
    return amounts @ spectra + np.random.default_rng(0).normal(0, noise, (60, 300)), spectra, amounts
