"""Fitting given spectra. Only what lies beside them is found: the detector's patterns, shifts and drift."""

from dataclasses import replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.detector import fringe_scores
from specloom.kernels.unmixing.sample import Sample, Space
from specloom.kernels.unmixing.substances import Substances, find_substances
from specloom.kernels.unmixing.variation import PATTERNS
from specloom.models.passes import Passes
from specloom.models.unmixing import doubts
from specloom.models.unmixing.counting import Count, Problem
from specloom.models.unmixing.mixture import least_squares
from specloom.models.unmixing.model import Unmixing
from specloom.models.unmixing.shifts import with_shifts
from specloom.models.unmixing.solution import Solution
from specloom.models.unmixing.substances import model_of
from specloom.models.unmixing.supplied import FixedSpectra

_UNEXPLAINED = "The data hold signal that the fixed spectra do not explain. See the residual map."


def fit_given(problem: Problem, fixed: FixedSpectra, passes: Passes) -> Solution:
    """The spectra keep their order and scale, so that maps can be compared."""
    space, subspace = problem.sampled.space, problem.sampled.subspace
    if problem.form == "linear":
        mixture = least_squares(fixed.fitted @ space.basis.T, space)
        solution = Solution(Unmixing(subspace.chain, subspace, mixture, fixed.spectra)).merged(fixed.grouping, space)
    else:
        solution = passes.once("given", "Fitting the given spectra", _with_variation, (problem, fixed))
    solution = solution.constrained(fixed.nonnegative, fixed.sum_to_one)
    return replace(solution, model=replace(solution.model, names=fixed.names), bands=fixed.bands)


def _with_variation(shared: tuple[Problem, FixedSpectra], _: None) -> Solution:
    problem, fixed = shared
    count, sampled = _count_beside(fixed, problem), problem.sampled
    model = model_of(problem, count, problem.with_rarity(count.mixture(sampled), fixed.was_rare), fixed.spectra)
    solution = Solution(replace(model, matrix=fixed.matrix, parents=fixed.parents))
    solution = with_shifts(solution.merged(fixed.grouping, sampled.space), count.artefacts, sampled)
    return replace(solution, warnings=[_UNEXPLAINED] * bool(count.leaves_more) + doubts.about_drift(solution))


def _count_beside(fixed: FixedSpectra, problem: Problem) -> Count:
    sample, space = problem.sampled.sample, problem.sampled.space
    known = Substances(
        fixed.fitted @ space.basis.T,
        space.projected(fixed.variations),
        space.projected(fixed.artefacts),
        of_crystals=fixed.of_crystals,
    )
    # A small map measures the fringes poorly, and those that came with the spectra may be another detector's.
    root = known.regression(space).misfit_root
    gain = min(problem.gain, fixed.gain, key=lambda gain: _misfit(gain, root, sample, space))
    clean_gap, by_band = problem.sampled.clean_gap, problem.form != "phases"
    found = find_substances(sample, space, fringe_scores(gain, space), None, clean_gap, known, by_band)
    count = Count.of(found, gain, space)
    if fixed.parents is None:
        return count
    # The shift between two phases is their amounts, and no variation.
    split = np.flatnonzero(np.bincount(fixed.parents)[fixed.parents] > 1)
    return replace(count, patterns=np.delete(count.patterns, PATTERNS * split, axis=0))


def _misfit(gain: Array | None, misfit_root: Array, sample: Sample, space: Space) -> float:
    scores = sample.scores - sample.background @ fringe_scores(gain, space)
    return float(sample.mean(((scores @ misfit_root) ** 2).sum(axis=1)))
