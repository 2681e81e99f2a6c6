"""Giving the components' spectra back the smooth part that the baseline projected out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.smooth_part import smooth_parts
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.sampling import SampledMap

_FEWEST_FOR_NOISE = 8  # spectra; in fewer, noise cannot be told from signal
# Where the amounts add up to the same everywhere, a steady background cannot be told from theirs. This leaves it with
# them unless that sum varies by more than about 5%, which is the ridge's root.
_STEADY_RIDGE = 0.003


@dataclass(frozen=True)
class ExpectedErrors:
    smooth_part: Array  # (component,) in degrees
    noise: Array  # (component,) in degrees
    stray_background: float  # the share of the background's norm that does not follow the concentrations

    def reordered(self, order: Array) -> Self:
        return replace(self, smooth_part=self.smooth_part[order], noise=self.noise[order])

    def averaged(self, means: Array) -> Self:
        return replace(self, smooth_part=means @ self.smooth_part, noise=means @ self.noise)


def whole_spectra(mixture: Mixture, sampled: SampledMap) -> tuple[Array, ExpectedErrors | None]:
    """The errors are known only if a smooth part was projected out."""
    sample, space = sampled.sample, sampled.space
    projected = mixture.vertices @ space.basis
    if not len(space.smooth_curves):
        return projected, None
    amounts = replace(mixture, nonnegative=False).solve(sample)[0]
    weights = sample.stands_for / np.maximum(sample.noise_level, 0.5)
    regressed, left, variances = _regression(amounts, sample.background, weights, _STEADY_RIDGE)
    noise, scatter = space.noise.mean() * variances * weights.mean(), (left.T * weights) @ left
    spectra, errors = smooth_parts(projected, space.smooth_curves, space.axis, regressed, scatter, noise)
    _, left, variances = _regression(amounts, sample.background, weights, np.inf)
    # A component that few pixels hold keeps much of their noise in its spectrum.
    ripple = np.sqrt(np.sum(space.noise / space.weights**2) * variances) / np.linalg.norm(spectra, axis=1)
    ripple *= len(amounts) >= _FEWEST_FOR_NOISE
    stray = np.sqrt(weights @ (left**2).sum(axis=1) / max(weights @ (sample.background**2).sum(axis=1), 1e-300))
    return spectra, ExpectedErrors(errors, np.degrees(ripple), float(stray))


def _regression(amounts: Array, background: Array, weights: Array, ridge: float) -> tuple[Array, Array, Array]:
    """The background that goes with each component, what is left, and the variance of the first under unit noise.

    A part that is the same in all spectra is fitted too, and held down by `ridge`.
    """
    share = 1 - np.sqrt(1 - 1 / (1 + ridge))  # taking this much of the means off is the same as that fit
    amounts, background = (rows - share * np.average(rows, 0, weights) for rows in (amounts, background))
    inverse = np.linalg.pinv((amounts.T * weights) @ amounts, hermitian=True)
    regressed = inverse @ (amounts.T * weights) @ background
    return regressed, background - amounts @ regressed, np.diag(inverse)
