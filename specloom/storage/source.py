"""What a run starts from: a cube store, or something that must first be written as one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from specloom.storage.cube import Cube, open_cube
from specloom.storage.location import Location
from specloom.storage.memory import array_source


@dataclass(frozen=True)
class Source:
    location: Location | None
    identity: str
    cube: Cube | None = None
    write: Callable[[Location], None] | None = None

    def __str__(self) -> str:
        return str(self.location or "an array in memory")


def open_source(source: Any) -> Source:
    if isinstance(source, str | Location) or hasattr(source, "__fspath__"):
        location = Location.of(source)
        cube = open_cube(location)
        return Source(location, location.identity(), cube)
    array = array_source(source)
    return Source(None, array.identity(), write=array.write)
