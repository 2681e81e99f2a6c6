"""Bringing one result up to date: only the stages that a change affects, and never in place of a good result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from specloom.declarations.registry import keys_of, sections
from specloom.errors import InputError
from specloom.flows.run import Services, run_request
from specloom.recipe import settings
from specloom.runtime.destination import Request, changed_keys
from specloom.runtime.plan import stages_for
from specloom.runtime.progress import Progress
from specloom.runtime.provenance import older_methods, other_methods, stages_to_keep
from specloom.storage.arrays.groups import Record, write_record
from specloom.storage.files.identity import is_same
from specloom.storage.files.lock import lock
from specloom.storage.results.damage import damaged_stages
from specloom.storage.results.result import NEXT, REPORT, THUMBNAIL, Result

Redo = Literal["changed", "older", "all"]  # which finished results to make again; each includes the one before


@dataclass(frozen=True)
class Need:
    kind: Literal[
        "new", "unfinished", "damaged", "changed input", "changed recipe", "older method", "overwrite", "nothing"
    ]
    keep: tuple[str, ...] = ()  # stages of the old result that still hold


def need_of(result: Result, record: Record | None, request: Request, redo: Redo = "changed") -> Need:
    if record is None or record["status"] != "complete":
        return Need("new" if record is None else "unfinished")
    if redo == "all" or not is_same(record["source"]["identity"], request.source.identity):
        return Need("overwrite" if redo == "all" else "changed input")
    changed, older = set(changed_keys(record, request)), older_methods(record) if redo == "older" else []
    if not ((lost := damaged_stages(result, record)) or changed or older):
        return Need("nothing")
    # A key that this version does not know may have affected any stage.
    affects_all = any(key.partition(".")[0] in sections() for key in changed - dict(settings()).keys())
    stale = [
        stage.name
        for stage in stages_for(request.recipe)
        if affects_all or stage.name not in record["stages"] or changed & keys_of(stage)
    ]
    keep = stages_to_keep(request.recipe, stale + older + lost, record)
    return Need("changed recipe" if changed else "older method" if older else "damaged", keep)


def update(request: Request, result: Result, redo: Redo, services: Services, progress: Progress) -> Record:
    if (result.record() or {}).get("status") not in ("complete", "replacing"):
        return run_request(request, result, "if changed", services, progress)
    successor = Result(result.location / NEXT)
    with lock(result.location, progress.note) as confirm_lock:
        if (result.record() or {}).get("status") == "replacing":
            _swap(result, successor, confirm_lock)
        record = result.record() or {}
        need = need_of(result, record, request, redo)
        if need.kind == "nothing":
            return record

        def inherit() -> None:
            for name in need.keep:  # a group's record is copied last, so a half-copied stage is never taken as finished
                (result.location / name).copy_to(successor.location / name)

        if other_methods(successor.record() or {}):  # it may be complete, and so would be taken as it is
            successor.location.remove()
        try:
            run_request(request, successor, "if changed", services, progress, inherit)
        except InputError:
            successor.location.remove()
            raise
        write_record(result.location, record | {"status": "replacing", "keep": need.keep})
        _swap(result, successor, confirm_lock)
        return result.record() or {}


def _swap(result: Result, successor: Result, confirm_lock: Callable[[], None]) -> None:
    """Move a finished replacement into place. Each step can be repeated after an interruption."""
    keep, new = (result.record() or {})["keep"], successor.location.names()
    for name in (*sorted({*result.stage_groups(), *successor.stage_groups()}), REPORT, THUMBNAIL):
        if name not in keep:
            confirm_lock()
            (result.location / name).remove()
            if name in new:
                (successor.location / name).copy_to(result.location / name)
    (result.location / "zarr.json").write((successor.location / "zarr.json").read())
    successor.location.remove()
