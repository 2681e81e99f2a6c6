"""Unmixing, by the method that the recipe chooses."""

from typing import Any

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.models.unmixing.fitting import fit_unmixing
from specloom.models.unmixing.sampling import draw_sample
from specloom.models.unmixing.supplied import FixedSpectra, KnownSpectra
from specloom.runtime.job import BlockFunction, Job
from specloom.runtime.plan import Plan
from specloom.tasks.reduce.output import load_subspace
from specloom.tasks.scan.output import load_scored_map
from specloom.tasks.unmix.inputs import fixed_spectra, known_spectra
from specloom.tasks.unmix.writing import write_solution

_LONGEST_UNIMODAL = 16_000  # spectra; the whole series is fitted at once


def check(plan: Plan) -> dict[str, Any]:
    unmix, mcr, geometry = plan.recipe.unmix, plan.recipe.mcr, plan.geometry
    if unmix.method == "mcr" and mcr.unimodal and not (geometry.is_series and geometry.count <= _LONGEST_UNIMODAL):
        raise InputError(f"mcr.unimodal needs a series of at most {_LONGEST_UNIMODAL:,} spectra")
    if unmix.method in ("mcr", "bayes") or unmix.model in ("substances", "phases"):
        plan.chain.need_floor(
            f"unmix.method = {unmix.method}" if unmix.method != "bh" else f"unmix.model = {unmix.model}"
        )
    if mcr.known:
        return {"known": known_spectra(mcr.known, unmix, plan.chain, plan.units)}
    if unmix.spectra:
        return {"spectra": fixed_spectra(unmix.spectra, unmix, plan.chain, plan.units, plan.cube.is_transmittance)}
    return {}


def per_block(job: Job) -> BlockFunction:
    """Only `bayes` needs whole spectra."""
    from specloom.tasks.unmix.bayes import choosing_subset

    return choosing_subset(job)


def run(job: Job) -> Outcome:
    plan, recipe = job.plan, job.plan.recipe
    sampled = draw_sample(load_scored_map(job, load_subspace(job)), recipe.seed, job)
    if recipe.unmix.method == "bayes":
        from specloom.tasks.unmix import bayes

        return bayes.run(job, sampled)
    if recipe.unmix.method == "mcr":
        from specloom.models.unmixing.mcr import fit_mcr

        return write_solution(job, sampled, fit_mcr(sampled, recipe.unmix, recipe.mcr, job, plan.input(KnownSpectra)))
    return write_solution(job, sampled, fit_unmixing(sampled, recipe.unmix, job, plan.input(FixedSpectra)))
