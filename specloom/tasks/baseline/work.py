"""The corrected cube, written on request. Its group is itself a cube that `run` can read."""

from functools import partial

import numpy as np

from specloom.kernels.cleaning.polynomial import mazet
from specloom.runtime.job import SUBSPACE_KEYS, BlockFunction, Job, Stage
from specloom.runtime.preprocessing import CleanedBlock
from specloom.storage.arrays import Array, StoredArray
from specloom.storage.blocks import Block, shape_of
from specloom.storage.checkpoints import BlockResult


def per_block(job: Job) -> BlockFunction:
    plan, channels = job.plan, len(job.plan.preprocessing.axis)
    group = job.result.group("baseline", plan.cube.coordinates | plan.spectral)
    array = group.create(
        "intensity", plan.sizes | {"spectral": channels}, (*plan.preprocessing.grid.block_shape, channels)
    )
    return partial(_write_block, array, plan.preprocessing.removed)


def _write_block(array: StoredArray, removed: Array | None, block: Block, cleaned: CleanedBlock) -> BlockResult:
    spectra = cleaned.spectra
    if removed is not None:  # a projected spectrum dips below zero, so fit the same curves from below
        spectra = spectra - mazet(spectra, removed)[0]
    spectra = np.where(cleaned.usable[:, None], spectra, np.nan)
    spectra[cleaned.filled] = np.where(cleaned.lacking, np.nan, spectra[cleaned.filled])
    array.write(block, spectra.reshape(*shape_of(block), -1))
    return {}


STAGE = Stage(
    name="baseline",
    wanted=lambda recipe: recipe.baseline.save,
    keys=SUBSPACE_KEYS,
    per_block=per_block,
)
