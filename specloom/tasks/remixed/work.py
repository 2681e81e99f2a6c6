"""The high-resolution cube, written on request: the restored maps times the spectra."""

import numpy as np

from specloom.runtime.job import Job, Outcome, Stage
from specloom.storage.arrays import Array, StoredArray
from specloom.storage.blocks import Block, cube_grid
from specloom.storage.checkpoints import BlockResult
from specloom.tasks.superres import work as superres


def run(job: Job) -> Outcome:
    spectra = job.result.read("unmix/spectra").astype("f4")
    coordinates = {name: job.result.coordinate(f"superres/{name}") for name in ("y", "x")} | job.plan.spectral
    sizes = {name: len(coordinate.values) for name, coordinate in coordinates.items()}
    grid = cube_grid((sizes["y"], sizes["x"]), sizes["spectral"])
    cube = job.result.group("remixed", coordinates).create("intensity", sizes, (*grid.block_shape, sizes["spectral"]))
    shared = (job.result.array("superres/concentrations"), spectra, cube)
    job.store_each("remix", "Writing the remixed cube", _write_block, shared, grid)
    return Outcome()


def _write_block(shared: tuple[StoredArray, Array, StoredArray], block: Block) -> BlockResult:
    maps, spectra, cube = shared
    cube.write(block, np.tensordot(maps.read(slice(None), *block), spectra, (0, 0)))
    return {}


STAGE = Stage(
    name="remixed",
    wanted=lambda recipe: recipe.superres.save_cube,
    keys=superres.STAGE.keys,
    run=run,
)
