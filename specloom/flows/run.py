"""One cube in, one result out."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

from specloom.errors import InputError
from specloom.kernels.jit import announcing_compilation
from specloom.recipe import Recipe
from specloom.report import write_report
from specloom.runtime.cluster import open_engine
from specloom.runtime.destination import Action, Overwrite, Request, begin, decide, gather, make_request
from specloom.runtime.engine import Engine
from specloom.runtime.job import Job
from specloom.runtime.pipeline import make_plan, run_stage, stages_for
from specloom.runtime.progress import Progress
from specloom.storage.cube import Cube, open_cube
from specloom.storage.groups import Record, read_record, write_record
from specloom.storage.location import Location
from specloom.storage.lock import lock
from specloom.storage.result import THUMBNAIL, Result
from specloom.storage.source import Source

_PROCESSES_FROM_BYTES = 2**31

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


@dataclass(frozen=True)
class Services:
    """What a run needs once it knows that there is work: an engine for its cube, and a way to be tracked."""

    engine: Callable[[Cube], AbstractContextManager[Engine]]
    tracker: Callable[[], AbstractContextManager[Tracker]]


def run(source: Source, location: Location, recipe: Recipe, options: Options, progress: Progress) -> Record:
    """Start, resume or skip a run, and return the result's record."""
    services = Services(
        lambda cube: open_engine(options.workers, options.scheduler, cube.nbytes > _PROCESSES_FROM_BYTES),
        partial(track, options.prefect, progress),
    )
    return run_request(make_request(source, recipe), Result(location), options.overwrite, services, progress)


def run_request(
    request: Request,
    result: Result,
    overwrite: Overwrite,
    services: Services,
    progress: Progress,
    inherit: Callable[[], None] = lambda: None,
) -> Record:
    """`inherit` may put finished stages into a result that has just been started."""
    source, recipe = request.source, request.recipe
    reading = hashlib.sha256(f"{source.identity} {recipe.read!r} {request.files}".encode()).hexdigest()[:16]
    staging = result.work / f"input-{reading}.zarr"
    with ExitStack() as stack:
        action, plan = decide(result, request, overwrite), None
        if action != "nothing":
            plan = make_plan(source.cube, recipe) if source.cube else None
            confirm_lock = stack.enter_context(locked(result, progress))
            action = decide(result, request, overwrite)  # another run may have ended meanwhile
        if action == "nothing":
            progress.note("Nothing to do: this result is already complete")
            return result.record() or {}
        plan = plan or make_plan(_staged(source, staging, progress), recipe)
        if action == "resume":
            progress.note("Resuming where the last run stopped")
        stack.enter_context(announcing_compilation(progress.note))
        tracker, engine = stack.enter_context(services.tracker()), stack.enter_context(services.engine(plan.cube))
        engine.check_sees([plan.cube.array.location, result.location])
        job = Job(plan, stages_for(recipe), result, engine, progress, confirm_lock)
        return tracker(
            partial(_run_stages, job, request, action, staging, inherit), str(source), result.location, recipe
        )


def directly(run_stages: Callable[[Step], Record], source: str, result: Location, recipe: Recipe) -> Record:
    return run_stages(lambda name, work: work())


@contextmanager
def track(prefect: bool, progress: Progress) -> Iterator[Tracker]:
    """Gives what calls a walk: as a Prefect flow, or directly."""
    if not prefect:
        yield directly
        return
    from specloom.flows.server import prefect_api

    with prefect_api(progress):
        from specloom.flows.tracking import run_as_flow

        yield run_as_flow


def _run_stages(
    job: Job, request: Request, action: Action, staging: Location, inherit: Callable[[], None], step: Step
) -> Record:
    cube, result = job.plan.cube, job.result
    record = begin(
        result, request, job.plan.sizes | {"spectral": len(cube.spectral.values)}, cube.metadata, action, staging
    )
    if action == "start":
        inherit()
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
    write_report(result, record, result.report, result.location / THUMBNAIL)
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
def locked(result: Result, progress: Progress) -> Iterator[Callable[[], None]]:
    """The lock. A run that ends before it has begun leaves the place as it found it."""
    with lock(result.location, progress.note) as confirm:
        try:
            yield confirm
        finally:
            with suppress(Exception):
                if (result.record() or {}).get("status") in (None, "complete"):
                    result.work.remove()
