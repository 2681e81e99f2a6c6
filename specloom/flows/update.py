"""Bringing one result up to date: only the stages that a change affects, and never in place of a good result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from specloom.errors import InputError
from specloom.flows.run import Services, run_request
from specloom.runtime.destination import Request, changed_keys
from specloom.runtime.pipeline import STAGES, stages_for
from specloom.runtime.progress import Progress
from specloom.storage.groups import Record, write_record
from specloom.storage.lock import lock
from specloom.storage.result import NEXT, REPORT, THUMBNAIL, Result


@dataclass(frozen=True)
class Need:
    kind: Literal["new", "unfinished", "changed input", "changed recipe", "overwrite", "nothing"]
    keep: tuple[str, ...] = ()  # stages of the old result that still hold


def need_of(record: Record | None, request: Request, overwrite: bool = False) -> Need:
    if record is None or record["status"] != "complete":
        return Need("new" if record is None else "unfinished")
    if overwrite or record["source"]["identity"] != request.source.identity:
        return Need("overwrite" if overwrite else "changed input")
    if not (changed := changed_keys(record, request)):
        return Need("nothing")
    stale = [s for s in stages_for(request.recipe) if s.name not in record["stages"] or any(map(s.depends_on, changed))]
    names = {stage.name for stage in stale} | ({"scan"} if any(stage.per_block for stage in stale) else set())
    return Need("changed recipe", tuple(stage.name for stage in stages_for(request.recipe) if stage.name not in names))


def update(request: Request, result: Result, overwrite: bool, services: Services, progress: Progress) -> Record:
    if (result.record() or {}).get("status") not in ("complete", "replacing"):
        return run_request(request, result, "if changed", services, progress)
    successor = Result(result.location / NEXT)
    with lock(result.location, progress.note) as confirm_lock:
        if (result.record() or {}).get("status") == "replacing":
            _swap(result, successor, confirm_lock)
        record = result.record() or {}
        need = need_of(record, request, overwrite)
        if need.kind == "nothing":
            return record

        def inherit() -> None:
            for name in need.keep:  # a group's record is copied last, so a half-copied stage is never taken as finished
                (result.location / name).copy_to(successor.location / name)

        try:
            run_request(request, successor, "if changed", services, progress, inherit)
        except InputError:
            successor.location.remove()
            raise
        write_record(result.location, record | {"status": "replacing", "keep": need.keep})
        _swap(result, successor, confirm_lock)
        return result.record() or {}


def _swap(result: Result, successor: Result, confirm_lock: Callable[[], None]) -> None:
    """Each step can be repeated, so an interrupted swap is simply done again."""
    keep, new = (result.record() or {})["keep"], successor.location.names()
    for name in (*(stage.name for stage in STAGES), REPORT, THUMBNAIL):
        if name not in keep:
            confirm_lock()
            (result.location / name).remove()
            if name in new:
                (successor.location / name).copy_to(result.location / name)
    (result.location / "zarr.json").write((successor.location / "zarr.json").read())
    successor.location.remove()
