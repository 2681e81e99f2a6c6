"""Giving the components' spectra back the smooth part that the baseline projected out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.smooth_part import smooth_parts
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.sampling import SampledMap

_FEWEST_FOR_NOISE = 8  # spectra; in fewer, noise cannot be told from signal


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
    inverse = np.linalg.pinv((amounts.T * weights) @ amounts, hermitian=True)
    regressed = inverse @ (amounts.T * weights) @ sample.background
    left = sample.background - amounts @ regressed
    noise = space.noise.mean() * np.diag(inverse) * weights.mean()
    scatter = (left.T * weights) @ left
    spectra, errors = smooth_parts(projected, space.smooth_curves, space.axis, regressed, scatter, noise)
    # A component that few pixels hold keeps much of their noise in its spectrum.
    ripple = np.sqrt(np.sum(space.noise / space.weights**2) * np.diag(inverse)) / np.linalg.norm(spectra, axis=1)
    ripple *= len(amounts) >= _FEWEST_FOR_NOISE
    stray = np.sqrt(weights @ (left**2).sum(axis=1) / max(weights @ (sample.background**2).sum(axis=1), 1e-300))
    return spectra, ExpectedErrors(errors, np.degrees(ripple), float(stray))
