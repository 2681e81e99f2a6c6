"""Unmixing by bounding hyperplanes: of substances with their variation, or of plain linear components."""

from dataclasses import replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.detector import find_gain
from specloom.kernels.unmixing.one_sided import one_sided_vertices
from specloom.models.passes import Passes
from specloom.models.unmixing import doubts
from specloom.models.unmixing.choice import choose_form
from specloom.models.unmixing.counting import Problem
from specloom.models.unmixing.given import fit_given
from specloom.models.unmixing.hyperplanes import linear_vertices
from specloom.models.unmixing.leftovers import with_leftovers
from specloom.models.unmixing.maps import MapTotals, Outputs, make_maps
from specloom.models.unmixing.mixture import least_squares
from specloom.models.unmixing.model import Unmixing
from specloom.models.unmixing.phases import refine_phases
from specloom.models.unmixing.resolving import resolve
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.settings import Unmix
from specloom.models.unmixing.solution import Solution, normalised
from specloom.models.unmixing.steadiness import measure_steadiness
from specloom.models.unmixing.substances import refine
from specloom.models.unmixing.supplied import FixedSpectra
from specloom.preprocessing.chain import Chain


def fit_unmixing(sampled: SampledMap, settings: Unmix, passes: Passes, fixed: FixedSpectra | None = None) -> Solution:
    subspace = sampled.subspace
    form = choose_form(settings, fixed, subspace.is_continuum or subspace.chain.is_signed)
    problem = Problem(sampled, settings, form, find_gain(sampled.sample, sampled.space))
    constraints = settings.nonnegative, settings.sum_to_one
    if fixed:
        return fit_given(problem, fixed, passes).constrained(*constraints)
    solution = _linear(problem, passes) if problem.form == "linear" else _substances(problem, passes)
    return normalised(solution.constrained(*constraints), sampled, passes)


def examined(solution: Solution, sampled: SampledMap, passes: Passes, outputs: Outputs) -> tuple[Solution, MapTotals]:
    """Apply a solution to its whole map, and add to it the misfit and the doubts which that shows."""
    totals = make_maps(solution, sampled, passes, outputs)
    warnings = solution.warnings + doubts.about_components(solution, totals)
    return replace(solution, model=replace(solution.model, misfit=totals.misfit), warnings=warnings), totals


def _linear(problem: Problem, passes: Passes) -> Solution:
    """One component for each principal component."""
    sampled, space, subspace = problem.sampled, problem.sampled.space, problem.sampled.subspace
    if problem.settings.fit == "one-sided":
        fitted = passes.once("one-sided", "Fitting the bounds", _one_sided, sampled.sample.scores)
        mixing, settled = fitted["vertices"], bool(fitted["converged"])
    else:
        mixing, settled = linear_vertices(sampled, passes)
    mixture = least_squares(np.eye(len(space.basis)), space).mixed(mixing, space)
    spectra = mixture.vertices @ space.basis
    if len(subspace.chain.smooth_curves):
        spectra = passes.once("restored", "Restoring the spectra", _restore, (subspace.chain, spectra))["spectra"]
    warnings = doubts.about_cone(settled) + doubts.about_form(problem)
    steadiness = measure_steadiness(problem, mixture, passes) if problem.settings.fit == "facets" else None
    return Solution(Unmixing(subspace.chain, subspace, mixture, spectra), warnings, steadiness=steadiness)


def _substances(problem: Problem, passes: Passes) -> Solution:
    forms, substances = resolve(problem, passes)
    is_split = problem.form == "phases"
    solution = passes.once("refine", "Restoring the spectra", refine_phases if is_split else refine, (problem, forms))
    mixture, above_noise = solution.model.mixture, problem.sampled.subspace.above_noise
    if not (problem.settings.count or (forms.count.has_bands and above_noise)):
        return replace(solution, warnings=doubts.about_no_bands(above_noise), is_of_substances=False, errors=None)
    missing = (problem.settings.count or 0) - len(mixture.vertices)
    warnings = doubts.about_count(problem, forms, substances, missing) + doubts.about_variants(problem, forms)
    warnings += doubts.about_drift(solution)
    # A solution under non-negativity owes the cone only its start.
    solution = replace(solution, warnings=warnings + doubts.about_cone(forms.settled or mixture.nonnegative))
    if missing > 0:
        return with_leftovers(solution, missing, problem.sampled)
    return solution if is_split else replace(solution, steadiness=measure_steadiness(problem, mixture, passes))


def _one_sided(scores: Array, _: None) -> dict[str, Array]:
    vertices, converged = one_sided_vertices(scores)
    return {"vertices": vertices, "converged": np.array(converged)}


def _restore(shared: tuple[Chain, Array], _: None) -> dict[str, Array]:
    chain, spectra = shared
    return {"spectra": chain.restored(spectra)}
