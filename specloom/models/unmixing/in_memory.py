"""The default method from start to end, in one process and with no file."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add

from specloom.models.passes import InMemory
from specloom.models.subspace.checking import CrossProducts, Gather
from specloom.models.subspace.estimate import Estimate
from specloom.models.subspace.fitting import check_size, fit_subspace
from specloom.models.subspace.model import Subspace
from specloom.models.subspace.request import Request
from specloom.models.subspace.scores import ScoredBlock, Scores, ScoreSums
from specloom.models.unmixing.choice import subspace_request
from specloom.models.unmixing.fitting import examined, fit_unmixing
from specloom.models.unmixing.maps import Outputs
from specloom.models.unmixing.sampling import ScoredMap, draw_sample
from specloom.models.unmixing.solution import Solution
from specloom.models.unmixing.supplied import FixedSpectra
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.preprocessing.masking import masked_warnings
from specloom.recipe import Recipe


class _Scoring:
    """Scores every block, and keeps the scores of the latest read."""

    def __init__(self, cube: CleanedCube) -> None:
        self.cube, self.sums, self.unconverged = cube, list[ScoreSums](), 0

    def blocks(self, subspace: Subspace) -> Iterator[ScoredBlock]:
        cube, self.sums, self.unconverged = self.cube, [], 0
        self.scores = Scores.in_memory(cube.geometry.shape, len(subspace.basis), len(cube.chain.smooth_curves))
        for block in cube.grid:
            self.scores.write(block, scored := subspace.apply(cube.recorded(block)))
            self.sums.append(scored.sums())
            self.unconverged += scored.unconverged
            yield scored

    def score_all(self, step: str, estimate: Estimate, gather: Gather) -> CrossProducts:
        return reduce(add, itertools.starmap(gather, enumerate(self.blocks(estimate.subspace))))


def score_in_memory(cube: CleanedCube, request: Request) -> tuple[ScoredMap, list[str]]:
    """The subspace with every spectrum's scores, and the doubts about it."""
    check_size(cube, request.components)
    scoring = _Scoring(cube)
    estimate = fit_subspace(cube, request, InMemory(), scoring.score_all)
    if not estimate.subspace.sampled:  # or else the check of the sample has scored them
        deque(scoring.blocks(estimate.subspace), maxlen=0)
    sums = reduce(add, scoring.sums)
    scored = ScoredMap(
        estimate.subspace, scoring.scores, cube.geometry, sums.count, sums.mean_power, sums.typical_remainder
    )
    masked = masked_warnings(cube.geometry.count - sums.count, cube.geometry.count)
    return scored, estimate.warnings + masked + cube.chain.unconverged_warnings(scoring.unconverged, "spectra")


def unmix_in_memory(cube: CleanedCube, recipe: Recipe, fixed: FixedSpectra | None = None) -> Solution:
    scored, warnings = score_in_memory(cube, subspace_request(recipe.reduce, recipe.unmix, cube.chain, fixed))
    sampled = draw_sample(scored, recipe.seed, passes := InMemory())
    solution = examined(fit_unmixing(sampled, recipe.unmix, passes, fixed), sampled, passes, Outputs())[0]
    return replace(solution, warnings=warnings + solution.warnings)
