"""Classical MCR-ALS, for matching earlier work. A large map is resolved on a sample, and then fitted tile by tile."""

from dataclasses import dataclass, replace

import numpy as np

from specloom.geometry.coordinates import Array
from specloom.kernels.unmixing.detector import fringe_scores
from specloom.kernels.unmixing.mcr import Resolved, mcr_als, purest_rows
from specloom.kernels.unmixing.substances import Substances, find_substances
from specloom.models.passes import Passes
from specloom.models.unmixing.mixture import least_squares
from specloom.models.unmixing.model import Unmixing
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.settings import Mcr, Unmix
from specloom.models.unmixing.solution import Amounts, Solution, normalised
from specloom.models.unmixing.supplied import KnownSpectra

_MOST_SPECTRA = 2000  # in the iterations, unless the order of all of them matters


@dataclass(frozen=True)
class _Found:
    resolved: Resolved
    vertices: Array  # (component, pc)
    unconverged: int  # baselines that stopped at their iteration limit


def fit_mcr(
    sampled: SampledMap, unmix: Unmix, settings: Mcr, passes: Passes, known: KnownSpectra | None = None
) -> Solution:
    subspace, chain = sampled.subspace, sampled.subspace.chain
    settings = settings.model_copy(update={"closure": settings.closure or unmix.sum_to_one})
    known = known or KnownSpectra(np.zeros((0, len(chain.axis))), ())
    count = unmix.count or (None if subspace.keeps_variation else len(subspace.basis))
    found = passes.once("mcr", "Alternating least squares", _resolve, (sampled, settings, known.spectra, count))

    resolved, warnings = found.resolved, chain.unconverged_warnings(found.unconverged, "spectra")
    if not resolved.converged:
        warnings.append(f"MCR-ALS stopped at its limit of {settings.iterations} rounds. Raise mcr.iterations.")
    nonnegative = unmix.nonnegative or settings.nonnegative in ("both", "concentrations")
    mixture = replace(
        least_squares(found.vertices, sampled.space), nonnegative=nonnegative, sum_to_one=settings.closure
    )
    model = Unmixing(chain, subspace, mixture, resolved.spectra, names=known.names)
    solution = Solution(model, warnings, profiles=resolved.concentrations if settings.unimodal else None)
    if not (known.names or settings.closure or settings.unimodal):
        return normalised(solution, sampled, passes)
    # Known spectra stay first and keep their scale. Under closure, all keep theirs.
    amounts, is_known = Amounts.of(resolved.concentrations), np.arange(len(resolved.spectra)) < len(known.names)
    order = np.argsort(np.where(is_known, -np.inf, -amounts.signal(resolved.spectra)), kind="stable")
    scale = np.where(is_known | settings.closure | (amounts.highest <= 0), 1, amounts.highest)
    return solution.scaled(order, scale[order])


def _resolve(shared: tuple[SampledMap, Mcr, Array, int | None], _: None) -> _Found:
    sampled, settings, known, count = shared
    sample, space, subspace = sampled.sample, sampled.space, sampled.subspace

    def scores_of(spectra: Array) -> Array:
        return space.projected(spectra) @ space.frame.T

    if count is None:
        substances = find_substances(
            sample, space, fringe_scores(None, space), None, sampled.clean_gap, Substances.none(space)
        )
        count = max(len(substances.spectra), len(known))
    purest = purest_rows(sample.scores, count - len(known), scores_of(known))
    step = 1 if settings.unimodal else -(-len(sample.scores) // _MOST_SPECTRA)
    rows = np.union1d(np.arange(0, len(sample.scores), step), purest).astype(int)
    data, unconverged = subspace.chain.baseline_free(sample.scores[rows] @ space.basis)
    start = np.vstack([known, data[np.searchsorted(rows, purest)]])
    signs = (settings.nonnegative in ("both", "concentrations"), settings.nonnegative in ("both", "spectra"))
    limits = (settings.tolerance, settings.iterations)
    resolved = mcr_als(data, start, len(known), signs, settings.closure, settings.unimodal, *limits)
    return _Found(resolved, scores_of(resolved.spectra), unconverged)
