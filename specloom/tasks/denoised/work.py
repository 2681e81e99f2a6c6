"""Writing the denoised cube."""

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.geometry.blocks import Block
from specloom.runtime.job import Job
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import Array, StoredArray

_FAR = 3  # times the typical distance from the subspace. Shot noise alone would need nine times the light

Factors = list[tuple[StoredArray, Array]]  # maps, and the curves that they multiply


def run(job: Job) -> Outcome:
    plan, result = job.plan, job.result
    factors = [(result.array("scan/scores"), basis := result.read("reduce/basis"))]
    if len(plan.chain.smooth_curves):
        factors.append((result.array("scan/spline_scores"), plan.chain.smooth_curves))
    cube = job.group(plan.geometry.coordinates | plan.spectral).create("intensity")
    shared = (factors, cube, result.array("scan/remainder"), _FAR * job.summary("scan")["remainder"])
    far = int(job.total("denoise", "Writing the denoised cube", _write_block, shared, plan.grid)["far"])
    warning = (
        f"{far:,} spectra lose far more than the others in the denoised cube, perhaps a rare substance. "
        "See scan/remainder, and look at them as recorded."
    )
    return Outcome({"directions": len(basis)}, [warning] * bool(far))


def _write_block(shared: tuple[Factors, StoredArray, StoredArray, float], block: Block) -> BlockResult:
    factors, cube, remainder, limit = shared
    first, *others = (np.tensordot(maps.read(slice(None), *block), rows.astype("f4"), (0, 0)) for maps, rows in factors)
    cube.write(block, sum(others, first))
    return {"far": np.sum(remainder.read(*block) > limit)}
