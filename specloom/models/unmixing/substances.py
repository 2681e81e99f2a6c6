"""From the forms to the substances: their whole spectra, their variants, and which of them are rare."""

from dataclasses import replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.models.unmixing.counting import Count, Problem
from specloom.models.unmixing.mixture import Mixture
from specloom.models.unmixing.model import Unmixing
from specloom.models.unmixing.resolving import Forms
from specloom.models.unmixing.shifts import with_shifts
from specloom.models.unmixing.solution import Solution
from specloom.models.unmixing.variants import Grouping
from specloom.models.unmixing.whole_spectra import whole_spectra


def refine(shared: tuple[Problem, Forms], _: None = None) -> Solution:
    problem, forms = shared
    solution, sampled = restored(problem, forms), problem.sampled
    if forms.has_variants:  # forms get equal integrated signals, so that their amounts can be added
        solution = solution.scaled(np.arange(len(forms.groups)), 1 / np.abs(solution.model.spectra).sum(axis=1))
        totals = sampled.sample.mean(solution.model.mixture.free_amounts(sampled.sample))
        solution = solution.merged(Grouping.by_totals(forms.groups, totals), sampled.space)
    return with_shifts(solution, forms.count.artefacts, sampled)


def restored(problem: Problem, forms: Forms) -> Solution:
    """With each form as a component."""
    mixture, gain = problem.with_rarity(forms.mixture), forms.count.gain
    spectra, errors = whole_spectra(mixture, problem.sampled)
    spectra = spectra if gain is None else spectra / (1 + gain)
    model = model_of(problem, forms.count, mixture, np.maximum(spectra, 0) if mixture.nonnegative else spectra)
    return Solution(replace(model, matrix=forms.matrix), is_of_substances=True, errors=errors)


def model_of(problem: Problem, count: Count, mixture: Mixture, spectra: Array) -> Unmixing:
    subspace = problem.sampled.subspace
    artefacts, variations = (
        rows / subspace.weights if len(rows) else None for rows in (count.artefacts, count.variations)
    )
    model = Unmixing(subspace.chain, subspace, mixture, spectra, problem.form, gain=count.gain)
    return replace(model, artefacts=artefacts, variations=variations, of_crystals=count.of_crystals)
