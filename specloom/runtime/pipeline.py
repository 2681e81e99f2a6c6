"""The steps that every stage shares: checking the request, running, and recording the outcome."""

import json
import time
from dataclasses import asdict, replace

from specloom.declarations.stage import Outcome, Stage
from specloom.errors import InputError
from specloom.preprocessing.chain import plan_cube_preprocessing, settings_for_infrared
from specloom.recipe import Recipe, make_recipe
from specloom.runtime.job import Job, Plan, stages_for
from specloom.storage.arrays.groups import Record, write_record
from specloom.storage.cubes.cube import Cube
from specloom.storage.results.result import Result


def make_plan(cube: Cube, recipe: Recipe) -> Plan:
    """Check a request against its source, and read the other files that it names."""
    if [stage.name for stage in stages_for(recipe)] == ["scan"]:
        raise InputError(
            "with unmix.method = none the recipe asks for nothing. Give it another stage, such as --library"
        )
    if suited := settings_for_infrared(cube, recipe):
        recipe = make_recipe(recipe.model_dump(), suited)
    plan = Plan(recipe, plan_cube_preprocessing(cube, recipe, all(stage.takes_gaps for stage in stages_for(recipe))))
    for stage in plan.stages:
        plan = replace(plan, inputs=plan.inputs | (stage.check(plan) or {}))
    return plan


def run_stage(job: Job) -> Record:
    """Run a job's stage unless it is finished, and return its record."""
    if record := job.result.finished_stage(job.stage.name):
        return record
    started = time.perf_counter()
    outcome = job.stage.run(job)
    job.confirm_lock()
    return complete_stage(job.result, job.stage, outcome, started)


def complete_stage(result: Result, stage: Stage, outcome: Outcome, started: float) -> Record:
    record = json.loads(json.dumps(asdict(outcome), default=lambda number: number.tolist()))  # NumPy's, as Python's
    record |= {"status": "complete", "revision": stage.revision, "seconds": round(time.perf_counter() - started, 3)}
    write_record(result.location / stage.name, record)
    return dict(record)
