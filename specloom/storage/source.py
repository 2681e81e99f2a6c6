"""What a run starts from: a cube store, or something that must first be written as one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from specloom.declarations.preprocessing import Read
from specloom.storage.archive import identity_of
from specloom.storage.cube import Cube, is_zarr, open_cube
from specloom.storage.formats.zarr_store import has_own_layout
from specloom.storage.ingest import Reporter, ingest
from specloom.storage.location import Location
from specloom.storage.memory import array_source


@dataclass(frozen=True)
class Source:
    location: Location | None
    identity: str
    cube: Cube | None = None
    write: Callable[[Location, Reporter], None] | None = None
    name: str = "an array in memory"  # if it has no location

    def __str__(self) -> str:
        return str(self.location or self.name)


def open_source(source: Any, options: Read) -> Source:
    if not isinstance(source, str | Location) and not hasattr(source, "__fspath__"):
        array = array_source(source)
        return Source(None, array.identity(), write=lambda cube, _: array.write(cube))
    location = Location.of(source)
    identity = identity_of(location)
    is_converted = options.raman_shift or options.axis or options.units or options.absorbance
    if is_zarr(location) and not is_converted and not has_own_layout(location):
        return Source(location, identity, open_cube(location))
    return Source(location, identity, write=lambda cube, reporter: ingest(location, cube, options, True, reporter))
