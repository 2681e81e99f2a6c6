"""Writing the baseline-corrected cube."""

from functools import partial

from specloom.declarations.stage import Outcome
from specloom.geometry.blocks import Block, shape_of
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.runtime.job import BlockFunction, Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import StoredArray


def per_block(job: Job) -> BlockFunction:
    return partial(_write_block, job.group(job.plan.geometry.coordinates | job.plan.spectral).create("intensity"))


def _write_block(array: StoredArray, block: Block, cleaned: CleanedBlock) -> BlockResult:
    spectra, unconverged = cleaned.corrected()
    array.write(block, spectra.reshape(*shape_of(block), -1))
    return {"unconverged": unconverged}


def run(job: Job) -> Outcome:
    unconverged = sum(int(found["unconverged"]) for found in job.block_results("Checking the baselines"))
    return Outcome(warnings=job.plan.chain.unconverged_warnings(unconverged, "spectra of the saved cube"))
