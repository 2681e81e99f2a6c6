"""KF-OSU as published (Algorithms 2 to 4): filter in a reduced space, then regress on measured archetypes."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from specloom.kernels.fingerprint.matching import noise_variance
from specloom.kernels.jit import Array, inner, kernel
from specloom.kernels.linear import add_curves, analyse, leave_residual
from specloom.kernels.stream.kalman import Scratch, innovation, is_alarmed, is_surprising, unmix_one, update
from specloom.kernels.subspace.reduction import fourier_basis

ADMM_STEPS = 50
FALSE_ALARMS = 1e-3
_MOST_ARCHETYPES = 48


class Regression(NamedTuple):
    """The matrices that regress a reduced spectrum on a set of archetypes."""

    archetypes: Array  # (archetype, channel)
    reducer: Array  # (reduced, channel)
    # By equation A.6, the spectrum is  estimate @ from_reduced + root.T @ root @ (multiplier + U)
    from_reduced: Array  # (reduced, channel)
    root: Array  # (archetype, channel), in single precision and padded: the ADMM loop is bound by reading it
    solver: Array  # (archetype, channel): a spectrum's least-squares coefficients on the archetypes
    threshold: float  # of the tracking test, in noise variances
    work: Array  # (4, channel), padded too


def make_reducer(archetypes: Array, components: int, method: str, energy: float) -> Array:
    """Equations 18 and 19: the fewest rows that keep `energy` of the archetypes, but enough for the components."""
    channels = archetypes.shape[1]
    rows = np.linalg.svd(archetypes, full_matrices=False)[2] if method == "pca" else fourier_basis(channels)
    kept = np.cumsum(((archetypes @ rows.T) ** 2).sum(axis=0))
    count = int(np.searchsorted(kept, energy * kept[-1])) + 1
    count = max(count, 2 * components) if method == "pca" else max(count, 4 * components) | 1
    # The paper's DFT is not normalised, and its ADMM step of 1 relies on that. PCA gets the same scale.
    return np.ascontiguousarray(rows[:count] * np.sqrt(channels / 2))


def make_regression(archetypes: Array, reducer: Array) -> Regression:
    reduced, gram = archetypes @ reducer.T, archetypes @ archetypes.T
    gram[np.diag_indices_from(gram)] += 1e-12 * np.trace(gram)
    normal = 2 * reduced @ reduced.T + gram  # with a step size of 1
    from_reduced, solver = np.linalg.solve(normal, 2 * reduced).T @ archetypes, np.linalg.solve(gram, archetypes)
    root = _padded(*archetypes.shape)
    root[:, : archetypes.shape[1]] = np.linalg.solve(np.linalg.cholesky(normal), archetypes)
    threshold = float(chdtri(max(archetypes.shape[1] - len(archetypes), 1), FALSE_ALARMS))
    archetypes, solver = map(np.ascontiguousarray, (archetypes, solver))
    return Regression(archetypes, reducer, from_reduced, root, solver, threshold, _padded(4, archetypes.shape[1]))


def _padded(rows: int, channels: int) -> Array:
    """Zeros whose rows are whole, aligned vectors, so that no loop over one ends number by number."""
    width = -(-channels // 32) * 32
    room = np.zeros(rows * width + 16, "f4")
    return room[-room.ctypes.data % 64 // 4 :][: rows * width].reshape(rows, width)


def with_archetype(regression: Regression, spectrum: Array) -> Array:
    """The archetypes and one more. When they are too many, the one that the others best predict gives way."""
    archetypes = regression.archetypes
    if len(archetypes) >= min(_MOST_ARCHETYPES, archetypes.shape[1] // 2):
        archetypes = np.delete(archetypes, np.argmax((regression.solver**2).sum(axis=1)), axis=0)
    return np.vstack([archetypes, spectrum])


def archetype_deviations(regression: Regression, covariance: Array, noise: float) -> Array:
    """Equation C.4: the deviation (component, channel) of the spectra."""
    back = np.linalg.pinv(regression.archetypes @ regression.reducer.T, rcond=1e-6) @ regression.archetypes
    # A row of the reducer scales the noise by its norm.
    gains = ((back * np.linalg.norm(regression.reducer, axis=1, keepdims=True)) ** 2).sum(axis=0)
    return np.sqrt(noise * (np.outer(np.diag(covariance), gains) + 1))


@inner
def _is_outside(spectrum: Array, regression: Regression, noise: float, weights: Array, left: Array) -> bool:
    """Whether a spectrum lies outside the archetypes' span, allowing for their own noise (Algorithm 4)."""
    for j in range(len(left)):
        left[j] = spectrum[j]
    leave_residual(regression.solver, regression.archetypes, left, weights)
    inflation, total = 1.0, 0.0
    for k in range(len(weights)):
        inflation += weights[k] ** 2
    for j in range(len(left)):
        total += left[j] * left[j]
    return total >= regression.threshold * max(noise * inflation, noise_variance(left))


@inner
def _regress(estimate: Array, regression: Regression, spectrum: Array, weights: Array) -> None:
    """Algorithm 3 for one component. It starts from zero each time, since warm starts drift."""
    work, zero = regression.work, np.float32(0)
    pull, multiplier, mixed, fixed = work[0], work[1], work[2], work[3]
    for j in range(len(spectrum)):
        spectrum[j] = pull[j] = multiplier[j] = 0.0
    add_curves(regression.from_reduced, estimate, spectrum)
    for j in range(len(spectrum)):
        fixed[j] = spectrum[j]
    for _ in range(ADMM_STEPS):
        analyse(regression.root, pull, weights)
        for j in range(len(pull)):
            mixed[j] = fixed[j]
        add_curves(regression.root, weights, mixed)
        for j in range(len(pull)):
            shifted = mixed[j] - multiplier[j]
            multiplier[j] = -shifted if shifted < 0 else zero
            pull[j] = abs(shifted)  # U + multiplier
    for j in range(len(spectrum)):
        spectrum[j] = mixed[j]


@kernel
def filter_archetypes(
    batch: Array,
    spectra: Array,
    covariance: Array,
    drift: float,
    scratch: Scratch,
    surprise: Array,
    listening: bool,
    out: Array,
    surprising: Array,
    regression: Regression,
    noise: float,
    first_is_tracked: bool,
) -> tuple[int, bool]:
    """As `filter_direct`, but also stops before a spectrum that must first become an archetype."""
    size = len(regression.reducer)
    mean, reduced, residual = np.empty((len(spectra), size)), np.empty(size), np.empty(size)
    weights, left = np.empty(len(regression.archetypes), np.float32), np.empty(batch.shape[1], np.float32)
    amounts = np.empty(len(weights))
    for row in range(len(batch)):
        if (row or not first_is_tracked) and _is_outside(batch[row], regression, noise, amounts, left):
            return row, False
        surprising[row] = is_surprising(unmix_one(batch[row], spectra, scratch, out[row]), surprise)
        analyse(regression.reducer, batch[row], reduced)
        for k in range(len(spectra)):
            analyse(regression.reducer, spectra[k], mean[k])
        innovation(reduced, mean, out[row], scratch, residual)
        update(mean, covariance, out[row], residual, drift, scratch.gain)
        for k in range(len(spectra)):
            _regress(mean[k], regression, spectra[k], weights)
        if listening and is_alarmed(surprise):
            return row + 1, True
    return len(batch), False
