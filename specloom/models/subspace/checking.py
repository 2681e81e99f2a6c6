"""What the scan does for a subspace that came from a sample: gather evidence, and then settle the subspace."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from specloom.kernels.subspace import sampled
from specloom.kernels.subspace.moments import second_moments
from specloom.models.subspace.moments import Sum, Summed, sum_of, weights_of
from specloom.preprocessing.chain import CleanedBlock
from specloom.recipe import Recipe
from specloom.runtime.job import Job, KeptBlocks, Plan
from specloom.runtime.pipeline import complete_stage
from specloom.storage.arrays.checkpoints import BlockResult, Checkpoints
from specloom.storage.arrays.stored import Array
from specloom.tasks.reduce import STAGE
from specloom.tasks.reduce.work import (
    SAMPLED,
    find_subspace,
    lean,
    sampled_blocks,
    subspace_of,
    sum_blocks,
    write_subspace,
)

_WITNESSES_TOGETHER = 16  # blocks

EvidenceFunction = Callable[[int, CleanedBlock, Array, Array], BlockResult]  # of a block, its scores and remainders
Evidence = tuple[Array, Array, int]  # the basis, the products of scores and spectra, and the number of those


@dataclass(frozen=True)
class Trial:
    """A subspace that all spectra have yet to confirm. The stage's arrays change only once they have."""

    job: Job  # of the stage `reduce`
    found: BlockResult
    is_mended: bool = False

    @classmethod
    def of(cls, scan: Job) -> "Trial | None":
        summary, job = (scan.result.finished_stage("reduce") or {}).get("summary", {}), replace(scan, stage=STAGE)
        if "sampled" not in summary or summary["checked"]:
            return None
        if (better := job.checkpoints("mend").load(0)) and "basis" in better:
            return cls(job, better, is_mended=True)
        return cls(job, job.checkpoints(SAMPLED).load(0) or find_subspace(job, sampled_blocks(job.plan)))

    @property
    def witnesses(self) -> Checkpoints | None:
        return None if self.is_mended else self.job.checkpoints("witnesses")

    @property
    def evidence(self) -> EvidenceFunction:
        """Gives a block's share of the totals that `settle` needs, and keeps its witnesses for the workers."""
        return partial(_evidence_of, self.job.plan.recipe, self.witnesses)

    def settle(self, totals: BlockResult) -> "Trial | None":
        """Store the subspace if it holds. Otherwise give a better one, with which to scan again."""
        job, started = self.job, time.perf_counter()
        if self.witnesses and "basis" in (verdict := self._check(KeptBlocks(self.witnesses), totals)):
            return Trial(job, verdict, is_mended=True)
        job.confirm_lock()
        seconds = (job.result.finished_stage("reduce") or {})["seconds"]
        outcome = write_subspace(job, self.found, sampled.refined(self.found["basis"], totals["products"]))
        summary = outcome.summary | {"checked": True, "mended": self.is_mended}
        complete_stage(job.result, STAGE, replace(outcome, summary=summary), started - seconds)
        return None

    def _check(self, kept: KeptBlocks, totals: BlockResult) -> BlockResult:
        job, blocks = self.job, range(len(self.job.plan.preprocessing.grid))
        groups = [blocks[start : start + _WITNESSES_TOGETHER] for start in blocks[::_WITNESSES_TOGETHER]]
        each = _WITNESSES_TOGETHER * len(kept.load(0)["rows"])
        witnessed = sum_of(
            job, "witnessed", "Looking for rare substances", Sum(partial(_witnessed, kept), groups), each
        )
        evidence = (self.found["basis"], totals["products"], int(totals["weighted"]))
        doubts = job.once("check", "Checking the subspace", _doubts, (self.found["noise"], evidence, witnessed))
        if not (len(doubts["missing"]) or doubts["is_askew"]):
            return {}
        shared = (lean(job.plan), self.found, evidence, doubts, sum_blocks(job, sampled_blocks(job.plan)))
        return job.once("mend", "Extending the subspace", _mend, shared)


def _evidence_of(
    recipe: Recipe, witnesses: Checkpoints | None, index: int, cleaned: CleanedBlock, scores: Array, remainder: Array
) -> BlockResult:
    weights = weights_of(cleaned, recipe)
    if witnesses:
        witnesses.save(index, {"rows": sampled.witnesses(cleaned.spectra, cleaned.shape, weights, remainder)})
    size = np.abs(scores).max() or 1.0  # so that single precision holds the products, whatever the data's units
    weighted = (scores.T * weights**2 / size).astype(cleaned.spectra.dtype)
    return {"products": size * (weighted @ cleaned.spectra).astype(float), "weighted": np.count_nonzero(weights)}


def _witnessed(kept: KeptBlocks, blocks: range) -> Summed:
    rows = np.vstack([kept.load(index)["rows"] for index in blocks])
    return Summed(second_moments(rows, overwrite=True), np.zeros(rows.shape[1]))


def _doubts(shared: tuple[Array, Evidence, Sum], _: None) -> BlockResult:
    noise, evidence, witnesses = shared
    witnessed = witnesses().moments
    missing = sampled.missed(*evidence, noise, witnessed)
    return {"missing": missing, "is_askew": sampled.is_askew(*evidence, noise), "highest": witnessed.highest}


def _mend(shared: tuple[Plan, BlockResult, Evidence, BlockResult, Sum], _: None) -> BlockResult:
    """A better subspace. Nothing if what was missed is only a spike, or the baseline's ripple."""
    plan, found, evidence, doubts, sample = shared
    summed = sample()
    moments = sampled.mended(summed.moments, *evidence, doubts["missing"], doubts["highest"])
    better = subspace_of(plan, replace(summed, moments=moments)) | {"sampled": found["sampled"]}
    return better if doubts["is_askew"] or len(better["basis"]) != len(found["basis"]) else {}
