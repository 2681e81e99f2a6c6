"""The detector's gain: etalon fringes and uneven pixels.

They multiply the fluorescence, so they survive the baseline as `gain * background`, which is linear in each
spectrum's smooth coefficients. The gain is fitted by generalised least squares, in turns with the covariance of what
it leaves. That covariance is large along the substances' spectra, so they hardly disturb the fit.
"""

import numpy as np
import scipy

from specloom.kernels.jit import Array
from specloom.kernels.unmixing.sample import BAND_LIKE, Sample, Space, skewness

_USUAL_GAIN = 0.03  # the deviation expected of it, which holds it at 0 where the background says nothing
_LEAST_EVIDENCE = 0.3  # the fall in the log-determinant of the scores' covariance
_ROUNDS = 12
_FEWEST_CHANNELS = 64  # in fewer, a ripple cannot be told from bands
_FEWEST_SPECTRA = 2  # for each smooth curve, or the background alone could describe any scores


def find_gain(sample: Sample, space: Space) -> Array | None:
    """Each channel's relative departure from a smooth response, or None if the data show none."""
    if (
        len(space.smooth_curves) == 0
        or len(space.axis) < _FEWEST_CHANNELS
        or len(sample.scores) < _FEWEST_SPECTRA * len(space.smooth_curves)
    ):
        return None
    share = sample.stands_for / np.maximum(sample.noise_level, 0.5)
    share /= share.sum()
    scores, background = (
        (part - share @ part) * np.sqrt(share)[:, None] for part in (sample.scores, sample.background)
    )
    # The independent ways in which the background varies, as curves of their own typical size.
    mixes, strength, directions = np.linalg.svd(background, full_matrices=False)
    kept = strength > 1e-3 * strength[0]
    curves, mixes = (strength[kept, None] * directions[kept]) @ space.smooth_curves, mixes[:, kept]
    power, noise = (curves**2).sum(axis=0), float(space.noise.mean())
    if not kept.any() or _USUAL_GAIN**2 * power.sum() < noise:  # it could not show
        return None

    total, cross = scores.T @ scores, mixes.T @ scores
    ridge, gain, left = noise / len(scores) / _USUAL_GAIN**2 + 1e-5 * power, np.zeros(len(power)), total
    for _ in range(_ROUNDS):
        variances, axes = np.linalg.eigh(left)
        precision = (axes * (noise / np.maximum(variances, noise))) @ axes.T
        gain = _solve(curves, cross, precision, ridge, space, gain)
        fitted = space.projected(curves * gain) @ space.frame.T
        left = total - cross.T @ fitted - fitted.T @ cross + fitted.T @ fitted

    before, after = (np.log(np.maximum(np.linalg.eigvalsh(c), noise)).sum() for c in (total, left))
    pattern = space.projected(gain * np.sqrt(power)) / space.weights
    # A weak spectrum on its own fluorescence follows the background too, but it has bands.
    return gain if before - after > _LEAST_EVIDENCE and skewness(pattern) < BAND_LIKE else None


def fringe_scores(gain: Array | None, space: Space) -> Array:
    """The matrix (curve, pc) that turns a spectrum's background into the scores of its fringes."""
    if gain is None:
        return np.zeros((len(space.smooth_curves), len(space.basis)))
    return space.projected(space.smooth_curves * gain) @ space.frame.T


def _solve(curves: Array, cross: Array, precision: Array, ridge: Array, space: Space, start: Array) -> Array:
    """The normal equations have a row for each channel, so they are solved by conjugate gradients."""
    discount = np.eye(len(precision)) - precision

    def back(spectra: Array) -> Array:
        weighted = spectra * space.weights
        return (curves * (weighted - (weighted @ space.smooth_curves.T) @ space.smooth_curves)).sum(axis=0)

    def normal(gain: Array) -> Array:
        fringes = space.projected(curves * gain)
        return back(fringes - (fringes @ space.frame.T) @ discount @ space.frame) + ridge * gain

    shape, diagonal = (len(start), len(start)), (curves**2).sum(axis=0) * space.weights**2 + ridge
    sparse, right = scipy.sparse.linalg, back(cross @ precision @ space.frame)
    scaling = sparse.LinearOperator(shape, lambda values: values / diagonal)
    return sparse.cg(sparse.LinearOperator(shape, normal), right, start, rtol=1e-5, maxiter=200, M=scaling)[0]
