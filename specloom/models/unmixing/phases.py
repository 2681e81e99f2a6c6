"""Two components for each substance whose bands shift: one at each end of its range."""

from dataclasses import replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.variation import shift_filter
from specloom.models.unmixing.counting import Problem
from specloom.models.unmixing.mixture import Mixture, deviations_of
from specloom.models.unmixing.resolving import Forms
from specloom.models.unmixing.shifts import drift_and_shifts
from specloom.models.unmixing.solution import Solution
from specloom.models.unmixing.substances import restored

_LEAST_SPLIT = 0.25  # channels between two phases; nearer ones differ by under 3°


def refine_phases(shared: tuple[Problem, Forms], _: None = None) -> Solution:
    problem, forms = shared
    shifts = shift_filter(forms.mixture.vertices, forms.count.artefacts, problem.sampled.space)
    drift, own_shifts, weights = drift_and_shifts(mixture := replace(forms.mixture, shifts=shifts), problem.sampled)
    mixture, parents = _split(problem, mixture, own_shifts, weights)
    solution = restored(problem, replace(forms, mixture=mixture))
    return replace(solution, model=replace(solution.model, parents=parents), drift=drift or None)


def _split(problem: Problem, mixture: Mixture, shifts: Array, weights: Array) -> tuple[Mixture, Array]:
    """Also the substance of each phase."""
    sample, space, count = problem.sampled.sample, problem.sampled.space, len(mixture.vertices)
    ends = np.zeros((count, 2))
    for k in np.flatnonzero(weights.any(axis=0)):
        strong = weights[:, k] > 0.2 * weights[:, k].max()
        ends[k] = np.quantile(shifts[strong, k], [0.02, 0.98])
    ranges = ends[:, 1] - ends[:, 0]
    clear = ranges > np.maximum(_LEAST_SPLIT * space.channel_step, 20 * deviations_of(mixture.shifts, space))
    most = (problem.settings.count or 2 * count) - count
    split = [k for k in np.argsort(-ranges).tolist() if clear[k]][:most]
    upper = (mixture.shifts - ends[:, 0] * mixture.amounts)[:, split] / ranges[split]
    amounts = np.hstack([mixture.amounts, upper])
    amounts[:, split] -= upper
    scores, root = mixture.without_fringes(sample), np.sqrt(sample.stands_for)[:, None]
    vertices = np.linalg.lstsq(root * (scores @ amounts), root * scores)[0]
    parents = np.array([*range(count), *split])
    phases = replace(mixture, vertices=vertices, amounts=amounts, shifts=0 * amounts, rarity=np.zeros(len(parents)))
    return replace(phases, deviations=deviations_of(amounts, space)).peaking_at_one(sample), parents
