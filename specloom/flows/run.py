"""One cube in, one result out."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from specloom.errors import InputError
from specloom.flows.destination import Action, Request, begin, decide, gather, make_request
from specloom.kernels.jit import is_first_use
from specloom.recipe import Recipe
from specloom.report import write_report
from specloom.storage.cube import Cube, open_cube
from specloom.storage.groups import read_record, write_record
from specloom.storage.location import Location
from specloom.storage.lock import lock
from specloom.storage.result import Result
from specloom.storage.source import Source
from specloom.tasks.engine import open_engine
from specloom.tasks.pipeline import make_plan, run_stage, stages_for
from specloom.tasks.progress import Progress
from specloom.tasks.stage import Job

Record = dict[str, Any]
Step = Callable[[str, Callable[[], Record]], Record]  # runs one named piece of work, as a Prefect task or directly
Tracker = Callable[[Callable[[Step], Record], str, Location, Recipe], Record]


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    scheduler: str | None = None
    prefect: bool = True
    overwrite: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give --workers or --scheduler, not both")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers must be at least 1, not {self.workers}")


def run(source: Source, location: Location, recipe: Recipe, options: Options, progress: Progress) -> Record:
    """Start, resume or skip a run, and return the result's record."""
    result, request = Result(location), make_request(source, recipe)
    plan = make_plan(source.cube, request.recipe) if source.cube else None
    reading = hashlib.sha256(f"{source.identity} {recipe.read!r}".encode()).hexdigest()[:16]
    staging = result.work / f"input-{reading}.zarr"
    with ExitStack() as stack:
        action = decide(result, request, options.overwrite)
        if action != "nothing":
            confirm_lock = stack.enter_context(holding(result, progress))
            action = decide(result, request, options.overwrite)  # another run may have ended meanwhile
        if action == "nothing":
            progress.note("Nothing to do: this result is already complete")
            return result.record() or {}
        plan = plan or make_plan(_staged(source, staging, progress), request.recipe)
        if action == "resume":
            progress.note("Resuming where the last run stopped")
        if is_first_use():
            progress.note("Compiling the kernels, which takes some seconds once for each installation")
        tracker = stack.enter_context(track(options.prefect, progress))
        engine = stack.enter_context(open_engine(options.workers, options.scheduler, plan.cube.nbytes))
        job = Job(plan, stages_for(request.recipe), result, engine, progress, confirm_lock)
        return tracker(partial(_walk, job, request, action, staging), str(source), location, request.recipe)


@contextmanager
def track(prefect: bool, progress: Progress) -> Iterator[Tracker]:
    """Gives what calls a walk: as a Prefect flow, or directly."""
    if not prefect:
        yield lambda walk, source, result, recipe: walk(lambda name, work: work())
        return
    from specloom.flows.server import prefect_api

    with prefect_api(progress):
        from specloom.flows.tracking import run_as_flow

        yield run_as_flow


def _walk(job: Job, request: Request, action: Action, staging: Location, step: Step) -> Record:
    cube, result = job.plan.cube, job.result
    record = begin(
        result, request, job.plan.sizes | {"spectral": len(cube.spectral.values)}, cube.metadata, action, staging
    )
    try:
        for stage in job.stages:
            step(stage.name, partial(run_stage, job, stage))
        done = gather(result, [stage.name for stage in job.stages], record)
        return step("report", partial(finish, result, done, job.progress, job.confirm_lock))
    except InputError as error:
        write_record(result.location, record | {"status": "failed", "error": str(error)})
        raise


def finish(result: Result, record: Record, progress: Progress, confirm_lock: Callable[[], None]) -> Record:
    progress.start("Writing the report", 1)
    write_report(result, record, result.report)
    progress.advance()
    confirm_lock()
    result.work.remove()
    write_record(result.location, record, consolidate=True)
    return record


def _staged(source: Source, staging: Location, progress: Progress) -> Cube:
    if (read_record(staging) or {}).get("status") != "complete":
        assert source.write
        source.write(staging, progress.reporter("Reading the source"))
    return replace(open_cube(staging), location=Location(str(source)))  # for messages


@contextmanager
def holding(result: Result, progress: Progress) -> Iterator[Callable[[], None]]:
    """The lock. A run that ends before it has begun leaves the place as it found it."""
    with lock(result.location, progress.note) as confirm:
        try:
            yield confirm
        finally:
            with suppress(Exception):
                if (result.record() or {}).get("status") in (None, "complete"):
                    result.work.remove()
