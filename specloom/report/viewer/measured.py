"""Single spectra from the source of a result."""

from dataclasses import dataclass

import numpy as np

from specloom.errors import InputError
from specloom.geometry.blocks import Block
from specloom.preprocessing.chain import CubePreprocessing, clean_block, plan_cube_preprocessing
from specloom.recipe import make_recipe
from specloom.storage.arrays.groups import Record
from specloom.storage.arrays.stored import Array
from specloom.storage.cubes.file_cube import FileArray, open_file_cube
from specloom.storage.cubes.source import open_source
from specloom.storage.files.identity import is_copy
from specloom.storage.files.location import Location
from specloom.storage.results.archive import identity_of

_PREPROCESSING = ("read", "calibration", "crop", "mask", "despike", "baseline")
_NEIGHBOURS = 2  # on each side, against which a cosmic ray stands out
_MOST_VALUES = 2**22  # in a region that is averaged


@dataclass(frozen=True)
class Measured:
    preprocessing: CubePreprocessing

    @classmethod
    def of(cls, record: Record, source: Location | None = None) -> "Measured":
        """Raises unless the source is still what the result was made from."""
        path = record["source"]["path"]
        if source is None and "/" not in path:
            raise InputError(f"it was made from {path}")
        location = source or Location(path)
        if not is_copy(record["source"]["identity"], identity := identity_of(location)):
            raise InputError(f"{location} is not the data that this result was made from")
        recipe = make_recipe({key: record["recipe"][key] for key in _PREPROCESSING if key in record["recipe"]})
        cube = open_source(location, recipe.read).cube
        cube = cube or open_file_cube(FileArray(location, recipe.read, identity, linger=24 * 3600))
        if list(cube.shape) != list(record["source"]["sizes"].values())[:-1]:
            raise InputError(f"{location} is now read in another shape. Run it again with --overwrite")
        measured = cls(plan_cube_preprocessing(cube, recipe))
        measured.mean((slice(0, 1),) * len(cube.shape))  # loads the kernels before the first click
        return measured

    def mean(self, block: Block) -> dict[str, Array]:
        """The mean spectrum `recorded`, and as `cleaned` for the run. Nothing for a large region."""
        plan = self.preprocessing
        if np.prod([part.stop - part.start for part in block]) * len(plan.axis) > _MOST_VALUES:
            return {}
        # Neighbours come from the same blocks as in the run, so that no further chunk is read.
        around = tuple(
            slice(
                max(part.start - _NEIGHBOURS, part.start // step * step),
                min(part.stop + _NEIGHBOURS, -(-part.stop // step) * step, size),
            )
            for part, step, size in zip(block, plan.grid.block_shape, plan.grid.shape)
        )
        inner = tuple(slice(part.start - wide.start, part.stop - wide.start) for part, wide in zip(block, around))
        values = plan.cube.read(around, plan.channels)
        recorded = values[inner].reshape(-1, len(plan.axis)).copy()
        cleaned = clean_block(plan, around, values=values)
        usable = cleaned.spectra.reshape(values.shape)[inner][cleaned.usable.reshape(cleaned.shape)[inner]]
        known = np.isfinite(recorded)
        with np.errstate(invalid="ignore"):
            found = {"axis": plan.axis, "recorded": np.where(known, recorded, 0).sum(axis=0) / known.sum(axis=0)}
        return found | ({"cleaned": usable.mean(axis=0)} if len(usable) else {})

    def close(self) -> None:
        if isinstance(self.preprocessing.cube.array, FileArray):
            self.preprocessing.cube.array.close()
