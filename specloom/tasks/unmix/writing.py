"""Storing a solution: its spectra, its maps, its figures and the model itself."""

from typing import Any

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.coordinates import numbered
from specloom.kernels.angles import unit_rows
from specloom.models.unmixing.fitting import examined
from specloom.models.unmixing.maps import MapTotals, Outputs
from specloom.models.unmixing.sampling import SampledMap
from specloom.models.unmixing.solution import Solution
from specloom.runtime.job import Job
from specloom.tasks.unmix.output import MODEL


def write_solution(job: Job, sampled: SampledMap, solution: Solution) -> Outcome:
    plan, model, tile = job.plan, solution.model, job.plan.geometry.tiles().block_shape
    sizes = {"component": len(model.spectra), "pc": len(model.subspace.basis)}
    sizes |= {} if model.artefacts is None else {"artefact": len(model.artefacts)}
    sizes |= {"variant": len(model.variants.of)} if model.variants else {}
    group = job.group(plan.geometry.coordinates | plan.spectral | numbered(**sizes))
    group.write("spectra", model.spectra)
    group.write("vertices", model.mixture.vertices, long_name="scores of the component spectra")
    if model.gain is not None:
        group.write("detector_gain", model.gain)
    if model.artefacts is not None:
        group.write("artefacts", unit_rows(model.artefacts))
    if solution.steadiness:
        group.write("unsteadiness", solution.steadiness.moves, units="degree")
    if model.variants:
        group.write("variant_spectra", model.variants.spectra)
        group.write("variant_of", model.variants.of)
    outputs = Outputs(
        group.create("concentrations", (1, *tile)),
        group.create("residual", tile, long_name="relative misfit"),
        group.create("shift", (1, *tile), units=plan.units) if solution.has_shifts else None,
        group.create("axis_drift", tile, units=plan.units) if solution.drift else None,
        group.create("variant_concentrations", (1, *tile)) if model.variants else None,
    )
    solution, totals = examined(solution, sampled, job, outputs)
    (job.result.location / MODEL).write(solution.model.save(plan.cube.spectral, plan.recipe, solution.warnings))
    summary = _summary(solution, totals, bool(plan.recipe.unmix.spectra or plan.recipe.mcr.known))
    return Outcome(summary, solution.warnings, {"unmix.components": len(model.spectra)})


def _summary(solution: Solution, totals: MapTotals, is_given: bool) -> dict[str, Any]:
    model, signal = solution.model, totals.amounts.signal(solution.baseline_free)
    summary = {
        "components": len(model.spectra),
        "lack_of_fit": totals.misfit.lack_of_fit,
        "shares": signal / max(signal.sum(), 1e-300),
    }
    if solution.has_shifts:
        summary["shift_spread"] = totals.shift_spread
    if solution.errors:
        summary["expected_error"] = np.hypot(solution.errors.smooth_part, solution.errors.noise)
    if_found = {
        "drift": solution.drift and solution.drift.span,
        "gain": None if model.gain is None else model.gain.std(),
        "artefacts": None if model.artefacts is None else len(model.artefacts),
        "matrix": None if model.matrix is None else model.matrix + 1,
        "rare": (np.flatnonzero(model.mixture.rarity) + 1).tolist(),
        "variant_of": model.variants and model.variants.of.tolist(),
        "variant_weights": model.variants and model.variants.weights.tolist(),
        "unsteadiness": solution.steadiness and solution.steadiness.moves.tolist(),
        "is_exact": not is_given and totals.amounts.count <= len(model.spectra),
        "known": list(model.names),
    }
    return summary | {name: value for name, value in if_found.items() if value}
