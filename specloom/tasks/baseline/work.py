"""Writing the baseline-corrected cube."""

from functools import partial

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.blocks import Block, shape_of
from specloom.preprocessing.chain import CleanedBlock, baseline_warnings
from specloom.runtime.job import BlockFunction, Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import StoredArray


def per_block(job: Job) -> BlockFunction:
    return partial(_write_block, job.group(job.plan.cube.coordinates | job.plan.spectral).create("intensity"))


def _write_block(array: StoredArray, block: Block, cleaned: CleanedBlock) -> BlockResult:
    spectra, unconverged = cleaned.baseline_free()
    spectra = np.where(cleaned.usable[:, None], spectra, np.nan)
    spectra[cleaned.filled] = np.where(cleaned.lacking, np.nan, spectra[cleaned.filled])
    array.write(block, spectra.reshape(*shape_of(block), -1))
    return {"unconverged": unconverged}


def run(job: Job) -> Outcome:
    unconverged = sum(int(found["unconverged"]) for found in job.block_results("Checking the baselines"))
    return Outcome(warnings=baseline_warnings(job.plan.recipe, unconverged, "spectra of the saved cube"))
