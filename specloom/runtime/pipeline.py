"""The order of the stages, written once, and the steps that every stage shares."""

import time
from dataclasses import asdict, replace

from specloom.errors import InputError
from specloom.recipe import Recipe
from specloom.runtime.job import Job, Outcome, Plan, Stage
from specloom.runtime.preprocessing import plan_cube_preprocessing
from specloom.storage.cube import Cube
from specloom.storage.groups import Record, write_record
from specloom.storage.result import Result
from specloom.tasks.baseline import work as baseline
from specloom.tasks.fingerprint import work as fingerprint
from specloom.tasks.peaks import work as peaks
from specloom.tasks.reduce import work as reduce
from specloom.tasks.remixed import work as remixed
from specloom.tasks.scan import work as scan
from specloom.tasks.stream import work as stream
from specloom.tasks.superres import work as superres
from specloom.tasks.unmix import bayes
from specloom.tasks.unmix import work as unmix

STAGES = tuple(
    module.STAGE for module in (reduce, scan, baseline, unmix, bayes, fingerprint, superres, remixed, stream, peaks)
)


def stages_for(recipe: Recipe) -> tuple[Stage, ...]:
    return tuple(stage for stage in STAGES if stage.wanted(recipe))


def make_plan(cube: Cube, recipe: Recipe) -> Plan:
    """Check a request against its source, and read the other files that it names."""
    if stages_for(recipe) == (scan.STAGE,):
        raise InputError(
            "with unmix.method = none the recipe asks for nothing. Give it another stage, such as --library"
        )
    plan = Plan(recipe, plan_cube_preprocessing(cube, recipe))
    for stage in stages_for(recipe):
        plan = replace(plan, inputs=plan.inputs | (stage.check(plan) or {}))
    return plan


def run_stage(job: Job, stage: Stage) -> Record:
    """Run a stage unless it is finished, and return its record."""
    if record := job.result.finished_stage(stage.name):
        return record
    started = time.perf_counter()
    outcome = stage.run(job)
    job.confirm_lock()
    return complete_stage(job.result, stage.name, outcome, started)


def complete_stage(result: Result, name: str, outcome: Outcome, started: float) -> Record:
    record = asdict(outcome) | {"status": "complete", "seconds": round(time.perf_counter() - started, 3)}
    write_record(result.location / name, record)
    return record
