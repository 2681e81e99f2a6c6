"""What a run may do with the place that it is asked to write to, and the record that it keeps there."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal

from specloom.errors import InputError
from specloom.recipe import Recipe, flatten, make_recipe, path_keys
from specloom.storage.groups import FORMAT, write_record
from specloom.storage.location import Location
from specloom.storage.result import Result
from specloom.storage.source import Source
from specloom.tasks.pipeline import STAGES
from specloom.version import __version__

Action = Literal["start", "resume", "nothing"]


@dataclass(frozen=True)
class Request:
    source: Source
    recipe: Recipe  # with absolute paths
    files: dict[str, str]  # the identity of each file that the recipe names

    @property
    def locations(self) -> list[Location]:
        values = flatten(self.recipe.model_dump())
        return [place for place in (self.source.location, *(Location(values[key]) for key in self.files)) if place]


def make_request(source: Source, recipe: Recipe) -> Request:
    values = flatten(recipe.model_dump())
    named = {key: Location.of(values[key]) for key in path_keys() if values[key] is not None}
    for key, location in named.items():
        location.check_reachable()
        if not location.exists():
            raise InputError(f"{key}: {location} does not exist")
    recipe = make_recipe(values, {key: location.address for key, location in named.items()})
    return Request(source, recipe, {key: location.identity() for key, location in named.items()})


def decide(result: Result, request: Request, overwrite: bool) -> Action:
    """Raises unless the run can go ahead without harm to anything."""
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
        return "start"
    status, change = record["status"], _change(record, request)
    if status == "clearing" or (overwrite and (change or status != "running")):
        return "start"
    if not change:
        return "nothing" if status == "complete" else "resume"
    if status == "failed" and not any(result.finished_stage(stage.name) for stage in STAGES):
        return "start"  # nothing to lose, and the change is probably the cure that the error asked for
    raise InputError(f"{place} was made {change}. Give --overwrite to replace it, or choose another path")


def _change(record: dict[str, Any], request: Request) -> str:
    # Through the model, so that a key added since the result was made counts as its default.
    before, now = flatten(make_recipe(record["requested"]).model_dump()), flatten(request.recipe.model_dump())
    changed = [key for key in now if before[key] != now[key] and not (before[key] and key in request.files)]
    if changed:
        return "with another recipe (" + ", ".join(f"{key} was {before[key]}" for key in changed) + ")"
    if record["source"]["identity"] != request.source.identity:
        return f"from other data ({record['source']['path']}, as it was then)"
    if record["files"] != request.files:
        return f"with other contents of {' or '.join(request.files)}"
    return ""


def begin(
    result: Result,
    request: Request,
    sizes: dict[str, int],
    metadata: dict[str, Any],
    action: Action,
    keep: Location | None = None,
) -> dict[str, Any]:
    """Mark the result as running. A fresh start first removes what an earlier run wrote, and nothing else."""
    recipe = request.recipe.model_dump(mode="json")
    record = {
        "format": FORMAT,
        "kind": "result",
        "version": __version__,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "requested": recipe,
        "recipe": recipe,
        "files": request.files,
        "source": {
            "path": str(request.source),
            "identity": request.source.identity,
            "sizes": sizes,
            "metadata": metadata,
        },
    }
    if action == "start" and result.location.names():
        write_record(result.location, record | {"status": "clearing"})
        scratch = (result.work / name for name in result.work.names())
        for place in (result.report, *(result.location / stage.name for stage in STAGES), *scratch):
            if place != keep:
                place.remove()
    write_record(result.location, record | {"status": "running"})
    return record


def gather(result: Result, names: list[str], record: dict[str, Any]) -> dict[str, Any]:
    """The record of a run whose stages have all finished."""
    stages = {name: result.finished_stage(name) or {} for name in names}
    chosen = [stage["chosen"] for stage in stages.values()]
    return record | {
        "status": "complete",
        "recipe": make_recipe(record["requested"], *chosen).model_dump(mode="json"),
        "stages": {name: stage["summary"] for name, stage in stages.items()},
        "timings": {name: stage["seconds"] for name, stage in stages.items()},
        "warnings": [warning for stage in stages.values() for warning in stage["warnings"]],
    }
