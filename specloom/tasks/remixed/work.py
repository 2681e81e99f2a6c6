"""Writing the high-resolution cube."""

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.blocks import Block, cube_grid
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray


def run(job: Job) -> Outcome:
    finest = "deconvolve" if job.plan.recipe.deconvolve.enabled else "unmix"
    spectra = job.result.read(f"{finest}/spectra").astype("f4")
    geometry, axis = job.result.geometry("superres/concentrations"), job.result.coordinate(f"{finest}/spectral")
    grid = cube_grid(geometry.shape, len(axis.values))
    cube = job.group(geometry.coordinates | {"spectral": axis}).create(
        "intensity", (*grid.block_shape, len(axis.values))
    )
    shared = (job.result.array("superres/concentrations"), spectra, cube)
    job.store_each("remix", "Writing the remixed cube", _write_block, shared, grid)
    return Outcome()


def _write_block(shared: tuple[StoredArray, Array, StoredArray], block: Block) -> BlockResult:
    maps, spectra, cube = shared
    cube.write(block, np.tensordot(maps.read(slice(None), *block), spectra, (0, 0)))
    return {}
