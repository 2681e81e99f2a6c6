"""The shifts of each component's bands, and the part of them that is the instrument's drift."""

from dataclasses import replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.drift import Drift, find_drift
from specloom.kernels.unmixing.variation import shift_filter
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.solution import Solution

_LEAST_DRIFT = 0.03  # channels, as a deviation over the map. Less moves no band by a hundredth of its width


def with_shifts(solution: Solution, artefacts: Array, sampled: SampledMap) -> Solution:
    mixture, variants, beside = solution.model.mixture, solution.model.variants, artefacts
    if variants:  # a change of orientation is no shift
        beside = np.vstack([artefacts, (variants.vertices - mixture.vertices[variants.of]) @ sampled.space.frame])
    mixture = replace(mixture, shifts=shift_filter(mixture.vertices, beside, sampled.space))
    return replace(solution.with_mixture(mixture), drift=drift_and_shifts(mixture, sampled)[0] or None)


def drift_and_shifts(mixture: Mixture, sampled: SampledMap) -> tuple[Drift, Array, Array]:
    """The instrument's drift; the shifts (spectrum, component) that are left beside it; and the weight of each."""
    sample = sampled.sample
    amounts = mixture.free_amounts(sample)
    shifts, levels = mixture.shift(sample, amounts.max(axis=0)), mixture.noise_levels(sample)
    weights = np.isfinite(shifts) * (amounts / amounts.max(axis=0) / levels[:, None]) ** 2 * sample.stands_for[:, None]
    least = _LEAST_DRIFT * sampled.space.channel_step
    drift = find_drift(np.nan_to_num(shifts), weights, sample.place, sampled.geometry.shape, least)
    return drift, shifts - drift.at(sample.place)[:, None], weights
