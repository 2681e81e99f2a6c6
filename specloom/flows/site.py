"""The configuration of `specloom serve`."""

from typing import Annotated, Any, Self
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from specloom.errors import InputError
from specloom.recipe import Recipe, make_recipe
from specloom.storage.files.location import Location
from specloom.storage.files.recipe_file import beside, read_recipe_file, read_toml, with_paths_from
from specloom.storage.results.archive import Archive

EVENT = "specloom.acquisition.finished"


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True)


class Cluster(_Table):
    workers: Annotated[int, Field(ge=1)] | None = None
    scheduler: str | None = None
    kind: str | None = Field(None, alias="class")
    options: dict[str, Any] = {}
    adapt: dict[str, Any] = {}

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.scheduler and (self.kind or self.workers):
            raise ValueError("`scheduler` joins a cluster, so it cannot go with `class` or `workers`")
        if (self.options or self.adapt) and not self.kind:
            raise ValueError("`options` and `adapt` need `class`")
        return self


class Service(_Table):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")]
    source: str
    output: str
    recipe: str | None = None
    settings: dict[str, Any] = Field({}, alias="set")
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    parallel: Annotated[int, Field(ge=1)] | None = None


class Scheduled(Service):
    cron: str | None = None
    timezone: str = "UTC"
    joint: bool = False
    refresh: bool = False

    @model_validator(mode="after")
    def _known_zone(self) -> Self:
        if self.timezone not in available_timezones():
            raise ValueError(f"there is no time zone {self.timezone!r}; they are named like Europe/Paris")
        return self


class Watched(Service):
    settle: Annotated[float, Field(ge=0)] = 30.0
    every: Annotated[float, Field(ge=5)] = 60.0
    attempts: Annotated[int, Field(ge=1)] = 3
    sparse: bool = False


class Site(_Table):
    port: Annotated[int, Field(ge=1, le=65535)] = 4200
    cluster: Cluster = Cluster.model_validate({})
    campaign: tuple[Scheduled, ...] = ()
    watch: tuple[Watched, ...] = ()
    trigger: tuple[Service, ...] = ()

    @property
    def services(self) -> tuple[Service, ...]:
        return (*self.campaign, *self.watch, *self.trigger)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        names = [service.name for service in self.services]
        if not names:
            raise ValueError("it has no [[campaign]], [[watch]] or [[trigger]]")
        if len(set(names)) < len(names):
            raise ValueError(f"the name {max(names, key=names.count)!r} is used twice")
        return self


def read_site(config: Location) -> Site:
    try:
        return Site.model_validate(read_toml(config))
    except ValidationError as error:
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        place = ".".join(str(part + 1) if isinstance(part, int) else part for part in problem["loc"])
        reason = (
            "there is no such key"
            if problem["type"] == "extra_forbidden"
            else problem["msg"].removeprefix("Value error, ")
        )
        raise InputError(f"{config}: {place + ': ' if place else ''}{reason}") from None


def resolve(config: Location, service: Service) -> tuple[Archive, Recipe]:
    """A service's archive and recipe. Their paths are relative to the configuration file."""
    source, output = (Location.of(beside(config, path)) for path in (service.source, service.output))
    file = read_recipe_file(Location.of(beside(config, service.recipe))) if service.recipe else {}
    recipe = make_recipe(file, with_paths_from(config, service.settings))
    return Archive(source, output, service.include, service.exclude), recipe
