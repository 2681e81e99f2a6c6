"""What a run starts from: a cube store, a file that is read in place, or something that must be written as a cube."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from specloom.declarations.preprocessing import Read
from specloom.storage.arrays.groups import read_record
from specloom.storage.cubes.cube import Cube, is_zarr, open_cube
from specloom.storage.cubes.file_cube import FileArray, open_file_cube
from specloom.storage.cubes.ingest import Reporter, unreported, write_acquisition
from specloom.storage.cubes.memory import IN_MEMORY, array_source
from specloom.storage.files.distant import remembered
from specloom.storage.files.location import Location
from specloom.storage.formats.zarr_store import has_own_layout
from specloom.storage.results.archive import identity_of

IN_PLACE_BYTES = 2**26  # a smaller file costs next to nothing to copy


@dataclass(frozen=True)
class Source:
    location: Location | None
    identity: str
    cube: Cube | None = None
    file: FileArray | None = None
    write: Callable[[Location], None] | None = None  # if it is neither a cube nor a file
    name: str = IN_MEMORY  # if it has no location

    def __str__(self) -> str:
        return str(self.location or self.name)

    def as_cube(self, staging: Location, reporter: Reporter = unreported, in_place: bool = True) -> Cube:
        """The source as a cube. One that cannot be read in place is written at `staging`, unless it is there."""
        if self.cube:
            return self.cube
        if (read_record(staging) or {}).get("status") != "complete":
            if self.write:
                self.write(staging)
            elif self.file and (cube := _read_file(self.file, staging, reporter, in_place)):
                return cube
        return replace(open_cube(staging), location=Location(str(self)))  # for messages


def _read_file(file: FileArray, staging: Location, reporter: Reporter, in_place: bool) -> Cube | None:
    try:
        with file.opened() as opened:
            values = opened.found.values
            is_large = math.prod(values.shape) * values.dtype.itemsize > IN_PLACE_BYTES
            if not (in_place and is_large and opened.found.in_place):
                write_acquisition(opened.found, file.location, staging, True, reporter)
                return None
        cube = open_file_cube(file)
        return replace(cube, recorded_dead=cube.find_dead_channels())
    finally:
        file.close()


@contextmanager
def source_in_hand(source: Any, options: Read) -> Iterator[Source]:
    """`open_source`, for the length of a run. One on S3 is asked for each thing once."""
    with remembered(Location.of(source) if is_path(source) else None):
        yield open_source(source, options)


def is_path(source: Any) -> bool:
    return isinstance(source, str | Location) or hasattr(source, "__fspath__")


def open_source(source: Any, options: Read) -> Source:
    if not is_path(source):
        array = array_source(source)
        return Source(None, array.identity(), write=array.write)
    location = Location.of(source)
    identity = identity_of(location)
    if is_zarr(location) and not options.converts and not has_own_layout(location):
        return Source(location, identity, open_cube(location))
    return Source(location, identity, file=FileArray(location, options, identity))
