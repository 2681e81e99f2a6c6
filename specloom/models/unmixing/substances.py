"""From the edges of the cone to the substances: their own spectra, their shifts, and which of them are rare."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.drift import Drift, find_drift
from specloom.kernels.unmixing.rare import presence
from specloom.kernels.unmixing.variation import shift_filter
from specloom.models.unmixing.counting import Count, Problem
from specloom.models.unmixing.mixture import Mixture, deviations_of
from specloom.models.unmixing.purifying import peaking_at_one, purified
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.whole_spectra import ExpectedErrors, whole_spectra

_LEAST_DRIFT = 0.03  # channels, as a deviation over the map
_LEAST_SPLIT = 0.25  # channels between two phases


@dataclass(frozen=True)
class Refined:
    mixture: Mixture
    spectra: Array  # (component, channel)
    drift: Drift
    matrix: int | None = None  # the component that is never absent, and was taken out of the others
    parents: Array | None = None  # (component,) the substance of which each is a phase
    errors: ExpectedErrors | None = None


def refine(shared: tuple[Problem, Mixture, Count], _: None = None) -> Refined:
    """Unless the spectra are fixed, each is scaled so that its amount peaks at about 1 in the sample."""
    problem, mixture, count = shared
    sampled, fixed, settings = problem.sampled, problem.fixed, problem.settings
    matrix = fixed.matrix if fixed else None
    if sampled.typical_remainder**2 > 1e-8 * sampled.subspace.eigenvalues[0]:  # or else the remainders are rounding
        mixture = replace(mixture, typical_remainder=sampled.typical_remainder)
    if not fixed:
        mixture, matrix = purified(mixture, sampled.sample, sampled.space, settings.matrix)
        mixture = peaking_at_one(mixture, sampled.sample)
    mixture = replace(mixture, shifts=shift_filter(mixture.vertices, count.artefacts, sampled.space))
    drift, shifts, weights = _drift_and_shifts(mixture, sampled)
    if fixed:
        if fixed.was_rare is not None and fixed.was_rare.any() and not settings.sum_to_one:
            mixture = _with_rarity(mixture, sampled, fixed.was_rare)
        return Refined(mixture, fixed.spectra, drift, matrix, fixed.parents)

    parents = None
    if problem.form == "phases":
        mixture, parents = _split_phases(problem, mixture, shifts, weights)
    if not settings.sum_to_one:
        mixture = _with_rarity(mixture, sampled, np.ones(len(mixture.vertices), bool))
    spectra, errors = whole_spectra(mixture, sampled)
    if count.gain is not None:
        spectra = spectra / (1 + count.gain)
    return Refined(
        mixture, np.maximum(spectra, 0) if mixture.nonnegative else spectra, drift, matrix, parents, errors
    )


def _channel_step(sampled: SampledMap) -> float:
    return float(np.median(np.diff(sampled.space.axis)))


def _drift_and_shifts(mixture: Mixture, sampled: SampledMap) -> tuple[Drift, Array, Array]:
    """The instrument's drift; the shifts (spectrum, component) that are left beside it; and the weight of each."""
    sample = sampled.sample
    amounts = mixture.free_amounts(sample)
    shifts, levels = mixture.shift(sample, amounts.max(axis=0)), mixture.noise_levels(sample)
    weights = np.isfinite(shifts) * (amounts / amounts.max(axis=0) / levels[:, None]) ** 2 * sample.stands_for[:, None]
    least = _LEAST_DRIFT * _channel_step(sampled)
    drift = find_drift(np.nan_to_num(shifts), weights, sample.place, sampled.geometry.shape, least)
    return drift, shifts - drift.at(sample.place)[:, None], weights


def _with_rarity(mixture: Mixture, sampled: SampledMap, may_be_rare: Array) -> Mixture:
    sample, pcs = sampled.sample, len(mixture.amounts)
    beside = (sample.neighbour[:, :pcs] - sample.neighbour[:, pcs:] @ mixture.fringes) @ mixture.amounts
    rarity, deviations = presence(mixture.free_amounts(sample), beside, mixture.noise_levels(sample), sample.stands_for)
    rarity = rarity * may_be_rare
    return replace(mixture, rarity=rarity, deviations=np.where(rarity > 0, deviations, mixture.deviations))


def _split_phases(problem: Problem, mixture: Mixture, shifts: Array, weights: Array) -> tuple[Mixture, Array]:
    """Make two components of each substance whose own shift varies: one at each end of its range."""
    sample, space, count = problem.sampled.sample, problem.sampled.space, len(mixture.vertices)
    ends = np.zeros((count, 2))
    for k in np.flatnonzero(weights.any(axis=0)):
        strong = weights[:, k] > 0.2 * weights[:, k].max()
        ends[k] = np.quantile(shifts[strong, k], [0.02, 0.98])
    ranges = ends[:, 1] - ends[:, 0]
    clear = ranges > np.maximum(
        _LEAST_SPLIT * _channel_step(problem.sampled), 20 * deviations_of(mixture.shifts, space)
    )
    most = problem.settings.count - count if problem.settings.count else count
    split = [k for k in np.argsort(-ranges).tolist() if clear[k]][:most]
    upper = (mixture.shifts - ends[:, 0] * mixture.amounts)[:, split] / ranges[split]
    amounts = np.hstack([mixture.amounts, upper])
    amounts[:, split] -= upper
    scores, root = mixture.without_fringes(sample), np.sqrt(sample.stands_for)[:, None]
    vertices = np.linalg.lstsq(root * (scores @ amounts), root * scores)[0]
    parents = np.array([*range(count), *split])
    phases = replace(mixture, vertices=vertices, amounts=amounts, shifts=0 * amounts, rarity=np.zeros(len(parents)))
    return peaking_at_one(replace(phases, deviations=deviations_of(amounts, space)), sample), parents
