"""Algorithms 1 to 4 and equation C.4 of Kouakou et al., line by line, with dense matrices. Spectra are columns."""

import numpy as np
from scipy.optimize import nnls
from scipy.stats import chi2


def kf_update(y, mean, covariance, observation, noise, drift):
    predicted = covariance + drift * np.eye(len(mean))
    innovation = observation @ predicted @ observation.T + noise * np.eye(len(y))
    gain = predicted @ observation.T @ np.linalg.inv(innovation)
    return mean + gain @ (y - observation @ mean), (np.eye(len(mean)) - gain @ observation) @ predicted


def constrained(y, spectra, sum_to_one):
    heavy = 1e5 * np.abs(spectra).max() * sum_to_one
    return nnls(np.vstack([spectra, np.full(spectra.shape[1], heavy)]), np.r_[y, heavy])[0]


def regression(archetypes, reduced, estimate, rho=1.0):
    split = multiplier = np.zeros((archetypes.shape[1], estimate.shape[1]))
    inverse = np.linalg.inv(2 * reduced @ reduced.T + rho * archetypes @ archetypes.T)
    for _ in range(50):
        weights = inverse @ (archetypes @ multiplier + rho * archetypes @ split + 2 * reduced @ estimate)
        split = np.maximum(0, archetypes.T @ weights - multiplier / rho)
        multiplier = multiplier + rho * (split - archetypes.T @ weights)
    return weights


def is_outside(y, archetypes, noise):
    """With the threshold raised for the archetypes' own noise."""
    weights = np.linalg.inv(archetypes @ archetypes.T) @ archetypes @ y
    residual = y - archetypes.T @ weights
    return residual @ residual >= noise * (1 + weights @ weights) * chi2.isf(1e-3, len(y) - len(archetypes))


def step(y, spectra, covariance, archetypes, reducer, noise, drift, sum_to_one=True):
    """Lines 7 to 16 of Algorithm 2: the concentrations, and the new spectra, covariance and archetypes."""
    concentrations = constrained(y, spectra, sum_to_one)
    observation = np.kron(concentrations[None], np.eye(len(reducer)))
    mean, covariance = kf_update(reducer @ y, (reducer @ spectra).ravel("F"), covariance, observation, noise, drift)
    if is_outside(y, archetypes, noise):
        archetypes = np.vstack([archetypes, y])
    weights = regression(archetypes, archetypes @ reducer.T, mean.reshape(-1, len(reducer)).T)
    return concentrations, archetypes.T @ weights, covariance, archetypes


def deviations(covariance, archetypes, reducer, noise):
    back, size = np.linalg.pinv(archetypes @ reducer.T) @ archetypes, len(reducer)
    blocks = [covariance[k : k + size, k : k + size] for k in range(0, len(covariance), size)]
    return np.sqrt([np.diag(back.T @ block @ back) + noise for block in blocks])
