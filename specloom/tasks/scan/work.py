"""Each spectrum's quality and scores, written during the shared read of the cube."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from specloom.declarations.stage import Outcome
from specloom.errors import InputError
from specloom.geometry.blocks import Block, Grid
from specloom.geometry.coordinates import Array, numbered
from specloom.geometry.geometry import Geometry
from specloom.kernels.cleaning.quality import MISSING, QUALITY_NAMES, USABLE, masked_counts
from specloom.models.passes import added
from specloom.models.subspace.scores import ScoredBlock, Scores
from specloom.preprocessing.cleaned import CleanedBlock
from specloom.runtime.job import BlockFunction, Job
from specloom.runtime.plan import Plan
from specloom.storage.arrays.checkpoints import BlockResult
from specloom.storage.arrays.stored import StoredArray, flags
from specloom.tasks.scan.doubts import warnings_of
from specloom.tasks.scan.kept import Kept, kept_of_block, oddities_of


def check(plan: Plan) -> None:
    if {stage.name for stage in plan.stages} <= {"scan", "steps", "picture"}:
        raise InputError(
            "with unmix.method = none the recipe asks for nothing. Give it another stage, such as --library, "
            "or set baseline.save"
        )


@dataclass(frozen=True)
class _Scanner:
    geometry: Geometry
    grid: Grid
    quality: StoredArray
    spikes: StoredArray
    scores: Scores | None
    eigenvalues: Array

    def __call__(self, block: Block, cleaned: CleanedBlock) -> BlockResult:
        # A partial spectrum has the same code whether or not this run's stages can use it.
        is_partial = cleaned.usable & cleaned.partial
        quality = np.where(is_partial, np.uint8(MISSING), cleaned.quality)
        self.quality.write(block, quality.reshape(cleaned.shape))
        self.spikes.write(block, cleaned.spikes.reshape(cleaned.shape))
        entry = {
            "quality": np.bincount(quality, minlength=len(QUALITY_NAMES)),
            "partial": is_partial.sum(),
            "spikes": int(cleaned.spikes.sum()),
            "unconverged": cleaned.unconverged,
            "gaps": cleaned.gaps,
            "filled": np.sum((quality == USABLE) & (cleaned.missing > 0)),
        }
        oddities = None
        if self.scores and isinstance(cleaned, ScoredBlock):
            self.scores.write(block, cleaned)
            sums, oddities = cleaned.sums(), oddities_of(cleaned, self.eigenvalues)
            entry |= {"remainder": sums.remainder, "power": sums.power}
        return entry | kept_of_block(cleaned, oddities, self.geometry.numbers(block), self.grid)


def per_block(job: Job) -> BlockFunction:
    plan, subspace = job.plan, job.subspace
    sizes = {"pc": len(subspace.basis), "spline": len(plan.chain.smooth_curves)} if subspace else {}
    group = job.group(plan.geometry.coordinates | numbered(**{name: size for name, size in sizes.items() if size}))
    quality = group.create("quality", dtype="u1", **flags(QUALITY_NAMES))
    spikes = group.create("spikes", dtype="u1", long_name="cosmic rays removed")
    if not subspace:
        return _Scanner(plan.geometry, plan.grid, quality, spikes, None, np.zeros(0))
    remainder = group.create("remainder", long_name="norm of what the scores leave")
    scores = Scores(group.create("scores"), remainder, group.create("spline_scores") if sizes["spline"] else None)
    return _Scanner(plan.geometry, plan.grid, quality, spikes, scores, subspace.eigenvalues)


def run(job: Job) -> Outcome:
    plan, kept = job.plan, Kept(job.plan.geometry.count, len(job.plan.axis))
    totals: BlockResult = {}
    for entry in job.block_results():
        kept.add(entry)
        totals = added(totals, {key: value for key, value in entry.items() if not key.startswith("kept")})
    needs_whole = not all(stage.uses_gaps(plan.recipe) for stage in plan.stages)
    if not totals["quality"][USABLE] and (needs_whole or not totals["partial"]):
        raise plan.cleaned.nothing_usable(totals["gaps"])
    curves = plan.chain.smooth_curves[: 0 if plan.takes_gaps else None]
    kept.write(group := job.group(plan.spectral | (numbered(spline=len(curves)) if len(curves) else {})))
    if len(curves):
        group.write("splines", curves)
    return _outcome(plan, totals)


def _outcome(plan: Plan, totals: BlockResult) -> Outcome:
    counts, usable = masked_counts(totals["quality"]), totals["quality"][USABLE]
    summary: dict[str, Any] = {"spectra": plan.geometry.count, "masked": counts}
    summary |= {name: int(totals[name]) for name in ("partial", "spikes", "filled")}
    summary["absent_chunks"] = plan.cube.absent_chunks
    if not plan.takes_gaps:
        summary["remainder"] = float(np.sqrt(totals["remainder"] / usable))
        summary["power"] = (totals["power"] / usable).tolist()
    if plan.reading.laser:
        summary["laser"] = list(plan.reading.laser)
    chosen: dict[str, Any] = {}
    if plan.technique:
        summary[plan.technique], baseline = True, plan.recipe.baseline
        chosen = {"baseline.splines": baseline.splines, "baseline.method": baseline.method}
        chosen["despike.enabled"] = plan.recipe.despike.enabled
    return Outcome(summary, warnings_of(plan, summary, int(totals["unconverged"])), chosen)
