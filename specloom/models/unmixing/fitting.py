"""Unmixing by bounding hyperplanes: of substances with their variation, or of plain linear components."""

from dataclasses import fields, replace

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.kernels.cleaning.projection import restore_spectra
from specloom.kernels.unmixing.drift import Drift
from specloom.kernels.unmixing.one_sided import one_sided_vertices
from specloom.models.unmixing import doubts
from specloom.models.unmixing.hyperplanes import find_vertices
from specloom.models.unmixing.maps import Solution, normalise, write_maps
from specloom.models.unmixing.mixture import Model, plain_model
from specloom.models.unmixing.sampling import Drawn, draw_sample
from specloom.models.unmixing.substances import Asked, count_substances, refine
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array


def run(job: Job) -> Outcome:
    drawn, settings = draw_sample(job), job.plan.recipe.unmix
    solution = _substances(job, drawn) if job.summary("reduce")["is_wide"] else _linear(job, drawn)
    model = replace(solution.model, nonnegative=solution.model.nonnegative or settings.nonnegative)
    solution = replace(solution, model=replace(model, sum_to_one=settings.sum_to_one))
    if "spectra" not in job.plan.inputs:  # fixed ones keep their order and scale, so that maps can be compared
        solution = normalise(job, drawn, solution)
    summary, maps = write_maps(job, drawn, solution)
    chosen = {"unmix.components": summary["components"]}
    return Outcome(summary, solution.warnings + doubts.about_components(solution, maps, drawn.space), chosen)


def _linear(job: Job, drawn: Drawn, count: int | None = None) -> Solution:
    """On the first `count` principal components, or on all that were kept."""
    space, removed = drawn.space, job.plan.preprocessing.removed
    if (fixed := job.plan.inputs.get("spectra")) is not None:
        return Solution(plain_model(fixed @ space.basis.T, space), fixed)
    span = plain_model(np.eye(len(space.basis))[:count], space)
    if job.plan.recipe.unmix.fit == "one-sided":
        fitted = job.once("one-sided", "Fitting the bounds", _one_sided, drawn.sample.scores)
        mixing, settled = fitted["vertices"], bool(fitted["converged"])
    else:
        mixing, settled = find_vertices(job, drawn, span)
    model = span.mixed(mixing, space)
    spectra = model.vertices @ space.basis
    if removed is not None:
        spectra = job.once("restored", "Restoring the spectra", _restore, (spectra, removed))["spectra"]
    return Solution(model, spectra, doubts.about_cone(settled))


def _substances(job: Job, drawn: Drawn) -> Solution:
    plan, space, settings = job.plan, drawn.space, job.plan.recipe.unmix
    asked = Asked(drawn, settings, plan.cube.shape, job.summary("reduce")["clean_gap"], plan.inputs.get("spectra"))
    counted = job.once("count", "Counting the substances", count_substances, asked)
    warnings = doubts.about_count(counted, asked, job.summary("reduce")["above_noise"])
    if counted["is_plain"]:
        solution = _linear(job, drawn, int(settings.components))
        return replace(solution, warnings=warnings + solution.warnings)
    model, settled = plain_model(counted["spectra"], space, counted["patterns"], counted["fringes"]), True
    if asked.fixed is None:
        guess = counted["picks"] if len(counted["picks"]) == len(model.vertices) else None
        mixing, settled = find_vertices(job, drawn, model, guess)
        model = model.mixed(mixing, space)
    refined = job.once("refine", "Purifying the spectra", refine, (asked, model, counted))
    model = _model_in(refined)
    drift = Drift([refined[f"drift_{k}"] for k in range(len(asked.shape))], asked.shape)
    marks = {"matrix": np.arange(len(model.vertices)) == refined.get("matrix")}
    return Solution(
        model,
        refined["spectra"],
        warnings + doubts.about_cone(settled or "rivals" in refined) + doubts.about_refinement(refined, drift),
        marks | {name: refined[name] for name in ("floor_error", "noise_error", "parents") if name in refined},
        is_of_substances=asked.fixed is None,
        stray_background=float(refined.get("stray_background", 0)),
        has_shifts=settings.model != "phases",
        drift=drift if drift.span else None,
        gain=counted["gain"] if len(counted["gain"]) else None,
        artefacts=counted["artefacts"] / space.weights,
    )


def _model_in(saved: BlockResult) -> Model:
    """A checkpoint gives plain numbers back as arrays of no dimensions."""
    values: BlockResult = {field.name: np.asarray(saved[field.name]) for field in fields(Model)}
    return Model(**{name: value if value.ndim else value.item() for name, value in values.items()})


def _one_sided(scores: Array, _: None) -> BlockResult:
    return dict(zip(("vertices", "converged"), one_sided_vertices(scores)))


def _restore(shared: tuple[Array, Array], _: None) -> BlockResult:
    return {"spectra": restore_spectra(*shared)}
