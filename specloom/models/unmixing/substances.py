"""From the forms to the substances: their own spectra, their shifts, and which of them are rare."""

from dataclasses import replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.drift import Drift, find_drift
from specloom.kernels.unmixing.variation import shift_filter
from specloom.models.unmixing.counting import Problem
from specloom.models.unmixing.mixture import Mixture, deviations_of
from specloom.models.unmixing.model import Unmixing
from specloom.models.unmixing.purifying import peaking_at_one, with_rarity
from specloom.models.unmixing.resolving import Forms
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.solution import Solution
from specloom.models.unmixing.variants import Grouping
from specloom.models.unmixing.whole_spectra import whole_spectra

_LEAST_DRIFT = 0.03  # channels, as a deviation over the map
_LEAST_SPLIT = 0.25  # channels between two phases


def refine(shared: tuple[Problem, Forms], _: None = None) -> Solution:
    problem, forms = shared
    sampled, fixed, count, space = problem.sampled, problem.fixed, forms.count, problem.sampled.space
    mixture, parents, errors = forms.mixture, fixed.parents if fixed else None, None
    if problem.form == "phases":
        mixture = replace(mixture, shifts=shift_filter(mixture.vertices, count.artefacts, space))
        drift, shifts, weights = _drift_and_shifts(mixture, sampled)
        if not fixed:
            mixture, parents = _split_phases(problem, mixture, shifts, weights)
    may_be_rare = not fixed or (fixed.was_rare is not None and fixed.was_rare)
    if not problem.settings.sum_to_one:
        mixture = with_rarity(mixture, sampled.sample, may_be_rare)
    if fixed:
        spectra = fixed.spectra
    else:
        spectra, errors = whole_spectra(mixture, sampled)
        spectra = spectra if count.gain is None else spectra / (1 + count.gain)
        spectra = np.maximum(spectra, 0) if mixture.nonnegative else spectra
    model = Unmixing(
        sampled.subspace.chain,
        sampled.subspace,
        mixture,
        spectra,
        problem.form,
        gain=count.gain,
        artefacts=count.artefacts / space.weights if len(count.artefacts) else None,
        variations=count.variations / space.weights if len(count.variations) else None,
        matrix=fixed.matrix if fixed else forms.matrix,
        parents=parents,
        of_crystals=count.of_crystals,
    )
    solution = Solution(model, is_of_substances=not fixed, errors=errors)
    if fixed and fixed.grouping:
        solution = solution.merged(fixed.grouping, space)
    elif forms.substances < len(forms.groups):
        solution = _with_variants(solution, forms.groups, sampled)
    if problem.form != "phases":
        solution = _with_shifts(solution, count.artefacts, sampled)
        drift = _drift_and_shifts(solution.model.mixture, sampled)[0]
    return replace(solution, drift=drift if drift.span else None)


def _with_variants(solution: Solution, groups: Array, sampled: SampledMap) -> Solution:
    """Forms get equal integrated signals first, so that their amounts can be added."""
    solution = solution.scaled(np.arange(len(groups)), 1 / np.abs(solution.model.spectra).sum(axis=1))
    totals = sampled.sample.mean(solution.model.mixture.free_amounts(sampled.sample))
    return solution.merged(Grouping.by_totals(groups, totals), sampled.space)


def _with_shifts(solution: Solution, artefacts: Array, sampled: SampledMap) -> Solution:
    mixture, variants, beside = solution.model.mixture, solution.model.variants, artefacts
    if variants:  # a change of orientation is no shift
        beside = np.vstack([artefacts, (variants.vertices - mixture.vertices[variants.of]) @ sampled.space.frame])
    return solution.with_mixture(replace(mixture, shifts=shift_filter(mixture.vertices, beside, sampled.space)))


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
