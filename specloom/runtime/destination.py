"""What a run may do with the place that it is asked to write to, and the record that it keeps there."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from specloom.declarations import registry
from specloom.declarations.preprocessing import STEP_FILES
from specloom.errors import InputError
from specloom.recipe import (
    Recipe,
    changed_settings,
    default_settings,
    flatten,
    make_recipe,
    path_keys,
    step_files,
    with_step_files,
)
from specloom.runtime.provenance import other_methods, stages_to_keep
from specloom.storage.arrays.groups import FORMAT, Record, write_record
from specloom.storage.cubes.source import Source
from specloom.storage.files.birth import birth_of
from specloom.storage.files.identity import identity, is_same
from specloom.storage.files.location import Location
from specloom.storage.formats import files_of
from specloom.storage.results.damage import damaged_stages
from specloom.storage.results.result import NEXT, REPORT, THUMBNAIL, Result
from specloom.version import __version__

_EXPORTED = (".csv", ".html", ".pdf", ".png", ".tif", ".tiff", ".xlsx")

Action = Literal["start", "resume", "mend", "nothing"]
Overwrite = bool | Literal["if changed"]


@dataclass(frozen=True)
class Request:
    source: Source
    recipe: Recipe  # with absolute paths
    files: dict[str, str]  # the identity of each file that the recipe names

    @property
    def locations(self) -> list[Location]:
        values = flatten(self.recipe.model_dump())
        paths = [*(values[key] for key in self.files if key in values), *step_files(self.recipe.steps)]
        return [place for place in (self.source.location, *map(Location, paths)) if place]


def make_request(source: Source, recipe: Recipe) -> Request:
    values = flatten(recipe.model_dump())
    named = {key: Location.of(values[key]) for key in path_keys() if values[key] is not None}
    of_steps = [Location.of(path) for path in step_files(recipe.steps)]
    for key, location in (*named.items(), *(("steps", location) for location in of_steps)):
        location.check_reachable()
        if not location.exists():
            raise InputError(f"{key}: {location} does not exist")
    if recipe.read.axis and (axis := Location.of(recipe.read.axis)).is_file():  # it may also name an array
        named["read.axis"] = axis
    steps = with_step_files(recipe.steps, lambda path: Location.of(path).address)
    recipe = make_recipe(values, {key: location.address for key, location in named.items()}, {"steps": steps})
    frames = ("read.white", "read.dark", "read.white_dark")  # a header stands for its data too
    files = {key: identity(files_of(location) if key in frames else [location]) for key, location in named.items()}
    return Request(source, recipe, files | ({STEP_FILES: identity(of_steps)} if of_steps else {}))


def decide(result: Result, request: Request, overwrite: Overwrite) -> Action:
    """Whether to start, resume, mend or leave the result. Raises if going ahead would harm anything."""
    place = result.location
    place.check_reachable()
    for needed in request.locations:
        if place.contains(needed) or needed.contains(place):
            raise InputError(f"the result {place} would overlap its own input {needed}. Choose another path")
    record = result.record()
    if record is None:
        if not result.is_vacant():
            raise InputError(
                f"{place} exists and is not a Specloom result, so it is never replaced. Choose another path"
            )
        if place.name.lower().endswith(_EXPORTED):
            raise InputError(
                f"a result is a Zarr store, so name it like {place.path.stem}.zarr. "
                "It holds report.html, and `specloom export` makes CSV and TIFF files of it"
            )
        return "start"
    status, change = record["status"], _change(record, request)
    is_redone = status == "failed" or (status == "complete" and overwrite is True)
    if status in ("clearing", "replacing") or (overwrite and (change or is_redone)):
        return "start"
    if not change:
        return "resume" if status != "complete" else "mend" if damaged_stages(result, record) else "nothing"
    if status == "failed" and not any(result.finished_stage(name) for name in result.stage_groups()):
        return "start"  # nothing to lose, and the change is probably the cure that the error asked for
    raise InputError(f"{place} was made {change}. Give --overwrite to replace it, or choose another path")


def changed_keys(record: Record, request: Request) -> list[str]:
    """The recipe keys that differ from the result's. For one that names a file, the files are compared."""
    now = flatten(request.recipe.model_dump(mode="json"))
    before = default_settings() | flatten(record["requested"])  # a key added since then counts as its default
    changed = [key for key, value in now.items() if key not in request.files and before[key] != value]
    changed += [key for key, file in request.files.items() if not is_same(record["files"].get(key, ""), file)]
    # Keys of a newer version or an absent plug-in matter only if someone had set them.
    return changed + [key for key in before if key not in now and key in record.get("set", before)]


def resumable_stages(result: Result, recipe: Recipe, made_by: Record) -> tuple[str, ...] | None:
    """The finished stages that still hold, in a result that other software or blocks left unfinished. Else None."""
    record = result.record() or {}
    if all(record.get(key) == value for key, value in made_by.items()):
        return None
    if record.get("blocks") != made_by["blocks"]:
        return ()
    unfinished = {
        name for name in made_by["revisions"] if name in registry.stages() and not result.finished_stage(name)
    }
    return stages_to_keep(recipe, unfinished | other_methods(record), record)


def _change(record: Record, request: Request) -> str:
    if changed := changed_keys(record, request):
        before = flatten(record["requested"])
        notes = (f"{key} has changed" if key in request.files else f"{key} was {before.get(key)}" for key in changed)
        return f"with another recipe ({', '.join(notes)})"
    if not is_same(record["source"]["identity"], request.source.identity):
        return f"from other data ({record['source']['path']}, as it was then)"
    return ""


def begin(
    result: Result, request: Request, source: Record, made_by: Record, action: Action, keep: Collection[Location] = ()
) -> Record:
    """Mark the result as running. A fresh start first removes what an earlier run wrote, but for `keep`."""
    recipe, times = request.recipe.model_dump(mode="json"), _times_of(request.source)
    record = {
        "format": FORMAT,
        "kind": "result",
        "version": __version__,
        **made_by,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "requested": recipe,
        "recipe": recipe,
        "set": list(changed_settings(request.recipe)),
        "files": request.files,
        "source": {"path": str(request.source), "identity": request.source.identity} | times | source,
    }
    if action == "start" and result.location.names():
        write_record(result.location, record | {"status": "clearing"})
        ours = [result.location / name for name in (REPORT, THUMBNAIL, NEXT, *result.stage_groups())]
        for place in (*ours, *(result.work / name for name in result.work.names())):
            if place not in keep:
                place.remove()
    write_record(result.location, record | {"status": "running"})
    return record


def _times_of(source: Source) -> Record:
    """The time of its creation tells a file from a later one of its name, and that of its last change dates it."""
    file = source.location / "zarr.json" if source.location and source.cube else source.location
    seconds = file.modified() if file else None
    modified = seconds and datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
    return {key: time for key, time in [("created", birth_of(source.location)), ("modified", modified)] if time}


def gather(result: Result, names: list[str], record: Record) -> Record:
    """The record of a run whose stages have all finished."""
    stages = {name: result.finished_stage(name) or {} for name in names}
    chosen = [stage["chosen"] for stage in stages.values()]
    return record | {
        "status": "complete",
        # A stage that was kept from an earlier result may be of an older revision.
        "revisions": record["revisions"] | {name: stage.get("revision", 1) for name, stage in stages.items()},
        "recipe": make_recipe(record["requested"], *chosen).model_dump(mode="json"),
        "stages": {name: stage["summary"] for name, stage in stages.items()},
        "timings": {name: stage["seconds"] for name, stage in stages.items()},
        "warnings": [warning for stage in stages.values() for warning in stage["warnings"]],
    }
