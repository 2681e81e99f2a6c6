"""The default method from start to end, in one process and with no file."""

from dataclasses import replace
from typing import Any, cast

from specloom.models.passes import Passes
from specloom.models.subspace.checking import CrossProducts, Gather
from specloom.models.subspace.estimate import Estimate
from specloom.models.subspace.fitting import check_size, fit_subspace
from specloom.models.subspace.model import Subspace
from specloom.models.subspace.request import Request
from specloom.models.subspace.scores import Scores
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

    def __init__(self, cube: CleanedCube, passes: Passes, curves: int) -> None:
        self.cube, self.passes, self.curves = cube, passes, curves

    def score_all(self, step: str, estimate: Estimate, gather: Gather | None = None) -> CrossProducts:
        cube, subspace = self.cube, estimate.subspace
        self.scores = Scores.in_memory(cube.geometry.shape, len(subspace.basis), self.curves)
        self.totals = self.passes.total(step, "Scoring", self._score, (subspace, gather), range(len(cube.grid)))
        return cast(CrossProducts, self.totals.get("gathered"))

    def _score(self, shared: tuple[Subspace, Gather | None], index: int) -> dict[str, Any]:
        (subspace, gather), block = shared, self.cube.grid[index]
        self.scores.write(block, scored := subspace.apply(self.cube.recorded(block)))
        gathered = {"gathered": gather(index, scored)} if gather else {}
        return {"sums": scored.sums(), "unconverged": scored.unconverged} | gathered


def score_in_memory(
    cube: CleanedCube, request: Request, passes: Passes, background: bool = True
) -> tuple[ScoredMap, list[str]]:
    """The subspace with every spectrum's scores, and the doubts about it."""
    check_size(cube, request.components)
    scoring = _Scoring(cube, passes, len(cube.chain.smooth_curves) * background)
    estimate = fit_subspace(cube, request, passes, scoring.score_all)
    if not estimate.subspace.sampled:  # or else the check of the sample has scored them
        scoring.score_all("scores", estimate)
    sums, unconverged = scoring.totals["sums"], scoring.totals["unconverged"]
    scored = ScoredMap(
        estimate.subspace, scoring.scores, cube.geometry, sums.count, sums.mean_power, sums.typical_remainder
    )
    masked = masked_warnings(cube.geometry.count - sums.count, cube.geometry.count)
    return scored, estimate.warnings + masked + cube.chain.unconverged_warnings(unconverged, "spectra")


def unmix_in_memory(cube: CleanedCube, recipe: Recipe, passes: Passes, fixed: FixedSpectra | None = None) -> Solution:
    scored, warnings = score_in_memory(cube, subspace_request(recipe.reduce, recipe.unmix, cube.chain, fixed), passes)
    sampled = draw_sample(scored, recipe.seed, passes)
    solution = examined(fit_unmixing(sampled, recipe.unmix, passes, fixed), sampled, passes, Outputs())[0]
    return replace(solution, warnings=warnings + solution.warnings)
