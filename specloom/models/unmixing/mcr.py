"""Classical MCR-ALS, for matching earlier work. A large map is resolved on a sample, and then fitted tile by tile."""

from dataclasses import replace

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.kernels.unmixing.detector import fringe_scores
from specloom.kernels.unmixing.mcr import mcr_als, purest_rows
from specloom.kernels.unmixing.substances import find_substances
from specloom.models.unmixing import doubts
from specloom.models.unmixing.maps import Solution, contributions, normalise, statistics, write_maps
from specloom.models.unmixing.mixture import plain_model
from specloom.models.unmixing.sampling import Drawn, draw_sample
from specloom.preprocessing.chain import baseline_warnings, lift_to_zero
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array
from specloom.tasks.unmix import Mcr

_MOST_SPECTRA = 2000  # in the iterations, unless the order of all of them matters


def run(job: Job) -> Outcome:
    plan, drawn, reduce = job.plan, draw_sample(job), job.summary("reduce")
    settings, asked = plan.recipe.mcr, plan.recipe.unmix
    settings = settings.model_copy(update={"closure": settings.closure or asked.sum_to_one})
    known = plan.inputs.get("known", np.zeros((0, len(plan.axis))))
    count = asked.components if asked.components != "auto" else None if reduce["is_wide"] else reduce["components"]
    shared = (drawn, settings, plan.preprocessing.removed, known, count, reduce["clean_gap"])
    found = job.once("mcr", "Alternating least squares", _resolve, shared)

    is_nonnegative = asked.nonnegative or settings.nonnegative in ("both", "concentrations")
    model = replace(
        plain_model(found["vertices"], drawn.space), nonnegative=is_nonnegative, sum_to_one=settings.closure
    )
    profiles = found["concentrations"] if settings.unimodal else None
    solution = Solution(model, found["spectra"], profiles=profiles)
    if len(known) or settings.closure or settings.unimodal:
        # Known spectra stay first, and they and closure fix the scale.
        sizes, fixed = statistics(found["concentrations"]), np.arange(len(found["spectra"])) < len(known)
        order = np.argsort(np.where(fixed, -np.inf, -contributions(sizes, found["spectra"])), kind="stable")
        scale = np.where(fixed | settings.closure | (sizes["highest"] <= 0), 1, sizes["highest"])
        solution = solution.scaled(order, scale[order])
    else:
        solution = normalise(job, drawn, solution)
    summary, maps = write_maps(job, drawn, solution)
    warnings = baseline_warnings(plan.recipe, int(found["unconverged"]), "spectra")
    if not found["converged"]:
        warnings.append(f"MCR-ALS stopped at its limit of {settings.iterations} rounds. Raise mcr.iterations.")
    summary |= {"known": plan.inputs["known names"]} if len(known) else {}
    chosen = {"unmix.components": summary["components"]}
    return Outcome(summary, warnings + doubts.about_components(solution, maps, drawn.space), chosen)


def _resolve(shared: tuple[Drawn, Mcr, Array | None, Array, int | None, bool], _: None) -> BlockResult:
    drawn, settings, removed, known, count, clean_gap = shared
    sample, space = drawn.sample, drawn.space

    def scores_of(spectra: Array) -> Array:
        return space.projected(spectra) @ space.frame.T

    if count is None:
        count = max(
            len(find_substances(sample, space, fringe_scores(None, space), None, clean_gap).spectra), len(known)
        )
    purest = purest_rows(sample.scores, count - len(known), scores_of(known))
    step = 1 if settings.unimodal else -(-len(sample.scores) // _MOST_SPECTRA)
    rows = np.union1d(np.arange(0, len(sample.scores), step), purest).astype(int)
    data, unconverged = lift_to_zero(sample.scores[rows] @ space.basis, removed)
    start = np.vstack([known, data[np.searchsorted(rows, purest)]])
    signs = tuple(settings.nonnegative in ("both", part) for part in ("concentrations", "spectra"))
    resolved = mcr_als(
        data,
        start,
        len(known),
        (signs[0], signs[1]),
        settings.closure,
        settings.unimodal,
        settings.tolerance,
        settings.iterations,
    )
    return vars(resolved) | {"vertices": scores_of(resolved.spectra), "unconverged": unconverged}
