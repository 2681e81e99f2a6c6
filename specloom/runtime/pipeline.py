"""Running a stage, and recording its outcome."""

import json
import time
from dataclasses import asdict

from specloom.declarations.stage import Outcome, Stage
from specloom.runtime.ignored import ignored_settings
from specloom.runtime.job import Job
from specloom.runtime.plan import Plan
from specloom.runtime.shared_read import read_unless_done
from specloom.storage.arrays.groups import Record, write_record
from specloom.storage.results.result import Result


def run_stage(job: Job) -> Record:
    """Run a job's stage unless it is finished, and return its record."""
    if record := job.result.finished_stage(job.stage.name):
        return record
    started = time.perf_counter()
    if job.stage.joins_read(job.plan.recipe):
        read_unless_done(job)
    outcome = job.stage.run(job)
    job.confirm_lock()
    return complete_stage(job.result, job.stage, outcome, started)


def complete_stage(result: Result, stage: Stage, outcome: Outcome, started: float) -> Record:
    record = json.loads(json.dumps(asdict(outcome), default=lambda number: number.tolist()))  # NumPy's, as Python's
    record |= {"status": "complete", "revision": stage.revision, "seconds": round(time.perf_counter() - started, 3)}
    write_record(result.location / stage.name, record)
    return dict(record)


def with_late_warnings(plan: Plan, record: Record) -> Record:
    """A finished run's record, with the warnings that no one stage can store since they depend on the whole recipe."""
    late = [text for stage in plan.stages for text in stage.late_warnings(plan, record["stages"][stage.name])]
    return record | {"warnings": [*record["warnings"], *late, *ignored_settings(plan.recipe)]}
