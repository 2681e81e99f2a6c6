"""Unmixing, by the method that the recipe chooses. Only that method's module is imported."""

from typing import Any

from specloom.declarations.stage import Deferred, Outcome
from specloom.errors import InputError
from specloom.runtime.job import BlockFunction, Job, Plan
from specloom.tasks.unmix.inputs import supplied_spectra

_MODULES = {"bh": "models.unmixing.fitting", "bayes": "tasks.unmix.bayes", "mcr": "models.unmixing.mcr"}
_LONGEST_UNIMODAL = 16_000  # spectra; the whole series is fitted at once


def check(plan: Plan) -> dict[str, Any]:
    is_unimodal = plan.recipe.unmix.method == "mcr" and plan.recipe.mcr.unimodal
    if is_unimodal and (len(plan.cube.shape) > 1 or plan.cube.count > _LONGEST_UNIMODAL):
        raise InputError(f"mcr.unimodal needs a series of at most {_LONGEST_UNIMODAL:,} spectra")
    return supplied_spectra(plan)


def per_block(job: Job) -> BlockFunction:
    """Only `bayes` needs whole spectra."""
    from specloom.tasks.unmix.bayes import choosing_subset

    return choosing_subset(job)


def run(job: Job) -> Outcome:
    return Deferred(f"specloom.{_MODULES[job.plan.recipe.unmix.method]}:run")(job)
