"""A result store: one group for each stage, and a record of the run in the root's attributes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import DTypeLike

from specloom.errors import InputError
from specloom.storage.arrays import (
    Array,
    Coordinate,
    StoredArray,
    create_array,
    further_coordinates,
    write_array,
    write_coordinates,
)
from specloom.storage.groups import Record, read_record, write_record
from specloom.storage.location import Location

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
        return Coordinate(array.open().metadata.dimension_names[0], array.read(), array.open().attrs.get("units", ""))

    def group(self, name: str, coordinates: Mapping[str, Coordinate]) -> "Group":
        """Start, or take up again, a stage's group."""
        location = self.location / name
        write_record(location, {"status": "running"})
        write_coordinates(location, coordinates)
        return Group(location, dict(coordinates))

    def is_vacant(self) -> bool:
        """Whether there is nothing here but what a run leaves before it writes its record."""
        ours = (name in (LOCK, WORK) or name.endswith(".partial") for name in self.location.names())
        return not self.location.is_file() and all(ours)


@dataclass(frozen=True)
class Group:
    location: Location
    coordinates: dict[str, Coordinate]

    def create(
        self, name: str, sizes: Mapping[str, int], chunks: tuple[int, ...] | None, dtype: DTypeLike = "f4", **notes: Any
    ) -> StoredArray:
        notes |= further_coordinates(self.coordinates, tuple(sizes))
        return create_array(self.location / name, tuple(sizes), tuple(sizes.values()), dtype, chunks, notes)

    def write(self, name: str, dimensions: tuple[str, ...], values: Array, **notes: Any) -> None:
        write_array(
            self.location / name, dimensions, values, **notes | further_coordinates(self.coordinates, dimensions)
        )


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
