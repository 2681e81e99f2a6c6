"""The smooth part of each component's spectrum, from two estimates whose errors differ.

A fit by lines (`restore_spectra`) errs by bumps of any width. Regressing the background on the concentrations is
exact but for the fluorescence that follows them, and that is very smooth, or like the fluorescence that varies.
Their difference is shared out between those two errors as a Gaussian process would, averaging over their unknown sizes.
"""

import itertools

import numpy as np

from specloom.kernels.cleaning.projection import restore_spectra
from specloom.kernels.jit import Array

# The error of the line fit along each curve, as a share of the smooth part's norm, and how often it is that large.
# The long tail is for bands too broad for any line, such as water's or glass's.
_LINE_ERRORS = {0.012: 0.2, 0.025: 0.3, 0.05: 0.35, 0.1: 0.13, 0.2: 0.02, 0.4: 0.02, 0.8: 0.02, 1.6: 0.02}
# Of the axis: fluorescence changes over no less, unless the data show it varying in a narrower shape.
_LENGTH = 0.7


def smooth_parts(
    projected: Array, removed: Array, axis: Array, regressed: Array, scatter: Array, noise: Array
) -> tuple[Array, Array]:
    """The whole spectra, and the expected error of each in degrees.

    `regressed` (component, curve) is the background that goes with a unit of each component, `noise` the variance
    of those numbers, and `scatter` (curve, curve) the covariance of the background that the regression leaves.
    """
    by_lines = restore_spectra(projected, removed)
    position = (axis - axis[0]) / np.ptp(axis)
    shape = _smooth_covariance(removed, position, _LENGTH)
    varying = scatter / max(np.trace(scatter), 1e-300)
    level = removed.sum(axis=1) / np.sqrt(len(axis))
    line_shape = np.eye(len(removed)) + 5 * np.outer(level, level)  # lines err most of all in the height of the floor
    spectra, errors = by_lines.copy(), np.zeros(len(projected))
    for k, own in enumerate(by_lines @ removed.T):
        size = max(float(np.linalg.norm(own)), 0.3 * float(np.linalg.norm(projected[k])), 1e-300)
        difference = (regressed[k] - own) / size
        most = _most_fluorescence(projected[k] + regressed[k] @ removed) / size
        change, variance = _line_error(difference, most, shape, varying, line_shape, noise[k] / size**2)
        spectra[k] += size * change @ removed
        errors[k] = np.degrees(size * np.sqrt(variance) / max(np.linalg.norm(spectra[k]), 1e-300))
    return spectra, errors


def _most_fluorescence(spectrum: Array) -> float:
    """A bound on its norm. Fluorescence is smooth, so a spectrum whose floor is zero all along has none."""
    floors = [abs(part.min()) for part in np.array_split(spectrum, min(4, len(spectrum)))]
    return float(2 * max(floors) * np.sqrt(len(spectrum)))


def _smooth_covariance(curves: Array, position: Array, length: float) -> Array:
    """Of the coefficients of `curves`, for a random curve that changes over `length`. Its trace is 1."""
    bumps = np.exp(-(((position - np.linspace(-2 * length, 1 + 2 * length, 80)[:, None]) / length) ** 2)) @ curves.T
    return bumps.T @ bumps / np.sum(bumps**2)


def _line_error(
    difference: Array, most: float, shape: Array, varying: Array, line_shape: Array, noise: float
) -> tuple[Array, float]:
    """The posterior mean and total variance of the line fit's share of `difference`. `most` limits the other share."""
    energy = max(min(float(difference @ difference), most**2), 1e-6)
    sizes = itertools.product((1e-4, 1e-3, 0.01, 0.1, 1), (1e-3, 0.03, 1))
    fluorescence = np.array([0 * varying, *(energy * (smooth * shape + like * varying) for smooth, like in sizes)])
    prior = np.outer(list(_LINE_ERRORS.values()), np.r_[len(fluorescence), np.ones(len(fluorescence) - 1)])
    line = np.array(list(_LINE_ERRORS))[:, None, None, None] ** 2 * line_shape
    total = fluorescence + line + noise * np.eye(len(difference))
    inverse = np.linalg.inv(total)
    solved = inverse @ difference
    evidence = np.log(prior) - (solved @ difference + np.linalg.slogdet(total)[1]) / 2
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    means = (line @ solved[..., None])[..., 0]
    mean = np.einsum("ab,abi->i", weights, means)
    within = np.einsum("abii->ab", line - line @ inverse @ line)
    return mean, float(np.sum(weights * (within + ((means - mean) ** 2).sum(axis=-1))))
