"""An instrument's file as a cube, read in place."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from specloom.declarations.preprocessing import Read
from specloom.geometry.geometry import Geometry
from specloom.storage.arrays.stored import Array
from specloom.storage.cubes.cube import Cube
from specloom.storage.cubes.ingest import cube_coordinates, plan_strips, read_places, spectra_together
from specloom.storage.files.location import Location
from specloom.storage.formats import naming_file, open_acquisition
from specloom.storage.formats.common.acquisition import Acquisition


@dataclass
class _Opened:
    found: Acquisition
    orders: dict[str, Array]
    files: ExitStack
    closing: threading.Timer | None = None


# Opening may mean reading every spectrum's position, so a process keeps its open files for the next block.
_idle: dict[str, list[_Opened]] = {}
_guard = threading.Lock()


@dataclass(frozen=True)
class FileArray:
    """The intensities in a file, in a cube's order. It goes to a worker unopened."""

    location: Location
    options: Read
    identity: str  # so that a file which has changed is opened afresh
    linger: float = 2.0  # seconds for which it stays open after a read

    def read(self, *index: slice) -> Array:
        with self.opened() as opened, naming_file(self.location):
            wanted = {name: order[part] for (name, order), part in zip(opened.orders.items(), index)}
            if not opened.found.in_place:
                return spectra_together(read_places(opened.found, wanted))
            # Whole spectra lie in long runs, and a part of each would be a read of its own.
            return read_places(opened.found, wanted | {"spectral": opened.orders["spectral"]})[..., index[-1]]

    def picture_file(self) -> bytes:
        with self.opened() as opened, naming_file(self.location):
            return opened.found.picture()

    @contextmanager
    def opened(self) -> Iterator[_Opened]:
        """An open file for this thread alone, since a file has one position."""
        key = repr(self)
        with _guard:
            opened = _idle[key].pop() if _idle.get(key) else None
        if opened and opened.closing:
            opened.closing.cancel()
        if not opened:
            files = ExitStack()
            found = files.enter_context(open_acquisition(self.location, self.options))
            opened = _Opened(found, cube_coordinates(found)[1], files)
        try:
            yield opened
        except BaseException:
            opened.files.close()
            raise
        opened.closing = threading.Timer(self.linger, _close, (key, opened))
        opened.closing.daemon = True
        with _guard:
            _idle.setdefault(key, []).append(opened)
            opened.closing.start()

    def close(self) -> None:
        for opened in list(_idle.get(repr(self), ())):
            _close(repr(self), opened)


def _close(key: str, opened: _Opened) -> None:
    with _guard:
        if not any(other is opened for other in _idle.get(key, ())):
            return  # in use again
        if others := [other for other in _idle.pop(key) if other is not opened]:
            _idle[key] = others
    opened.files.close()


def open_file_cube(array: FileArray) -> Cube:
    """It has the coordinates, order and chunks that `ingest` would give it."""
    with array.opened() as opened:
        found = opened.found
        coordinates, dtype = cube_coordinates(found)[0], np.dtype(found.values.dtype).newbyteorder("=")
        chunks = plan_strips(found, dtype)[1]
    axis, geometry = coordinates["spectral"], Geometry.of_coordinates(coordinates)
    return Cube(
        location=array.location,
        array=array,
        geometry=geometry,
        chunks=chunks,
        dtype=dtype,
        spectral=replace(axis, values=axis.values.astype(float)),
        stored_axes=tuple(range(len(chunks) + 1)),
        stored_channels=np.arange(len(axis.values)),
        metadata=found.metadata,
        warnings=tuple(found.warnings),
        readers=found.readers,
    )
