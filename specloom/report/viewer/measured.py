"""Single spectra from the source of a result."""

from dataclasses import dataclass

import numpy as np

from specloom.declarations.preprocessing import SECTIONS
from specloom.errors import InputError
from specloom.geometry.blocks import Block
from specloom.geometry.geometry import Geometry
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.recipe import make_recipe
from specloom.runtime.reading import plan_reading
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.cubes.cube import Cube
from specloom.storage.cubes.file_cube import FileArray, open_file_cube
from specloom.storage.cubes.source import open_source
from specloom.storage.files.identity import is_copy
from specloom.storage.files.location import Location
from specloom.storage.results.archive import identity_of

_NEIGHBOURS = 2  # on each side, against which a cosmic ray stands out
_MOST_VALUES = 2**22  # in a region that is averaged


@dataclass(frozen=True)
class Measured:
    cube: Cube
    cleaned: CleanedCube

    @classmethod
    def of(cls, record: Record, location: Location) -> "Measured":
        """Open a result's source. Raises unless it is still the data that the result was made from."""
        if not is_copy(record["source"]["identity"], identity := identity_of(location)):
            raise InputError(f"{location} is not the data that this result was made from")
        recipe = make_recipe({key: record["recipe"][key] for key in (*SECTIONS, "steps") if key in record["recipe"]})
        cube = open_source(location, recipe.read).cube
        cube = cube or open_file_cube(FileArray(location, recipe.read, identity, linger=24 * 3600))
        laser = next((summary["laser"] for summary in record["stages"].values() if "laser" in summary), None)
        reading = plan_reading(cube, recipe, laser=laser)
        if reading.cube.geometry != Geometry.of_sizes(record["source"]["sizes"]):
            raise InputError(f"{location} is now read in another shape. Run it again with --overwrite")
        measured = cls(reading.cube, reading.whole)
        measured.mean(cube.geometry.first)  # loads the kernels before the first click
        return measured

    def mean(self, block: Block) -> dict[str, Array]:
        """The mean spectrum `recorded`, and as `cleaned` for the run. Nothing for a large region."""
        chain, grid = self.cleaned.chain, self.cleaned.grid
        if np.prod([part.stop - part.start for part in block]) * len(chain.axis) > _MOST_VALUES:
            return {}
        # Neighbours come from the same blocks as in the run, so that no further chunk is read.
        around = tuple(
            slice(
                max(part.start - _NEIGHBOURS, part.start // step * step),
                min(part.stop + _NEIGHBOURS, -(-part.stop // step) * step, size),
            )
            for part, step, size in zip(block, grid.block_shape, grid.shape)
        )
        inner = tuple(slice(part.start - wide.start, part.stop - wide.start) for part, wide in zip(block, around))
        values = self.cleaned.recorded(around)
        recorded = values[inner].reshape(-1, len(chain.axis)).copy()
        cleaned = chain.clean(values)
        usable = cleaned.spectra.reshape(values.shape)[inner][cleaned.usable.reshape(cleaned.shape)[inner]]
        is_usable = cleaned.usable.reshape(cleaned.shape)[inner].ravel()
        known = np.isfinite(recorded) & (is_usable | ~is_usable.any())[:, None]  # a masked pixel still shows why it is
        with np.errstate(invalid="ignore"):
            found = {"axis": chain.axis, "recorded": np.where(known, recorded, 0).sum(axis=0) / known.sum(axis=0)}
        return found | {"usable": is_usable.sum()} | ({"cleaned": usable.mean(axis=0)} if len(usable) else {})

    def close(self) -> None:
        if isinstance(self.cube.array, FileArray):
            self.cube.array.close()
