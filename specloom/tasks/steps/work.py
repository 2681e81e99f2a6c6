"""Keeping a few spectra from before and after the steps."""

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.blocks import Block
from specloom.geometry.coordinates import numbered
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.preprocessing.cleaned_cube import CleanedCube
from specloom.runtime.job import BlockFunction, Job
from specloom.storage.arrays.checkpoints import BlockResult

_QUANTILES = (0.95, 0.5, 0.15)  # of the brightness as recorded


def per_block(job: Job) -> BlockFunction:
    return _count


def _count(block: Block, cleaned: CleanedBlock) -> BlockResult:
    return {"usable": cleaned.usable.sum()}


def run(job: Job) -> Outcome:
    plan = job.plan
    fullest = plan.grid[int(np.argmax([entry["usable"] for entry in job.block_results()]))]
    examples = job.once("examples", "Picking examples", _examples, (plan.cleaned, fullest))
    group = job.group(plan.spectral | numbered(example=len(examples["place"])))
    for name, values in examples.items():
        group.write(name, values)
    return Outcome({"rescales": plan.chain.rescales})


def _examples(shared: tuple[CleanedCube, Block], _: None) -> BlockResult:
    cube, block = shared
    before = cube.recorded(block).reshape(-1, len(cube.chain.axis))
    usable = np.flatnonzero((cleaned := cube.clean(block)).usable)
    order = usable[np.argsort(np.nanmean(before[usable], axis=1), kind="stable")]
    rows = order[list(dict.fromkeys(round(share * (len(order) - 1)) for share in _QUANTILES))]
    return {
        "before": before[rows],
        "after": cleaned.corrected()[0][rows],
        "place": cube.geometry.numbers(block).ravel()[rows],
    }
