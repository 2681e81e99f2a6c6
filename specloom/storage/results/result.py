"""A result store: one group for each stage, and a record of the run in the root's attributes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import DTypeLike

from specloom.declarations import registry
from specloom.declarations.stage import LAYER, SPATIAL, Stage, names_in
from specloom.errors import InputError
from specloom.geometry.coordinates import Coordinate
from specloom.geometry.dimensions import MAP, dimensions_among
from specloom.geometry.geometry import Geometry
from specloom.storage.arrays.groups import Record, read_record, write_record
from specloom.storage.arrays.stored import (
    Array,
    StoredArray,
    create_array,
    further_coordinates,
    write_array,
    write_coordinates,
)
from specloom.storage.files.location import Location

NEXT = "_next"  # where a result's replacement is built
WORK, REPORT, THUMBNAIL, LOCK = "_work", "report.html", "thumbnail.png", ".lock"


@dataclass(frozen=True)
class Result:
    location: Location

    @property
    def work(self) -> Location:
        """Scratch for the run in progress."""
        return self.location / WORK

    @property
    def report(self) -> Location:
        return self.location / REPORT

    def record(self) -> Record | None:
        record = read_record(self.location)
        return record if record and record.get("kind") == "result" else None

    def finished_stage(self, name: str) -> Record | None:
        record = read_record(self.location / name)
        return record if record and record.get("status") == "complete" else None

    def array(self, path: str) -> StoredArray:
        return StoredArray(self.location / path)

    def read(self, path: str) -> Array:
        return self.array(path).read()

    def coordinate(self, path: str) -> Coordinate:
        array = self.array(path)
        return Coordinate(array.header.dimensions[0], array.read(), array.header.attrs.get("units", ""))

    def geometry(self, path: str) -> Geometry:
        """That of an array, with the coordinates of its dimensions."""
        group, dimensions = path.partition("/")[0], self.array(path).header.geometry.dimensions
        return Geometry.of_coordinates({name: self.coordinate(f"{group}/{name}") for name in dimensions})

    def group(
        self,
        stage: Stage,
        coordinates: Mapping[str, Coordinate],
        block_shape: tuple[int, ...] = (),
    ) -> "Group":
        """Start a stage's group, or reopen it on resuming."""
        location = self.location / stage.name
        taken = names_in(stage.arrays)
        coordinates = {
            f"sample_{name}" if c.dimension == "sample" and name in taken else name: c
            for name, c in coordinates.items()
        }
        write_record(location, {"status": "running"})
        write_coordinates(location, coordinates)
        return Group(location, stage, coordinates, block_shape)

    def stage_groups(self) -> list[str]:
        """The groups that any stage wrote here, including stages that are no longer installed."""
        return [name for name in self.location.names() if name in registry.stages() or self._is_stage_group(name)]

    def _is_stage_group(self, name: str) -> bool:
        try:
            record = None if (self.location / name).is_file() else read_record(self.location / name)
        except InputError:  # someone's store of a newer format
            return False
        return record is not None and "status" in record and "kind" not in record

    def is_vacant(self) -> bool:
        """Whether there is nothing here but what a run leaves before it writes its record."""
        ours = (name in (LOCK, WORK) or name.endswith(".partial") for name in self.location.names())
        return not self.location.is_file() and all(ours)


@dataclass(frozen=True)
class Group:
    """A stage's group. Its arrays take their dimensions from the stage's declaration."""

    location: Location
    stage: Stage
    coordinates: dict[str, Coordinate]
    block_shape: tuple[int, ...]

    def create(
        self, name: str, chunks: tuple[int, ...] | None = None, dtype: DTypeLike = "f4", **attributes: Any
    ) -> StoredArray:
        """An empty array for workers to fill. By default it has one chunk for each block of the cube."""
        dimensions, attributes = self._describe(name, attributes)
        if missing := [dimension for dimension in dimensions if dimension not in self.coordinates]:
            raise ValueError(f"the group {self.stage.name} was given no coordinate for {missing[0]}")
        shape = tuple(len(self.coordinates[dimension].values) for dimension in dimensions)
        blocks = dict(zip(self._spatial, self.block_shape))
        chunks = chunks or tuple(blocks.get(dimension, size) for dimension, size in zip(dimensions, shape))
        return create_array(self.location / name, dimensions, shape, dtype, chunks, attributes)

    def write(self, name: str, values: Array, **attributes: Any) -> None:
        """Write a small array whole."""
        dimensions, attributes = self._describe(name, attributes)
        write_array(self.location / name, dimensions, values, **attributes)

    @property
    def _spatial(self) -> tuple[str, ...]:
        own = names_in(self.stage.arrays)  # a stage may have a dimension of its own called time
        return dimensions_among(set(self.coordinates) - own) or MAP

    def _describe(self, name: str, attributes: dict[str, Any]) -> tuple[tuple[str, ...], dict[str, Any]]:
        if name not in self.stage.arrays:
            raise ValueError(f"the stage {self.stage.name} does not declare the array {name}")
        output = self.stage.arrays[name]
        standing_for = {SPATIAL: self._spatial, LAYER: self._spatial[:-2]}
        dimensions = tuple(d for part in output.names for d in standing_for.get(part, [part]))
        described = {"description": output.meaning.replace("`", "")}
        return dimensions, described | attributes | further_coordinates(self.coordinates, dimensions)


def open_result(location: Location) -> tuple[Result, Record]:
    """A finished result and its record."""
    location.check_reachable()
    result = Result(location)
    record = result.record()
    if record is None:
        raise InputError(f"{location} is not a Specloom result" if location.exists() else f"{location} does not exist")
    if record["status"] != "complete":
        raise InputError(f"{location} is unfinished. Run the command that started it again")
    return result, record
