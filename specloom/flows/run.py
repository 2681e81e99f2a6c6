"""One cube in, one result out."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial

from specloom.declarations import registry
from specloom.errors import InputError
from specloom.flows.tracker import Step, Tracker, track
from specloom.kernels.jit import announcing_compilation
from specloom.recipe import Recipe
from specloom.report.page import write_report
from specloom.runtime.cluster import check_workers, open_engine
from specloom.runtime.destination import (
    Action,
    Overwrite,
    Request,
    begin,
    decide,
    gather,
    make_request,
    resumable_stages,
)
from specloom.runtime.engine import Engine
from specloom.runtime.job import Job
from specloom.runtime.pipeline import run_stage, with_late_warnings
from specloom.runtime.plan import make_plan
from specloom.runtime.progress import Progress
from specloom.runtime.provenance import code_digest, older_methods, provenance, stages_to_keep
from specloom.storage.arrays.groups import Record, write_record
from specloom.storage.cubes.cube import Cube
from specloom.storage.cubes.source import Source
from specloom.storage.files.distant import remembered, written_behind
from specloom.storage.files.location import Location
from specloom.storage.files.lock import lock
from specloom.storage.results.damage import damaged_stages
from specloom.storage.results.result import THUMBNAIL, Result

_PROCESSES_FROM_BYTES = 2**31


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    scheduler: str | None = None
    prefect: bool = True
    overwrite: bool = False
    awaits_scheduler: bool = False  # at the start too, where its address is known to be right

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give --workers or --scheduler, not both")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers must be at least 1, not {self.workers}")


@dataclass(frozen=True)
class Services:
    """Dask and Prefect, to be started only once there is work to do."""

    engine: Callable[[int], AbstractContextManager[Engine]]  # given the cube's bytes
    tracker: Callable[[], AbstractContextManager[Tracker]]
    only_steers: bool = False  # whether even an instrument's file is left to the workers
    is_checked: bool = False  # whether the workers are known to suit


def run(source: Source, location: Location, recipe: Recipe, options: Options, progress: Progress) -> Record:
    """Start, resume or skip a run, and return the result's record."""
    services = Services(
        lambda size: open_engine(options.workers, options.scheduler, size > _PROCESSES_FROM_BYTES, progress.note),
        partial(track, options.prefect, progress, head_start=True),
        only_steers=options.scheduler is not None,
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
    """Lock the result, and run its stages. `inherit` may copy finished stages into a fresh result."""
    source, recipe = request.source, request.recipe
    with ExitStack() as stack:
        with remembered(result.location, fetch=None):
            action, plan, record = decide(result, request, overwrite), None, result.record() or {}
        if action != "nothing":
            plan = make_plan(source.cube, recipe) if source.cube else None
            confirm_lock = stack.enter_context(locked(result, progress))
            alone = stack.enter_context(ExitStack())  # for as long as no other process works on the result
            if not services.only_steers:
                alone.enter_context(written_behind(result.location, confirm_lock))
            action, record = decide(result, request, overwrite), result.record() or {}  # another run may have ended
        if action == "nothing":
            progress.note("Nothing to do: this result is already complete")
            if older := older_methods(record):
                progress.note(f"It was made by an older method ({', '.join(older)}). --overwrite makes it again")
            return record
        keep = [staging := _staging(result, request)]
        engine = stack.enter_context(services.engine(0)) if services.only_steers else None
        if engine and not services.is_checked:
            check_workers(engine, None, [])
        plan = plan or make_plan(_cube_of(source, staging, engine, progress), recipe)
        made_by = provenance(plan, {} if source.cube else plan.cube.readers)
        if action != "start" and (kept := _stages_kept(result, request, made_by, action, progress)) is not None:
            action, keep = "start", [staging, *(result.location / name for name in kept)]
        stack.enter_context(announcing_compilation(progress.note))
        tracker = stack.enter_context(services.tracker())
        engine = engine or stack.enter_context(services.engine(plan.cube.nbytes))
        if not engine.is_in_process:
            alone.close()
        if not services.is_checked:
            check_workers(engine, plan.recipe, [plan.cube.array.location, result.location])
        jobs = [Job(plan.seen_by(stage), stage, result, engine, progress, confirm_lock) for stage in plan.stages]
        described = {"sizes": plan.sizes | {"spectral": len(plan.cube.spectral.values)}, "metadata": plan.cube.metadata}
        if calibration := plan.reading.calibration:
            described["calibration"] = calibration.model_dump(mode="json")

        @cache
        def begun() -> Record:
            record = begin(result, request, described, made_by, action, keep)
            if action == "start":
                inherit()
            return record

        def run_stages(step: Step) -> Record:
            record = begun()
            try:
                for job in jobs:
                    step(job.stage.name, partial(run_stage, job))
                done = with_late_warnings(plan, gather(result, [job.stage.name for job in jobs], record))
                return step("report", partial(finish, result, done, progress, confirm_lock))
            except InputError as error:
                write_record(result.location, record | {"status": "failed", "error": str(error)})
                raise

        return tracker(run_stages, str(source), result.location, recipe)


def _stages_kept(
    result: Result, request: Request, made_by: Record, action: Action, progress: Progress
) -> tuple[str, ...] | None:
    """Of a result that is to be mended or resumed. None if its unfinished work is kept too."""
    if action == "mend":
        lost = damaged_stages(result, record := result.record() or {})
        progress.note(f"This result has lost files of {', '.join(lost)}, so that is done again")
        return stages_to_keep(request.recipe, lost, record)
    if (finished := resumable_stages(result, request.recipe, made_by)) is None:
        progress.note("Resuming where the last run stopped")
    else:
        progress.note("The last run used other software or other blocks, so its unfinished work is done again")
    return finished


def _staging(result: Result, request: Request) -> Location:
    """Where a source that is not a cube is written as one. The name holds all that the cube depends on."""
    readers = {name: reader.revision for name, reader in registry.readers().items()}
    reading = f"{request.source.identity} {request.recipe.read!r} {request.files} {code_digest()} {readers}"
    return result.work / f"input-{hashlib.sha256(reading.encode()).hexdigest()[:16]}.zarr"


def finish(result: Result, record: Record, progress: Progress, confirm_lock: Callable[[], None]) -> Record:
    progress.start("Writing the report", 1)
    write_report(result, record, result.report, result.location / THUMBNAIL)
    progress.advance()
    confirm_lock()
    result.work.remove()
    write_record(result.location, record, consolidate=True)
    return record


def _cube_of(source: Source, staging: Location, engine: Engine | None, progress: Progress) -> Cube:
    if engine and source.file:
        progress.start("Reading the source", 1)
        cube = engine.call(_read_source, staging, source)
        progress.advance()
        if cube:
            return cube
    return source.as_cube(staging, progress.reporter("Reading the source"), in_place=engine is None)


def _read_source(staging: Location, source: Source) -> Cube | None:
    """None if only the client can see it. A worker may still be writing it for a client that was killed."""
    if not (source.location and source.location.exists() and staging.parent.parent.exists()):
        return None
    with lock(staging.parent / "reading", patience=24 * 3600):
        return source.as_cube(staging)


@contextmanager
def locked(result: Result, progress: Progress) -> Iterator[Callable[[], None]]:
    """Hold the result's lock. If the run fails before it begins, remove its scratch on the way out."""
    with lock(result.location, progress.note) as confirm:
        try:
            yield confirm
        except BaseException:
            with suppress(Exception):
                if (result.record() or {}).get("status") in (None, "complete"):
                    result.work.remove()
            raise
